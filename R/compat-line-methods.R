#' Methods for a Matérn process on a line
#'
#' `precision()` describes the states of the model at its distinct places, in increasing order. The
#' states are the processes that add up to the model, each with its derivatives. The matrix is
#' ill-conditioned where the process is smooth and places are near each other; the other methods
#' make no use of it.
#'
#' @inheritParams simulate.fracspde_model
#' @param object,x A model from [matern.rational()], or its summary.
#' @param loc,nu,alpha,kappa,tau,sigma,range,m,parameterization,type_rational_approximation New
#'   values for these arguments of [matern.rational()], or `NULL` to keep the present ones.
#' @param theta,graph Not supported: they must be `NULL`.
#' @param ordering `"field"` puts all states of one process together, and `"location"` all states at
#'   one place.
#' @param ldl `TRUE` gives the factors of `Q = t(L) %*% D %*% L` in place of `Q`.
#' @param ... Not used.
#' @return `simulate()` gives a matrix with a row for each place and a column for each draw, and
#'   `update()` the new model. `precision()` gives a list of sparse matrices: the precision `Q` of
#'   the states, or the unit lower triangular `L` and the diagonal `D`; and `A`, which takes the
#'   states to the process at `loc`. `summary()` gives a list of the parameters and settings.
#' @examples
#' model <- matern.rational(loc = c(4, 0, 1), nu = 1.2, range = 5, sigma = 2)
#' parts <- precision(model)
#' parts$A %*% solve(parts$Q, t(parts$A))
#' model$covariance()
#' update(model, kappa = 2)
#' @export
simulate.fracspde_rSPDEobj1d <- function(object, nsim = 1, seed = NULL, ...) {
  check_dots_empty(...)
  spec <- line_spec(object)
  draws <- rust("line_draws",
    line = spec$line, count = check_count(nsim, "nsim"), seed = with_seed(seed, core_seed())
  )
  object$sigma * draws[spec$site, , drop = FALSE]
}

#' @rdname simulate.fracspde_rSPDEobj1d
#' @export
update.fracspde_rSPDEobj1d <- function(object, nu = NULL, alpha = NULL, kappa = NULL, tau = NULL,
                                       sigma = NULL, range = NULL, theta = NULL, m = NULL,
                                       loc = NULL, graph = NULL, parameterization = NULL,
                                       type_rational_approximation = NULL, ...) {
  check_dots_empty(...)
  revise(object, mget(setdiff(names(formals()), c("object", "...")), environment()))
}

#' @rdname simulate.fracspde_rSPDEobj1d
#' @rawNamespace S3method(rSPDE::precision, fracspde_rSPDEobj1d)
#' @export
precision.fracspde_rSPDEobj1d <- function(object, loc = NULL, nu = NULL, kappa = NULL, sigma = NULL,
                                          range = NULL, tau = NULL, m = NULL,
                                          ordering = c("field", "location"), ldl = FALSE, ...) {
  check_dots_empty(...)
  ordering <- check_choice(ordering, c("field", "location"), "ordering")
  ldl <- check_flag(ldl, "ldl")
  object <- revise(object, mget(c("loc", "nu", "kappa", "sigma", "range", "tau", "m")))
  spec <- line_spec(object)
  found <- rust("line_factors", line = spec$line)
  count <- max(spec$site)
  sizes <- rep(found$sizes, each = count)
  derivative <- sequence(sizes) - 1
  site <- rep(rep_len(seq_len(count), length(sizes)), sizes)
  # The core's process has a variance and a kappa of one.
  scale <- object$sigma * object$kappa^derivative
  L <- Matrix::Diagonal(x = scale) %*% sparse_from_rust(found$L) %*% Matrix::Diagonal(x = 1 / scale)
  values <- which(derivative == 0)
  A <- Matrix::sparseMatrix(site[values], values, x = 1, dims = c(count, length(site)))
  states <- if (ordering == "location") order(site) else seq_along(site)
  factors <- list(
    L = L[states, states, drop = FALSE], D = Matrix::Diagonal(x = (found$D / scale^2)[states]),
    A = A[spec$site, states, drop = FALSE]
  )
  if (ldl) {
    return(factors)
  }
  list(Q = general_sparse(Matrix::crossprod(sqrt(factors$D) %*% factors$L)), A = factors$A)
}

#' @rdname simulate.fracspde_rSPDEobj1d
#' @export
summary.fracspde_rSPDEobj1d <- function(object, ...) {
  check_dots_empty(...)
  shown <- c("type", unlist(parameter_partners), setdiff(line_settings, "loc"))
  structure(c(unclass(object)[shown], n = NROW(object$loc)), class = "fracspde_line_summary")
}

#' @rdname simulate.fracspde_rSPDEobj1d
#' @export
print.fracspde_line_summary <- function(x, ...) {
  cat(x$type, ", at ", format(x$n, big.mark = ","), " places\n", sep = "")
  show_parameters(x[parameterisations[[x$parameterization]]])
  cat("  order ", x$m, ", type \"", x$type_rational_approximation, "\"\n", sep = "")
  invisible(x)
}

#' @rdname simulate.fracspde_rSPDEobj1d
#' @export
print.fracspde_rSPDEobj1d <- function(x, ...) {
  print(summary.fracspde_rSPDEobj1d(x))
  invisible(x)
}
