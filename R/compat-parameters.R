# rSPDE's two parameterisations, and its values for parameters that are not given.

parameter_partners <- list(c("nu", "alpha"), c("range", "kappa"), c("sigma", "tau"))

parameterisations <- list(spde = c("alpha", "kappa", "tau"), matern = c("nu", "range", "sigma"))

# A named list of parameters as plain numbers, with lengths in the unit of the `domain`'s mesh.
read_parameters <- function(values, domain) {
  read <- function(x, name) {
    read_parameter(x, name, length_unit(domain[["mesh"]]), sub("^(fix|start)_", "", name))
  }
  Map(read, values, names(values))
}

# `held`, with each of `changes` in place of itself or of its partner.
replace_parameters <- function(held, changes) {
  changes <- without_null(changes)
  for (pair in parameter_partners) {
    if (all(pair %in% names(changes))) {
      abort("Give `", pair[1], "` or `", pair[2], "`, not both: each determines the other.")
    }
    if (any(pair %in% names(changes))) held[pair] <- NULL
  }
  c(held, changes)
}

smoothness_of <- function(values, d) {
  if (is.null(values$alpha)) {
    return(check_smoothness(values$nu))
  }
  alpha <- check_positive(values$alpha, "alpha")
  if (alpha <= d / 2) abort("`alpha` must be above d/2 = ", d / 2, ", not ", alpha, ".")
  check_smoothness(alpha - d / 2)
}

is_whole_power <- function(alpha) abs(alpha - round(alpha)) < 1e-9

# All six parameters of a stationary field, from one of each pair.
complete_parameters <- function(values, d) {
  nu <- smoothness_of(values, d)
  values <- Map(check_positive, values, names(values))
  kappa <- values$kappa %||% (sqrt(8 * nu) / values$range)
  product <- exp(log_normaliser(nu, d) - nu * log(kappa))
  list(
    nu = nu, alpha = values$alpha %||% (nu + d / 2), kappa = kappa,
    range = values$range %||% (sqrt(8 * nu) / kappa),
    tau = values$tau %||% (product / values$sigma),
    sigma = values$sigma %||% (product / values$tau)
  )
}

default_smoothness <- function(parameterization, d) {
  if (parameterization == "matern" && d == 1) 0.75 else 1
}

# A field of unit variance whose range is a fifth of the domain's `extent`.
default_parameters <- function(extent, nu, d) {
  if (is.null(extent)) abort("Give every parameter, or `range_mesh` to derive the others from.")
  complete_parameters(list(nu = nu, range = extent / 5, sigma = 1), d)
}

design_at_nodes <- function(B, name, n) {
  B <- read_matrix(B, name)
  if (is.numeric(B) && !is.matrix(B)) B <- t(B)
  if (!is.numeric(B) || !all(nrow(B) %in% c(1, n), ncol(B) > 0, is.finite(B))) {
    abort("`", name, "` must be a matrix of finite numbers with 1 or ", n, " rows.")
  }
  unname(B[rep_len(seq_len(nrow(B)), n), , drop = FALSE])
}

# The two matrices of a log-linear model, each with a row for every node.
check_designs <- function(designs, n) {
  designs <- Map(design_at_nodes, designs, names(designs), n)
  if (ncol(designs[[1]]) != ncol(designs[[2]])) {
    abort("`", names(designs)[1], "` and `", names(designs)[2], "` must have as many columns.")
  }
  designs
}

# `B.tau` and `B.kappa`, from either pair of matrices.
spde_designs <- function(designs, nu, d) {
  if (is.null(designs$B.range)) {
    return(designs)
  }
  shifted <- function(B, by) cbind(B[, 1] + by, B[, -1, drop = FALSE])
  kappa <- shifted(-designs$B.range, log(8 * nu) / 2)
  list(B.tau = shifted(-designs$B.sigma - nu * kappa, log_normaliser(nu, d)), B.kappa = kappa)
}

# The coefficients that come closest to the constant parameters in `values`.
nearest_theta <- function(designs, values) {
  stacked <- do.call(rbind, unname(designs))
  levels <- log(unlist(values[sub("B.", "", names(designs), fixed = TRUE)]))
  target <- rep(levels, each = nrow(stacked) / 2)
  theta <- qr.coef(qr(stacked[, -1, drop = FALSE]), target - stacked[, 1])
  unname(replace(theta, is.na(theta), 0))
}

#' Starting values for the likelihoods with rSPDE's names
#'
#' The parameters of a field with variance one and a range of a fifth of the domain's extent, in the
#' order that the function from [rSPDE.construct.matern.loglike()] takes them.
#'
#' @param mesh A mesh, or anything that [as.rspde.mesh()] takes.
#' @param mesh.range,dim Without a mesh, the extent and the dimension of the domain.
#' @param graph.obj A [`metric_graph`][rspde.metric_graph] with a mesh, in place of `mesh`.
#' @param n.spde The number of rows of the matrices, where there is no mesh.
#' @param B.tau,B.kappa,B.sigma,B.range The matrices of a log-linear model, as in
#'   [spde.matern.operators()]. The values are then its coefficients.
#' @param nu The smoothness, with `include.nu = FALSE`.
#' @param parameterization `"matern"` for `sigma` and `range`, or `"spde"` for `tau` and `kappa`.
#' @param include.nu Whether a value for `nu` comes last. It is 1, or half of `nu.upper.bound` if
#'   that is less.
#' @param log.scale Whether to return logarithms.
#' @param nu.upper.bound `NULL` or a positive number.
#' @return A numeric vector.
#' @examples
#' get.initial.values.rSPDE(mesh.range = 10, dim = 2, log.scale = FALSE)
#' @export
get.initial.values.rSPDE <- function(mesh = NULL, mesh.range = NULL, graph.obj = NULL, n.spde = 1,
                                     dim = NULL, B.tau = NULL, B.kappa = NULL, B.sigma = NULL,
                                     B.range = NULL, nu = NULL,
                                     parameterization = c("matern", "spde"), include.nu = TRUE,
                                     log.scale = TRUE, nu.upper.bound = NULL) {
  if (is.null(mesh) && !is.null(graph.obj)) mesh <- graph_mesh(graph.obj, "graph.obj")
  parameterization <- check_choice(parameterization, c("matern", "spde"), "parameterization")
  if (!is.null(mesh)) mesh <- compat_mesh(mesh)
  mesh.range <- read_lengths(mesh.range, "mesh.range", length_unit(mesh))
  nu <- read_numbers(nu, "nu")
  extent <- check_positive(mesh.range %||% if (!is.null(mesh)) mesh_extent(mesh), "mesh.range")
  d <- check_count(dim %||% if (!is.null(mesh)) mesh_dim(mesh), "dim", max = 3)
  if (check_flag(include.nu, "include.nu")) {
    nu <- min(1, check_positive(nu.upper.bound %||% 2, "nu.upper.bound") / 2)
  }
  given <- list(B.tau = B.tau, B.kappa = B.kappa, B.sigma = B.sigma, B.range = B.range)
  n <- max(check_count(n.spde, "n.spde"), vapply(given, function(B) max(1L, nrow(B)), 0L))
  designs <- choose_designs(given, parameterization, n)
  start <- c(nearest_theta(designs, default_parameters(extent, nu, d)), if (include.nu) log(nu))
  if (check_flag(log.scale, "log.scale")) start else exp(start)
}

# The checked matrices of a parameterisation. The other pair must be absent, or at its default.
choose_designs <- function(given, parameterization, n) {
  plain <- list(B.tau = t(c(0, 1, 0)), B.kappa = t(c(0, 0, 1)))
  plain[c("B.sigma", "B.range")] <- plain
  given <- utils::modifyList(plain, without_null(given))
  used <- if (parameterization == "spde") c("B.tau", "B.kappa") else c("B.sigma", "B.range")
  for (name in setdiff(names(plain), used)) {
    if (!identical(given[[name]], plain[[name]])) {
      abort("`", name, "` has no part in `parameterization = \"", parameterization, "\"`.")
    }
  }
  check_designs(given[used], n)
}
