#' Matérn models with rSPDE's interface
#'
#' These build the fields of [rspde.matern()] from the arguments that the package rSPDE takes, so
#' that scripts written for it run as they are. `matern.operators()` is for stationary fields, and
#' `spde.matern.operators()` for those whose `kappa` and `tau` vary in space. See
#' `vignette("rspde", package = "fracspde")` for what differs.
#'
#' Give one of `nu` and `alpha`, one of `range` and `kappa`, and one of `sigma` and `tau`. Those
#' left out are taken from a field of variance one whose range is a fifth of the domain's extent.
#'
#' @section Elements:
#' A model has its parameters, `m`, `d`, `type` and `stationary` as elements. These others are
#' computed each time that `$` or `[[` asks for them, so keep a copy of any that you use often:
#' * `C`, `Ci`, `G`: the lumped mass matrix, its inverse and the stiffness matrix.
#' * `L`, `CiL`: the operator's matrix divided by the least `kappa^2`, and `Ci %*% L`.
#' * `GCi`, `Gk`, `fem_mesh_matrices`: `G %*% Ci`, the list of `G`, `GCi %*% G` and so on, and the
#'   same matrices named as in INLA.
#' * `logdetL`, `logdetC`: logarithms of determinants.
#' * `Q`: for the covariance type, a block diagonal precision matrix. The fields of its `m + 1`
#'   blocks, or of its one block if `alpha` is whole, add up to the model's. It equals
#'   `Q.int$Q.int %*% Q.frac`. For the operator type it is `t(Pl) %*% Ci %*% Pl`.
#' * `Pl`, `Pr`, `Pl.factors`, `Pr.factors`: for the operator type. The weights `u = Pr %*% x` have
#'   `x` of precision `Q`. See [Pl.mult()] for products that keep their accuracy.
#' * `make_A(loc)`: the matrix of basis functions at `loc`.
#' * `cov_function_mesh(p)`: the covariances between the nodes, by rows, and the points `p`.
#' * `covariance_mesh()`: the dense covariance matrix of the nodes.
#' * `error`: the largest relative error in an eigenvalue of the covariance. Raise `m` to lower
#'   it, or see [rational.type()].
#'
#' @param kappa,tau,alpha The parameters of the equation, as in [rspde.matern()], with
#'   `alpha = nu + d/2`. In `spde.matern.operators()`, `kappa` and `tau` may have a value per node.
#' @param sigma,range,nu The standard deviation, the range and the smoothness.
#' @param G,C A symmetric stiffness matrix and a mass matrix, which is lumped.
#' @param d The dimension of the domain. It is needed only with `G` and `C`.
#' @param mesh A mesh, or anything that [as.rspde.mesh()] takes.
#' @param graph A [`metric_graph`][rspde.metric_graph] with a mesh, in place of `mesh`.
#' @param range_mesh The extent of the domain, by default that of the mesh.
#' @param loc_mesh The increasing nodes of a mesh on an interval.
#' @param m The order of the approximation, from 1 to 12.
#' @param type `"covariance"` or `"operator"`: the `method` of [rspde.matern()].
#' @param parameterization Which parameters stay as they are when
#'   [update()][update.fracspde_rSPDEobj] changes another: `alpha`, `kappa` and `tau` for `"spde"`,
#'   or `nu`, `range` and `sigma` for `"matern"`. It also chooses the matrices for `theta`.
#' @param compute_higher_order Whether `fem_mesh_matrices` has all of `Gk`.
#' @param return_block_list Whether `Q` and `Q.frac` are lists of their blocks.
#' @param type_rational_approximation For the covariance type, `"relative"`, whose coefficients are
#'   fitted to the spectrum of the mesh, or rSPDE's `"brasil"`, `"chebfun"` or `"chebfunLB"`; see
#'   [rational.type()]. rSPDE's default is `"brasil"`.
#' @param compute_logdet `TRUE` or `FALSE`. The determinants can be asked for in both cases.
#' @return An object of class `fracspde_operators`, and of `fracspde_CBrSPDEobj` for the covariance
#'   type or `fracspde_rSPDEobj` for the operator type.
#' @seealso [predict()][predict.fracspde_rSPDEobj], [simulate()][simulate.fracspde_rSPDEobj],
#'   [rSPDE.loglike()], [rspde_lme()], [fractional.operators()], [matern2d.operators()],
#'   [matern.rational()].
#' @examples
#' depth <- seq(0, 50, by = 0.5)
#' model <- matern.operators(
#'   loc_mesh = depth, nu = 1.2, range = 8, sigma = 2, m = 3, parameterization = "matern"
#' )
#' model
#' dim(model$Q)
#' plot(depth, model$cov_function_mesh(25), type = "l")
#'
#' # A range that grows with depth
#' growing <- spde.matern.operators(
#'   loc_mesh = depth, nu = 1.2, theta = c(0, 0.5, 0.05), m = 3, parameterization = "matern",
#'   B.sigma = cbind(0, 1, 0, 0), B.range = cbind(0, 0, 1, depth)
#' )
#' plot(depth, simulate(growing, seed = 1), type = "l")
#' @export
matern.operators <- function(kappa = NULL, tau = NULL, alpha = NULL, sigma = NULL, range = NULL,
                             nu = NULL, G = NULL, C = NULL, d = NULL, mesh = NULL, graph = NULL,
                             range_mesh = NULL, loc_mesh = NULL, m = 1,
                             type = c("covariance", "operator"),
                             parameterization = c("spde", "matern"), compute_higher_order = FALSE,
                             return_block_list = FALSE,
                             type_rational_approximation = "relative",
                             compute_logdet = FALSE) {
  domain <- compat_domain(mesh, loc_mesh, C, G, d, graph, range_mesh)
  settings <- list(
    m = m, parameterization = parameterization, higher_order = compute_higher_order,
    return_block_list = return_block_list, compute_logdet = compute_logdet,
    type_rational_approximation = type_rational_approximation
  )
  type <- check_choice(type, c("covariance", "operator"), "type")
  settings <- check_settings(settings, type)
  given <- list(kappa = kappa, tau = tau, alpha = alpha, sigma = sigma, range = range, nu = nu)
  values <- list(nu = default_smoothness(settings$parameterization, domain[["d"]]))
  if (is.null(kappa %||% range) || is.null(tau %||% sigma)) {
    values <- default_parameters(domain$given$range_mesh, values$nu, domain[["d"]])
    values <- values[parameterisations[[settings$parameterization]]]
  }
  stationary_operators(replace_parameters(values, given), settings, domain, type)
}

# Only a model on a mesh has a spectrum to fit "relative" to.
check_approximation <- function(choice, name = "type_rational_approximation", mesh = TRUE) {
  check_choice(choice, c("brasil", "chebfun", "chebfunLB", if (mesh) "relative"), name)
}

check_settings <- function(settings, type) {
  for (name in c("higher_order", "return_block_list", "compute_logdet")) {
    label <- if (name == "higher_order") "compute_higher_order" else name
    settings[[name]] <- check_flag(settings[[name]] %||% FALSE, label)
  }
  if (settings$return_block_list && type == "operator") {
    abort("`return_block_list = TRUE` needs `type = \"covariance\"`.")
  }
  settings$parameterization <-
    check_choice(settings$parameterization, c("spde", "matern"), "parameterization")
  settings$type_rational_approximation <- check_approximation(settings$type_rational_approximation)
  settings
}

covariance_label <- "Covariance-Based Matern SPDE Approximation"

stationary_operators <- function(values, settings, domain, type) {
  values <- complete_parameters(read_parameters(values, domain), domain[["d"]])
  elements <- c(values, settings, list(
    d = domain[["d"]], beta = values$alpha / 2, stationary = TRUE,
    type = if (type == "operator") "Matern approximation" else covariance_label
  ))
  new_operators(elements, domain, type, values$nu, values$kappa, values$tau)
}

#' @rdname matern.operators
#' @param theta The coefficients of the log-linear models.
#' @param B.tau,B.kappa,B.sigma,B.range Matrices with one row, or a row for each node. The logarithm
#'   of each parameter is its matrix times `c(1, theta)`.
#' @export
spde.matern.operators <- function(kappa = NULL, tau = NULL, theta = NULL,
                                  B.tau = matrix(c(0, 1, 0), 1, 3),
                                  B.kappa = matrix(c(0, 0, 1), 1, 3),
                                  B.sigma = matrix(c(0, 1, 0), 1, 3),
                                  B.range = matrix(c(0, 0, 1), 1, 3), alpha = NULL, nu = NULL,
                                  parameterization = c("spde", "matern"), G = NULL, C = NULL,
                                  d = NULL, graph = NULL, mesh = NULL, range_mesh = NULL,
                                  loc_mesh = NULL, m = 1, type = c("covariance", "operator"),
                                  type_rational_approximation = "relative") {
  domain <- compat_domain(mesh, loc_mesh, C, G, d, graph, range_mesh)
  type <- check_choice(type, c("covariance", "operator"), "type")
  settings <- check_settings(type = type, list(
    m = m, parameterization = parameterization,
    type_rational_approximation = type_rational_approximation
  ))
  designs <- list(B.tau = B.tau, B.kappa = B.kappa, B.sigma = B.sigma, B.range = B.range)
  designs <- choose_designs(designs, settings$parameterization, domain$n)
  default <- default_smoothness(settings$parameterization, domain[["d"]])
  if (is.null(theta) && (is.null(kappa) || is.null(tau))) {
    start <- default_parameters(domain$given$range_mesh, nu %||% default, domain[["d"]])
    theta <- nearest_theta(designs, start)
  }
  smoothness <- replace_parameters(list(nu = default), list(nu = nu, alpha = alpha))
  direct <- without_null(list(kappa = kappa, tau = tau))
  varying_operators(smoothness, direct, theta, designs, settings, domain, type)
}

# `direct` holds the parameters that were given by their values; `theta` gives the rest.
varying_operators <- function(smoothness, direct, theta, designs, settings, domain, type) {
  d <- domain[["d"]]
  nu <- smoothness_of(smoothness, d)
  direct <- read_parameters(direct, domain)
  theta <- read_numbers(theta, "theta")
  linear <- spde_designs(designs, nu, d)
  if (!is.null(theta)) {
    count <- ncol(linear$B.tau) - 1
    if (length(direct) == 2) abort("Give `theta`, or `kappa` and `tau`, not all three.")
    check_numbers(theta, "theta", paste("hold", count, "finite numbers"), count)
  }
  values <- lapply(c(kappa = "kappa", tau = "tau"), function(name) {
    values <- direct[[name]] %||% exp(drop(linear[[paste0("B.", name)]] %*% c(1, theta)))
    check_per_node(values, name, domain$n)
  })
  elements <- c(values, utils::modifyList(designs, linear), settings, list(
    theta = theta, nu = nu, alpha = nu + d / 2, beta = nu / 2 + d / 4, d = d, stationary = FALSE,
    type = if (type == "operator") "Matern SPDE approximation" else covariance_label,
    direct = direct, designs = designs
  ))
  new_operators(elements, domain, type, nu, values$kappa, values$tau)
}

check_per_node <- function(values, name, n) {
  values <- read_numbers(values, name)
  if (!is.numeric(values) || !length(values) %in% c(1, n)) {
    abort(
      "`", name, "` must be one number, or one for each of the ", n, " nodes, not ",
      describe(values), "."
    )
  }
  check_node_values(values, name)
}
