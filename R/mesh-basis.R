#' Basis functions at points
#'
#' The matrix that takes a field's weights at the nodes to its values at some points.
#'
#' @inheritParams rspde.fem
#' @param loc The points: a vector in one dimension, a matrix, a data frame, or `sf` or `sp`
#'   points, which are transformed to the mesh's CRS. On the sphere, three coordinates or two
#'   columns of longitude and latitude in degrees. Units, dates and the order of named columns are
#'   read [as for a fit][fracspde_data]. A point outside the mesh is an error.
#' @return A sparse matrix with a row for each point and a column for each node.
#' @examples
#' rspde.basis(rspde.lattice(0:4), c(0.25, 3))
#' @export
rspde.basis <- function(mesh, loc) {
  mesh <- as.rspde.mesh(mesh)
  loc <- as_locations(loc, "loc", mesh)
  found <- rust("mesh_basis", mesh = mesh, loc = loc)
  if (length(found$outside)) abort_outside(mesh, loc, found$outside, "loc")
  sparse_from_rust(found$basis)
}
