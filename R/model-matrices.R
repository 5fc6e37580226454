#' The sparse matrices of a model
#'
#' The weights of the field are `Pr %*% x` for a Markov field `x` with precision `Q`, so their
#' covariance is \eqn{P_r Q^{-1} P_r'}. The package computes nothing through these matrices: the
#' condition number of `Q` grows as a power of that of the operator, and its Cholesky factor is
#' unreliable on fine meshes.
#'
#' For the covariance method, `Q` has `m + 1` diagonal blocks and `Pr` adds up their fields. A sum
#' of models has the blocks of each.
#'
#' @inheritParams rspde.covariance
#' @return A list of sparse matrices: `Pr`, `Q` and the lumped mass matrix `C`. For a single field
#'   by the operator or the quadrature method it also has `Pl`, with \eqn{Q = P_l' C^{-1} P_l}.
#' @examples
#' model <- rspde.matern(rspde.lattice(0:20), nu = 0.8, range = 5, sigma = 1, method = "operator")
#' parts <- rspde.matrices(model)
#' (parts$Pr %*% solve(parts$Q, t(parts$Pr)))[11, 11]
#' rspde.covariance(model, 10)
#' @export
rspde.matrices <- function(model) {
  model <- check_fixed_model(model)
  refuse_direction(model, "matrices")
  check_one_mesh(model, "Take each of `model$fields` in turn.")
  fields <- rust("matrices", fields = field_specs(model))
  mass <- fields[[1]]$mass
  blocks <- lapply(unlist(lapply(fields, `[[`, "Q"), recursive = FALSE), sparse_from_rust)
  right <- lapply(fields, function(field) rep(list(sparse_from_rust(field$Pr)), length(field$Q)))
  matrices <- list(
    Pr = do.call(cbind, unlist(right)), Q = Matrix::forceSymmetric(Matrix::bdiag(blocks)),
    C = Matrix::sparseMatrix(seq_along(mass), seq_along(mass), x = mass)
  )
  left <- if (length(fields) == 1) fields[[1]]$Pl
  if (!is.null(left)) matrices$Pl <- sparse_from_rust(left)
  matrices
}
