#' A mesh round the sites
#'
#' Makes a mesh in one, two or three dimensions, or on the globe. [rspde.fit()] makes
#' [its own][fracspde_engines], by other rules, so a fit needs this only to set a boundary or the
#' resolution.
#'
#' With `loc` alone, every site gets a node, except that sites much closer than their usual spacing
#' share one and more than 200,000 scattered sites are thinned. Sites on a grid get the grid itself.
#' Gaps are filled, and a margin of growing triangles reaches two diameters beyond the data. In
#' three dimensions the mesh is a graded lattice.
#'
#' `sf` or `sp` input in longitude and latitude gives a mesh on the sphere of radius 6371, and all
#' lengths are then in kilometres. Regional data get a patch, and global data the closed sphere.
#'
#' @section Outlines:
#' A point is in the domain if an odd number of rings surround it, whichever way they run. Rings may
#' touch, at a corner or where a corner lies on a side, but a `boundary` that crosses itself is
#' refused. On the sphere a side is an arc of a great circle, as it is for `sf` with `s2`; use
#' `sf::st_segmentize()` on a projection to follow a parallel. An extension also fills the holes.
#'
#' `boundary = list(inner, outer)` has fmesher's meaning if `outer` surrounds `inner`, and either
#' `max.edge` has two values or both are `sf`, `sp` or fmesher objects: the mesh is fine within
#' `inner`, and its extension ends at `outer`. In any other list, a ring within a ring is a hole.
#'
#' @param loc The sites: a vector, matrix, data frame, or `sf` or `sp` points. It may be left out if
#'   `boundary` is given.
#' @param boundary The outline of the domain: a matrix of corners, a list of such rings (one within
#'   another is a hole), `sf` or `sp` polygons, fmesher segments, or a rectangle such as
#'   `c(xmin, xmax, ymin, ymax)`. See Outlines. In one dimension, the two ends.
#' @param max.edge The longest edge. A second value applies to an outer extension.
#' @param cutoff Sites closer than this share a node, and so do successive corners of `boundary`.
#' @param offset How far the mesh reaches beyond the sites, and optionally the width of the
#'   extension beyond that. With a `boundary`, the last value is the width of the extension.
#'   Negative values are shares of the data's diameter. The default is `-0.1` with one `max.edge`,
#'   and `c(-0.05, -0.25)` with two.
#' @param barrier Polygons, in any form that `boundary` takes, whose outlines the edges are to
#'   follow: the `barrier` of [rspde.matern()]. They may overlap and reach beyond the mesh, which
#'   they do not enlarge. Details below a twentieth of an edge are smoothed away, except at a thin
#'   wall, a narrow channel or a site. Borders between polygons are followed in full, so
#'   `sf::st_union()` saves nodes.
#' @return A mesh, as described in [as.rspde.mesh()], with `margin`, its reach beyond the data, and
#'   `inner.edge`, the typical long edge among them. One that would exceed 20 million nodes is
#'   refused.
#' @seealso [rspde.lattice()] and [rspde.globe()] for regular meshes.
#' @examples
#' sites <- cbind(runif(50), runif(50))
#' plot(rspde.mesh(sites, max.edge = c(0.1, 0.3)))
#' points(sites, pch = 20)
#' @export
rspde.mesh <- function(loc, boundary = NULL, max.edge = NULL, cutoff = NULL, offset = NULL,
                       barrier = NULL) {
  if (missing(loc)) loc <- NULL
  if (is.null(loc) && is.null(boundary)) abort("Give the sites in `loc`, a `boundary`, or both.")
  space <- mesh_space(loc, boundary)
  max.edge <- check_lengths(max.edge, "max.edge", "positive", function(x) x > 0, space)
  offset <- check_lengths(offset, "offset", "finite", is.finite, space)
  if (!is.null(cutoff)) cutoff <- check_cutoff(cutoff, space)
  mention_height(loc, "loc", space)
  if (!is.null(loc)) loc <- as_locations(loc, "loc", space)
  outline <- read_boundary(boundary, space, max.edge)
  mesh <- generate_mesh(
    space,
    loc = loc, boundary = rings_to_rust(outline$inner), outer = rings_to_rust(outline$outer),
    barrier = if (!is.null(barrier)) barrier_rings(list(barrier), space),
    max.edge = max.edge, offset = offset, cutoff = cutoff
  )
  outside <- if (!is.null(loc) && !is.null(boundary)) mesh_outside(mesh, loc)
  if (length(outside)) {
    warn("The mesh leaves out the sites beyond `boundary`: ", name_rows(outside), " of `loc`.")
  }
  mesh
}

check_cutoff <- function(x, space) {
  x <- read_lengths(x, "cutoff", length_unit(space))
  must <- "be one number that is not negative"
  as.numeric(check_numbers(x, "cutoff", must, valid = function(x) x >= 0))
}

check_lengths <- function(x, name, kind, valid, space) {
  if (is.null(x)) {
    return(NULL)
  }
  if (has_unit(x) && any(read_numbers(x, name) < 0, na.rm = TRUE)) {
    abort("`", name, "` has a unit, so it is a length and cannot be negative.")
  }
  x <- read_lengths(x, name, length_unit(space))
  if (!is.numeric(x) || !length(x) %in% 1:2 || !isTRUE(all(valid(x)))) {
    abort("`", name, "` must be one or two ", kind, " numbers, not ", describe(x), ".")
  }
  as.numeric(x)
}

# The manifold, radius and CRS of the mesh to be made, under the names that a mesh uses.
mesh_space <- function(loc, boundary) {
  crs <- locations_crs(loc) %||% polygons_crs(boundary)
  columns <- if (is.null(loc)) {
    if (is.atomic(boundary) && !is.matrix(boundary) && length(boundary) != 4) 1 else 2
  } else if (is_spatial(loc)) {
    2
  } else {
    sites <- as_locations(loc, "loc")
    if (ncol(sites) == 3 && all(sites[, 3] == 0)) 2 else ncol(sites)
  }
  new_space(loc %||% boundary, crs, columns)
}

generate_mesh <- function(space, ...) {
  made <- rust("mesh_generate", dim = mesh_dim(space), radius = space$radius, ...)
  mesh <- if (mesh_dim(space) == 1) {
    new_line_mesh(made$mesh$knots)
  } else {
    new_mesh(space$manifold, made$mesh$loc, made$mesh$tv, space$crs)
  }
  mesh$radius <- space$radius
  mesh$margin <- made$margin
  mesh$inner.edge <- made$inner.edge
  with_system(mesh, space)
}

# The mesh that a fit gets. `range` is a fitted range, `cover` holds further points that must be
# inside, with a `radius` the points lie on that sphere, and edges follow the outlines in the list
# `barriers`. With `per.site`, it has about that many nodes for each site, which are not at the
# sites, and its cells are stretched as a field with this `H` is. `nodes` is the approximate size.
# If it is `anchored`, so is the subgrid field of any field without time.
default_mesh <- function(loc, range = NULL, cover = NULL, radius = NULL, nodes = NULL,
                         barriers = list(), per.site = NULL, H = NULL, anchored = NULL) {
  loc <- as_locations(loc, "loc")
  space <- list(manifold = if (is.null(radius)) paste0("R", ncol(loc)) else "S2", radius = radius)
  if (!is.null(cover)) cover <- as_locations(cover, "cover", space)
  loc <- match_mesh(loc, "loc", space)
  if (length(barriers) > 0 || !space$manifold %in% c("R2", "R3")) H <- NULL
  stretch <- if (!is.null(H)) stretch_matrix(H)
  mesh <- generate_mesh(
    space,
    loc = stretched(loc, stretch), range = range, cover = stretched(cover, stretch), nodes = nodes,
    per.site = per.site, barrier = barrier_rings(barriers, space)
  )
  if (!is.null(H)) mesh$loc[, seq_len(ncol(H))] <- mesh_nodes(mesh) %*% solve(stretch)
  if (length(barriers) > 0) mesh$follows.barrier <- TRUE
  mesh$made.for <- list(range = range, nodes = nodes, per.site = per.site, H = H)
  mesh$made.for$anchored <- anchored
  if (is.null(per.site)) mesh else for_subgrid(mesh, nrow(loc))
}

# Adds the settings of a subgrid field to a mesh that follows the density of this many `sites`.
for_subgrid <- function(mesh, sites) {
  if (mesh_dim(mesh) < 3) mesh$quadratic <- TRUE
  # Each neighbour widens every separator of a factorisation, which very many sites cannot afford.
  if (mesh_dim(mesh) > 1 && sites > 1e5) mesh$neighbours <- 5
  mesh
}

#' A regular mesh of the sphere
#'
#' Divides the faces of an icosahedron into nearly equal triangles on a sphere.
#'
#' @param subdivisions The number of parts of each edge. The mesh has `10 * subdivisions^2 + 2`
#'   nodes.
#' @param radius The radius, in the units that ranges are to have: 6371 for the Earth in kilometres.
#'   One with `units` is converted to kilometres.
#' @return A mesh, as described in [as.rspde.mesh()].
#' @examples
#' plot(rspde.globe(6))
#' @export
rspde.globe <- function(subdivisions, radius = 1) {
  subdivisions <- check_count(subdivisions, "subdivisions")
  radius <- check_positive(read_numbers(radius, "radius", "km"), "radius")
  globe <- rust("mesh_globe", subdivisions = subdivisions, radius = radius)
  mesh <- new_mesh("S2", globe$loc, globe$tv)
  mesh$radius <- radius
  mesh
}
