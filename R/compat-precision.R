#' Precision matrices from finite element matrices
#'
#' The matrix `Q` of a stationary model of the covariance type, as in [matern.operators()], made
#' from matrices that you have. It has `rspde.order + 1` diagonal blocks, whose fields add up to the
#' model's. If `alpha = nu + dim/2` is whole, each block carries an equal share of the exact field,
#' and the functions with `integer` in their names give that field in one block.
#'
#' The functions that end in `.opt` work on vectors of entries, so that one pattern of entries can
#' serve many values of the parameters.
#'
#' @param kappa,nu The scale and the smoothness, each a positive number.
#' @param tau,sigma One of them: the scale of the equation, or the standard deviation.
#' @param rspde.order The order of the approximation, from 1 to 12.
#' @param dim,d The dimension of the domain, from 1 to 3.
#' @param fem_mesh_matrices A list with the lumped mass matrix `c0` and the stiffness matrix `g1`,
#'   as from [rspde.fem()]. It may have `g2 = g1 %*% solve(c0, g1)`, `g3` and so on; those that are
#'   needed and absent are computed.
#' @param only_fractional `TRUE` leaves the whole power of the operator out of each block.
#' @param return_block_list `TRUE` gives a list of the blocks.
#' @param type_rational_approx `"brasil"`, `"chebfun"` or `"chebfunLB"`; see [rational.type()].
#' @param fem_matrices A list of numeric vectors `C`, `G`, `G_2`, `G_3` and so on, with the entries
#'   of `c0`, `g1`, `g2` and `g3` on one pattern. `C_less`, `G_less` and so on have them on the
#'   smaller pattern of the whole power, which the integer function uses if they are there.
#' @param graph `NULL`, or a square matrix with the pattern of the result. The entries fill its
#'   upper triangle by columns.
#' @param sharp `TRUE` if the last block has the smaller pattern, and `FALSE` if it has that of the
#'   others.
#' @return A sparse matrix or a list of them. Without `graph`, the `.opt` functions give the vector
#'   of entries, block by block.
#' @examples
#' fem <- rspde.fem(rspde.lattice(0:60))
#' blocks <- rspde.matern.precision(
#'   kappa = 0.3, nu = 1.2, sigma = 2, rspde.order = 3, dim = 1, fem_mesh_matrices = fem,
#'   return_block_list = TRUE
#' )
#' # The variances of the blocks, in the middle
#' sapply(blocks, function(Q) solve(Q)[31, 31])
#' @export
rspde.matern.precision <- function(kappa, nu, tau = NULL, sigma = NULL, rspde.order, dim,
                                   fem_mesh_matrices, only_fractional = FALSE,
                                   return_block_list = FALSE, type_rational_approx = "brasil") {
  values <- precision_parameters(kappa, nu, tau, sigma, dim, "dim")
  only_fractional <- check_flag(only_fractional, "only_fractional")
  diagonals <- lapply(stiffness_terms(fem_mesh_matrices, 2), Matrix::diag)
  weights <- block_weights(values, rspde.order, type_rational_approx, only_fractional, diagonals)
  matrices <- stiffness_terms(fem_mesh_matrices, max(lengths(weights)))
  blocks <- lapply(weights, function(w) general_sparse(weighted_sum(w, matrices)))
  if (check_flag(return_block_list, "return_block_list")) blocks else Matrix::bdiag(blocks)
}

#' @rdname rspde.matern.precision
#' @export
rspde.matern.precision.integer <- function(kappa, nu, tau = NULL, sigma = NULL, dim,
                                           fem_mesh_matrices) {
  weights <- whole_weights(precision_parameters(kappa, nu, tau, sigma, dim, "dim"))
  general_sparse(weighted_sum(weights, stiffness_terms(fem_mesh_matrices, length(weights))))
}

#' @rdname rspde.matern.precision
#' @export
rspde.matern.precision.opt <- function(kappa, nu, tau, rspde.order, dim, fem_matrices, graph = NULL,
                                       sharp, type_rational_approx = "brasil") {
  values <- precision_parameters(kappa, nu, check_positive(tau, "tau"), NULL, dim, "dim")
  vectors <- if (!missing(fem_matrices)) fem_matrices
  diagonals <- entry_terms(vectors, 2)
  weights <- block_weights(values, rspde.order, type_rational_approx, FALSE, diagonals)
  sharp <- check_flag(if (!missing(sharp)) sharp, "sharp")
  suffixes <- c(rep("", length(weights) - 1), if (sharp) "_less" else "")
  entries <- function(w, suffix) weighted_sum(w, entry_terms(vectors, length(w), suffix))
  fill_pattern(unlist(Map(entries, weights, suffixes)), graph)
}

#' @rdname rspde.matern.precision
#' @export
rspde.matern.precision.integer.opt <- function(kappa, nu, tau, d, fem_matrices, graph = NULL) {
  values <- precision_parameters(kappa, nu, check_positive(tau, "tau"), NULL, d, "d")
  vectors <- if (!missing(fem_matrices)) fem_matrices
  suffix <- if ("C_less" %in% names(vectors)) "_less" else ""
  weights <- whole_weights(values)
  fill_pattern(weighted_sum(weights, entry_terms(vectors, length(weights), suffix)), graph)
}

precision_parameters <- function(kappa, nu, tau, sigma, dim, dim_name) {
  if (is.null(tau %||% sigma)) abort("Give `tau` or `sigma`.")
  values <- list(kappa = check_positive(kappa, "kappa"), nu = check_smoothness(nu))
  values <- replace_parameters(values, list(tau = tau, sigma = sigma))
  complete_parameters(values, check_count(dim, dim_name, max = 3))
}

# The weights of c0, g1, g2 and so on in a `power` of the operator, scaled as a precision.
power_weights <- function(values, power) {
  values$tau^2 * choose(power, 0:power) * values$kappa^(2 * (values$alpha - 0:power))
}

whole_weights <- function(values) {
  if (!is_whole_power(values$alpha)) {
    abort(
      "`nu` plus half the dimension must be whole, not ", values$alpha, ". Use ",
      "`rspde.matern.precision()`."
    )
  }
  power_weights(values, round(values$alpha))
}

# `diagonals` has entries of the mass and the stiffness, including all where the mass is nonzero.
block_weights <- function(values, order, type, only_fractional, diagonals) {
  order <- check_count(order, "rspde.order", max = 12)
  type <- check_approximation(type, "type_rational_approx", mesh = FALSE)
  # The largest eigenvalue matters only on a line, where a diagonal entry is half its row's 1-norm.
  stiffest <- max(0, (diagonals[[2]] / diagonals[[1]])[diagonals[[1]] > 0])
  found <- rust("fractions",
    alpha = values$alpha, m = order, method = type, lambda_max = 1.1 + 2 * stiffest / values$kappa^2
  )
  power <- if (only_fractional) 0 else found$power
  whole <- power_weights(values, power)
  if (length(found$shifts) == 0) {
    return(rep(list((order + 1) * whole), order + 1))
  }
  higher <- power_weights(values, power + 1)
  shifted <- function(shift, residue) (higher + shift * c(whole, 0)) / residue
  c(rev(Map(shifted, found$shifts, found$residues)), list(whole / found$constant))
}

weighted_sum <- function(weights, terms) Reduce(`+`, Map(`*`, weights, terms[seq_along(weights)]))

# The first `count` of c0, g1, g2 and so on.
stiffness_terms <- function(fem, count) {
  if (missing(fem) || !is.list(fem) || !all(c("c0", "g1") %in% names(fem))) {
    abort("`fem_mesh_matrices` must be a list with `c0` and `g1`, as from `rspde.fem()`.")
  }
  terms <- list()
  for (name in c("c0", sprintf("g%d", seq_len(count - 1)))) {
    given <- fem[[name]] %||% (terms$g1 %*% (terms[[length(terms)]] / lump(terms$c0)))
    terms[[name]] <- check_symmetric(given, paste0("fem_mesh_matrices$", name), NROW(fem$c0))
  }
  terms
}

# The same as vectors of entries.
entry_terms <- function(vectors, count, suffix = "") {
  names <- paste0(c("C", "G", paste0("G_", 1 + seq_len(count))), suffix)[seq_len(count)]
  terms <- if (is.list(vectors)) lapply(vectors[names], read_numbers, "fem_matrices")
  usable <- function(x) is.numeric(x) && all(is.finite(x)) && length(x) == length(terms[[1]])
  if (is.null(terms) || !all(vapply(terms, usable, NA))) {
    abort("`fem_matrices` must be a list with ", quoted(names), ": finite vectors of one length.")
  }
  lapply(terms, as.vector)
}

fill_pattern <- function(entries, graph) {
  if (is.null(graph)) {
    return(entries)
  }
  graph <- check_sparse(graph, "graph")
  column <- rep(seq_len(ncol(graph)), diff(graph@p))
  upper <- graph@i < column
  if (nrow(graph) != ncol(graph) || sum(upper) != length(entries)) {
    abort(
      "`graph` must be square, with ", length(entries), " entries in its upper triangle, not ",
      sum(upper), "."
    )
  }
  Matrix::sparseMatrix(
    graph@i[upper] + 1, column[upper], x = entries, dims = dim(graph), symmetric = TRUE
  )
}
