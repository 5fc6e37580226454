#' Convert a mesh from INLA or fmesher
#'
#' Turns a mesh made elsewhere into one of this package, with its nodes in the same order. Neither
#' INLA nor fmesher has to be installed. Every `mesh` argument is passed through this function, so
#' it is seldom called by hand.
#'
#' Triangles may lie in the plane or on a sphere round the origin. On an interval, splines of
#' degree 1 and 2 are understood, with Neumann, Dirichlet, free or cyclic ends. Linear splines with
#' free ends get the matrices of Neumann ends.
#'
#' The mesh keeps its CRS, an oblique one included, and points with a CRS of their own fall where
#' fmesher puts them. The barrier of an `sdmTMBmesh` is not kept, and draws a warning.
#'
#' @param x An `inla.mesh`, `inla.mesh.1d`, `fm_mesh_1d`, `fm_mesh_2d`, `fm_mesh_3d` or
#'   `sdmTMBmesh`, or a list with `loc`, the coordinates of the nodes, and `graph$tv`, one row of
#'   node numbers for each triangle or tetrahedron.
#' @param ... Not used.
#' @return A list of class `fracspde_mesh`, which is plain data and can be saved:
#' * `n`: the number of nodes, which is the number of basis functions.
#' * `loc`: their positions: a vector in one dimension, and otherwise a matrix of three columns.
#' * `graph$tv`: the nodes of each cell; in one dimension, the pairs of adjacent nodes.
#' * `manifold`: `"R1"` (interval), `"S1"` (circle), `"R2"` (plane), `"S2"` (sphere) or `"R3"`.
#' * `crs`: the coordinate reference system, or `NULL`. It has the attribute `oblique` for
#'   fmesher's angles, and `swapped` if the northing is the first coordinate.
#' * `radius` on the sphere; `knots`, `degree` and `ends` in one dimension.
#' @seealso [rspde.mesh()] and [rspde.lattice()] make meshes.
#' @examples
#' corners <- cbind(c(0, 1, 1, 0), c(0, 0, 1, 1))
#' as.rspde.mesh(list(loc = corners, graph = list(tv = rbind(1:3, c(1, 3, 4)))))
#' @export
as.rspde.mesh <- function(x, ...) {
  if (missing(x)) abort("The mesh is missing. Make one with `rspde.mesh()` or `rspde.lattice()`.")
  check_dots_empty(...)
  UseMethod("as.rspde.mesh")
}

#' @export
as.rspde.mesh.fracspde_mesh <- function(x, ...) {
  if (!is.list(x) || !identical(x$format, mesh_format)) {
    abort("This mesh comes from another version of fracspde. Make it again, or update the package.")
  }
  x
}

#' @export
as.rspde.mesh.sdmTMBmesh <- function(x, ...) {
  if (length(x[["barrier_triangles"]]) > 0) {
    warn(
      "The barrier of an `sdmTMBmesh` is no part of its mesh. To keep it, give `rspde.matern()` ",
      "the mesh as `mesh$mesh`, and `barrier = mesh$barrier_triangles`."
    )
  }
  as.rspde.mesh(x[["mesh"]])
}

#' @export
as.rspde.mesh.default <- function(x, ...) {
  if (is.list(x) && inherits(x, c("fm_mesh_1d", "inla.mesh.1d"))) {
    return(convert_splines(unclass(x)))
  }
  if (!is.list(x) || is.null(x[["loc"]]) || !is.list(x[["graph"]])) {
    abort(
      "`mesh` must come from `rspde.mesh()`, `rspde.lattice()`, INLA, fmesher or sdmTMB, or be ",
      "a list with `loc` and `graph$tv`, not ", describe(x), "."
    )
  }
  convert_cells(unclass(x))
}

convert_splines <- function(x) {
  knots <- as_locations(x[["loc"]], "mesh$loc")[, 1]
  ends <- rep_len(as.character(x[["boundary"]] %||% "neumann"), 2)
  if (isTRUE(x[["cyclic"]]) || "cyclic" %in% ends) {
    if (!is.numeric(x[["interval"]]) || length(x[["interval"]]) != 2) {
      abort("A cyclic mesh needs an `interval` of two numbers.")
    }
    knots <- c(knots, knots[1] + diff(x[["interval"]]))
    ends <- c("cyclic", "cyclic")
  }
  ends[ends %in% "free" & rep_len(x[["free.clamped"]] %||% FALSE, 2) %in% TRUE] <- "clamped"
  new_line_mesh(knots, check_count(x[["degree"]] %||% 1, "mesh$degree", max = 2), ends)
}

check_cells <- function(tv, loc) {
  if (is.data.frame(tv)) tv <- as.matrix(tv)
  if (!is.matrix(tv) || !is.numeric(tv) || !ncol(tv) %in% 2:4 || nrow(tv) == 0) {
    abort("The mesh's `graph$tv` must be a matrix with a row of 2, 3 or 4 nodes for each cell.")
  }
  if (ncol(loc) < ncol(tv) - 1) {
    abort("Cells of ", ncol(tv), " nodes need ", ncol(tv) - 1, " columns in the mesh's `loc`.")
  }
  unname(tv)
}

convert_cells <- function(x) {
  loc <- unname(as_locations(x[["loc"]], "mesh$loc"))
  tv <- check_cells(x[["graph"]][["tv"]], loc)
  if (ncol(tv) == 2) {
    return(convert_chain(loc, tv))
  }
  loc <- cbind(loc, matrix(0, nrow(loc), 3 - ncol(loc)))
  planar <- all(loc[, 3] == loc[1, 3]) && !identical(x[["manifold"]], "S2")
  manifold <- if (ncol(tv) == 4) "R3" else if (planar) "R2" else "S2"
  if (manifold == "R2") loc[, 3] <- 0
  mesh <- new_mesh(manifold, loc, tv, known_crs(x[["crs"]]))
  rust("mesh_check", mesh = mesh)
  storage.mode(mesh$graph$tv) <- "integer"
  mesh
}

convert_chain <- function(loc, tv) {
  lower <- sort(pmin(tv[, 1], tv[, 2]))
  chained <- identical(as.numeric(lower), seq_len(nrow(loc) - 1) + 0) &&
    all(abs(tv[, 1] - tv[, 2]) == 1) && nrow(tv) == length(lower)
  if (!chained || any(t(loc[, -1, drop = FALSE]) != loc[1, -1])) {
    abort(
      "In one dimension, `graph$tv` must join each node to the next along the first axis. ",
      "Use `rspde.lattice(sort(x))`."
    )
  }
  new_line_mesh(loc[, 1])
}
