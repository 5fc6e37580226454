# Polygons and the meshes that cover them.

describe_areas <- function(areas, name) {
  rows <- which(is_area(areas))
  found <- rust("area_describe", areas = areas[rows])
  if (!is.null(found$fault)) {
    abort(
      "The polygon in row ", rows[found$row], " of `", name, "` ", found$fault, ". Correct it, ",
      "or drop that row."
    )
  }
  columns <- seq_len(ncol(areas[[rows[1]]]) - 1)
  found[c("inner", "points")] <- lapply(found[c("inner", "points")], `[`, , columns, drop = FALSE)
  found
}

# The `loc` and any `areas` of places that may come from shapes_with_gaps().
settle_areas <- function(places, name) {
  areas <- attr(places, "areas")
  loc <- structure(places, areas = NULL)
  if (!is.null(areas)) loc[is_area(areas), ] <- describe_areas(areas, name)$inner
  list(loc = loc, areas = areas)
}

# The `corners` that a mesh must reach to cover them all: in the plane, their convex hull.
outer_corners <- function(corners) {
  corners <- corners[!duplicated(place_numbers(corners)), , drop = FALSE]
  if (ncol(corners) == 2) corners[grDevices::chull(corners), , drop = FALSE] else corners
}

# The `sites` of a fit, and if some are polygons, the points that its mesh is to `follow` and the
# ones it is to `cover` besides. The former are spread over each polygon.
with_spread <- function(sites) {
  if (!is.null(some_areas(sites$areas))) {
    points <- sites$loc[!is_area(sites$areas), , drop = FALSE]
    sites$follow <- rbind(points, describe_areas(sites$areas, "data")$points)
    sites$cover <- outer_corners(all_corners(sites$areas))
  }
  sites
}

followed_points <- function(sites) sites$follow %||% sites$loc

# The mean of each basis function over each polygon. The row of a point is empty, as is that of a
# polygon that leaves the mesh.
area_basis <- function(mesh, areas) sparse_from_rust(rust("area_basis", mesh = mesh, areas = areas))

areas_outside <- function(mesh, areas, basis = area_basis(mesh, areas)) {
  if (is.null(some_areas(areas))) integer() else which(is_area(areas) & Matrix::rowSums(basis) == 0)
}

check_areas_inside <- function(mesh, areas, name, ...) {
  outside <- areas_outside(mesh, areas, ...)
  if (length(outside) > 0) {
    abort(
      "The mesh does not cover the polygon in ", name_rows(outside), " of `", name, "`. The ",
      "polygons span ", format_box(all_corners(areas)), " and the mesh spans ", mesh_box(mesh),
      ". Check that both are in the same units, or use a mesh that covers them.",
      class = "fracspde_outside_error"
    )
  }
}
