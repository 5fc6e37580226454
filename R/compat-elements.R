# The elements of a model that are computed when they are asked for.

#' @export
`$.fracspde_operators` <- function(x, name) x[[name]]

#' @export
`[[.fracspde_operators` <- function(x, i, ...) {
  if (is.character(i) && length(i) == 1 && i %in% names(computed_elements)) {
    computed_elements[[i]](x)
  } else {
    .subset2(x, i, ...)
  }
}

is_operator_type <- function(x) x$field$method == "operator"

lumped_mass <- function(x) x$domain$mass %||% domain_matrices(x$domain)$mass

# The operator's matrix, scaled so that its spectrum starts at one.
scaled_operator <- function(x) {
  matrices <- domain_matrices(x$domain)
  square <- exp(2 * operator_spec(x)[[1]]$scale$offset)
  general_sparse(matrices$G + Matrix::Diagonal(x = square * matrices$mass)) / min(square)
}

per_tau <- function(x) Matrix::Diagonal(x = rep_len(exp(-x$field$amplitude$offset), x$sizeC))

core_matrices <- function(x) rust("matrices", fields = operator_spec(x))[[1]]

describe_operators <- function(x) rust("describe", fields = operator_spec(x))[[1]]

# The permutation between the blocks of Q and the core's. The shifts of rSPDE's types descend.
block_order <- function(x) {
  if (is_operator_type(x) || is_whole_power(x$alpha)) {
    return(1)
  }
  c(if (operator_spec(x)[[1]]$method == "covariance") seq_len(x$m) else x$m:1, x$m + 1)
}

precision_blocks <- function(x) {
  blocks <- lapply(core_matrices(x)$Q[block_order(x)], sparse_from_rust)
  if (!is_operator_type(x)) {
    tau <- Matrix::solve(per_tau(x))
    blocks <- lapply(blocks, function(block) tau %*% block %*% tau)
  }
  lapply(blocks, function(block) general_sparse(Matrix::forceSymmetric(block)))
}

join_blocks <- function(x, blocks) {
  if (isTRUE(x$return_block_list)) blocks else general_sparse(Matrix::bdiag(blocks))
}

whole_power <- function(x) floor(x$alpha + 1e-9)

# The blocks of Q without their integer powers of the operator. An integer alpha has only `Q.int`.
fractional_blocks <- function(x) {
  form <- describe_operators(x)$form
  if (length(form$zeros) == 0) {
    return(list(Matrix::Diagonal(x$sizeC)))
  }
  scale <- x$tau^2 * x$kappa^(2 * x$alpha)
  mass <- x$C
  operator <- x$L
  terms <- Map(function(shift, gain) gain * (operator + shift * mass), form$zeros, form$block_gains)
  lapply(c(terms, form$gain * mass)[block_order(x)], function(block) general_sparse(scale * block))
}

whole_blocks <- function(x) {
  power <- whole_power(x)
  blocks <- if (is_whole_power(x$alpha)) {
    precision_blocks(x)
  } else {
    steps <- rep(list(x$L %*% x$Ci), power)
    rep(list(Reduce(`%*%`, steps, Matrix::Diagonal(x$sizeC))), x$m + 1)
  }
  list(Q.int = join_blocks(x, blocks), order = power)
}

# Pl = scaling * C %*% CiL^k %*% prod(factor), and Pr = Phi %*% prod(factor).
polynomial_factors <- function(x, side) {
  form <- describe_operators(x)$form
  shifts <- if (side == "Pl") form$poles[form$poles != 0] else form$zeros
  step <- x$CiL
  factor <- lapply(shifts, function(shift) Matrix::Diagonal(x$sizeC) + step / shift)
  factors <- list(roots = -1 / shifts, factor = factor)
  if (side == "Pr") {
    return(c(factors, list(Phi = per_tau(x))))
  }
  scale <- exp(2 * x$beta * min(operator_spec(x)[[1]]$scale$offset))
  scaling <- scale * prod(shifts) / (form$gain * prod(form$zeros))
  c(list(scaling = scaling), factors, list(k = sum(form$poles == 0)))
}

stiffness_powers <- function(x) {
  step <- x$GCi
  Reduce(function(done, at) step %*% done, seq_len(whole_power(x)), x$G, accumulate = TRUE)
}

node_covariances <- function(x, basis) {
  nodes <- as_places(Matrix::Diagonal(x$sizeC))
  if (as.numeric(x$sizeC) * nrow(basis) > 5e8) {
    abort(
      "These covariances are a dense matrix of more than 5e+08 entries. Ask `cov_function_mesh()` ",
      "for a few points at a time.",
      class = "fracspde_size_error"
    )
  }
  rust("covariance", fields = operator_spec(x), left = nodes, right = as_places(basis))
}

# An element that only some models have is NULL for the others, as in any list.
only_if <- function(applies, element) function(x) if (applies(x)) element(x)

is_matern <- function(x) !is.null(x$alpha)

is_plain_covariance <- function(x) inherits(x, "fracspde_CBrSPDEobj") && x$stationary

computed_elements <- list(
  C = function(x) Matrix::Diagonal(x = lumped_mass(x)),
  Ci = function(x) Matrix::Diagonal(x = 1 / lumped_mass(x)),
  L = scaled_operator,
  CiL = function(x) x$Ci %*% x$L,
  G = only_if(is_matern, function(x) domain_matrices(x$domain)$G),
  GCi = only_if(is_matern, function(x) x$G %*% x$Ci),
  Gk = only_if(is_matern, function(x) as.list(c(stiffness_powers(x)))),
  fem_mesh_matrices = only_if(is_matern, function(x) {
    powers <- if (isTRUE(x$higher_order)) x$Gk else list(x$G)
    c(list(c0 = x$C), stats::setNames(powers, paste0("g", seq_along(powers))))
  }),
  fem = only_if(
    function(x) !is.null(x$hx), function(x) x$domain$fem %||% planar_fem(x$domain$mesh)
  ),
  logdetC = function(x) sum(log(lumped_mass(x))),
  logdetL = function(x) as.numeric(Matrix::determinant(Matrix::forceSymmetric(x$L))$modulus),
  Q = function(x) join_blocks(x, precision_blocks(x)),
  Q.frac = only_if(is_plain_covariance, function(x) join_blocks(x, fractional_blocks(x))),
  Q.int = only_if(is_plain_covariance, whole_blocks),
  Pl = only_if(is_operator_type, function(x) sparse_from_rust(core_matrices(x)$Pl)),
  Pr = only_if(is_operator_type, function(x) sparse_from_rust(core_matrices(x)$Pr)),
  Pl.factors = only_if(is_operator_type, function(x) polynomial_factors(x, "Pl")),
  Pr.factors = only_if(is_operator_type, function(x) polynomial_factors(x, "Pr")),
  error = function(x) describe_operators(x)$error,
  make_A = function(x) function(loc) basis_or_zero(domain_mesh(x$domain, "`make_A()`"), loc),
  cov_function_mesh = function(x) {
    function(p, direct = FALSE) {
      mesh <- domain_mesh(x$domain, "`cov_function_mesh()`")
      if (is.numeric(p) && is.null(dim(p)) && space_dim(mesh) > 1) p <- t(p)
      check_flag(direct, "direct")
      node_covariances(x, rspde.basis(mesh, p))
    }
  },
  covariance_mesh = function(x) {
    function() {
      covariance <- node_covariances(x, Matrix::Diagonal(x$sizeC))
      (covariance + t(covariance)) / 2
    }
  }
)
