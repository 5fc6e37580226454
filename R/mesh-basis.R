#' Basis functions at points and over polygons
#'
#' The matrix that takes a field's weights at the nodes to its values at some points, or to its
#' averages over polygons.
#'
#' @inheritParams rspde.fem
#' @param loc The points: a vector in one dimension, a matrix, a data frame, or `sf` or `sp`
#'   points, which are transformed to the mesh's CRS. On the sphere, three coordinates or two
#'   columns of longitude and latitude in degrees. Units, dates and the order of named columns are
#'   read [as for a fit][fracspde_data]. A point outside the mesh is an error. `sf`, `sp` and
#'   `terra` objects may also hold [polygons][fracspde_areas], which the mesh must cover.
#' @return A sparse matrix with a row for each point or polygon and a column for each node.
#' @examples
#' rspde.basis(rspde.lattice(0:4), c(0.25, 3))
#' @export
rspde.basis <- function(mesh, loc) {
  mesh <- as.rspde.mesh(mesh)
  if (!missing(loc) && has_polygons(loc, "loc")) {
    places <- settle_areas(shapes_with_gaps(loc, "loc", mesh), "loc")
    areas <- row_areas(places$areas, nrow(places$loc))
    averages <- area_basis(mesh, areas)
    check_areas_inside(mesh, areas, "loc", averages)
    return(Matrix::drop0(averages + point_basis(mesh, places$loc) * !is_area(areas)))
  }
  point_basis(mesh, loc)
}

point_basis <- function(mesh, loc) {
  loc <- as_locations(loc, "loc", mesh)
  found <- rust("mesh_basis", mesh = mesh, loc = loc)
  if (length(found$outside)) abort_outside(mesh, loc, found$outside, "loc")
  sparse_from_rust(found$basis)
}
