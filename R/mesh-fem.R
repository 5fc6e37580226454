#' Finite element matrices
#'
#' The mass and stiffness matrices of a mesh's basis functions. On the sphere, the mass is that of
#' the curved triangles and the stiffness that of the flat ones.
#'
#' @param mesh A mesh, or anything that [as.rspde.mesh()] takes.
#' @return A list of sparse matrices: the diagonal lumped mass `c0`, the mass `c1` with the
#'   integrals of \eqn{\phi_i \phi_j}, and the stiffness `g1` with those of
#'   \eqn{\nabla\phi_i \cdot \nabla\phi_j}.
#' @examples
#' fem <- rspde.fem(rspde.lattice(0:3, 0:2))
#' sum(fem$c0) # the area
#' @export
rspde.fem <- function(mesh) {
  fem <- rust("mesh_fem", mesh = as.rspde.mesh(mesh))
  n <- length(fem$c0)
  list(
    c0 = sparse_from_rust(list(dim = c(n, n), p = 0:n, i = seq_len(n) - 1L, x = fem$c0)),
    c1 = sparse_from_rust(fem$c1),
    g1 = sparse_from_rust(fem$g1)
  )
}
