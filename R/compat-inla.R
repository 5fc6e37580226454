#' A field inside INLA and inlabru
#'
#' A field from [rspde.matern()] that has a mesh serves as the `model` of `INLA::f()`, with
#' [rspde.make.A()] and [rspde.make.index()], and of a component of `inlabru::bru()`. So rSPDE's
#' scripts for a Matérn field run with this package in its place. INLA's own `replicate`, `group`
#' and weights take the place of `by` and `time`. [rspde.result()] gives the posterior of the
#' field's parameters. It needs INLA 23.01.30 or later, which calls the compiled core as a
#' `cgeneric` model.
#'
#' @section The model:
#' The weights are those of `m + 1` independent fields on the mesh, with lumped mass and no subgrid
#' field. The order `m`, or `rspde.order`, is 1 unless it is given; 0 is the `"markov"` method. With
#' the same mesh, `m` and `prior`, `rspde.fit(subgrid = FALSE)` fits the same model. Parameters may
#' be fixed or vary in space, and `H` and `barrier` apply.
#'
#' INLA factorises the assembled precision, whose condition number grows as the power
#' \eqn{2\lceil\alpha\rceil} of the range over the shortest edge. Above \eqn{10^{13}} at the
#' starting values and the highest `nu` there is a warning before INLA runs, and above \eqn{10^{16}}
#' an error. [rspde.result()] checks again at the posterior mode. [rspde.posterior()] has no such
#' limit.
#'
#' @section Parameters and priors:
#' With `prior = rspde.prior()`, or any of `range`, `sigma`, `kappa` and `tau`, the parameters are
#' as in [rspde.matern()]. Otherwise they are rSPDE's. What has no other prior has rSPDE's default.
#' `rspde.matern()` takes these arguments of rSPDE, which [rspde.fit()] refuses:
#'
#' | argument | meaning |
#' |---|---|
#' | `parameterization` | `theta` is the logarithms of `tau` and `kappa` (`"spde"`, the default), of
#' `sigma` and the range (`"matern"`), or of `sigma^2` and `1 / kappa` (`"matern2"`) |
#' | `B.tau`, `B.kappa`; or `B.sigma`, `B.range` | matrices with one row, or one for each node:
#' those logarithms are `B %*% c(1, theta)` |
#' | `theta.prior.mean`, `theta.prior.prec` | the normal prior of `theta`. The precision is 0.1 by
#' default |
#' | `prior.std.dev.nominal`, `prior.range.nominal`, `prior.tau.mean`, `prior.kappa.mean` | the
#' values at its default mean: 1, and a fifth of the mesh's width |
#' | `prior.tau`, `prior.kappa`, `prior.std.dev`, `prior.range` | `list(meanlog, sdlog)` for one
#' element of a stationary `theta` |
#' | `nu.upper.bound` | the bound on an estimated `nu`, by default 2 |
#' | `prior.nu.dist`, `prior.nu`, `nu.prec.inc` | `"beta"` with `list(mean, prec)`, or `"lognormal"`
#' with `list(loglocation, logscale)`. The mean is 1 or half the bound, and `prec` is `nu.prec.inc`
#' (1) above the least that keeps the density bounded |
#' | `start.theta`, `start.nu`, `start.ltau`, `start.lkappa`, `start.lstd.dev`, `start.lrange` |
#' starting values |
#' | `type.rational.approx` | rSPDE's coefficients, in place of those with the least relative error
#' |
#' | `debug`, `shared_lib`, `prior.theta.param` | INLA's flag; not used; only `"theta"` outside
#' `"spde"` |
#'
#' @param object,x A field with a mesh.
#' @param theta `NULL` for the starting values, or numbers: `theta`, and then any estimated `nu`.
#' @param name The name of an element. INLA reads `f`.
#' @param ... Not used.
#' @return `precision()` gives the sparse precision that INLA gets.
#' @examples
#' mesh <- rspde.lattice(0:10, 0:10)
#' field <- rspde.matern(mesh, prior = rspde.prior(range = c(2, 0.05), sigma = c(3, 0.05)))
#' dim(precision(field))
#' \dontrun{
#' fit <- inlabru::bru(z ~ Intercept(1) + u(geometry, model = field), data = points)
#' summary(rspde.result(fit, "u", field))
#' }
#' @name fracspde_inla
NULL

#' @rdname fracspde_inla
#' @export
`$.fracspde_inla` <- function(x, name) {
  if (name == "f") inla_component(x) else .subset2(x, name, exact = FALSE)
}

#' @rdname fracspde_inla
#' @rawNamespace S3method(rSPDE::precision, fracspde_inla)
#' @export
precision.fracspde_inla <- function(object, theta = NULL, ...) {
  check_dots_empty(...)
  definition <- latent_definition(object)
  count <- length(definition$start)
  if (!is.null(theta)) {
    theta <- check_numbers(theta, "theta", paste("be", count, "finite numbers"), count)
    bound <- definition$smoothness$bound
    if (!is.null(bound)) theta[count] <- nu_logit(theta[count], bound, "The last of `theta`")
  }
  found <- latent_form(definition, theta %||% definition$start, precision = TRUE)
  entries <- c(found$precision, list(dims = rep(found$size, 2), symmetric = TRUE))
  do.call(Matrix::sparseMatrix, entries)
}

latent_form <- function(definition, theta, precision = FALSE) {
  rust("latent_form", definition = definition, theta = theta, precision = precision)
}

# The arguments that a field gives to INLA's f().
inla_component <- function(model) {
  check_installed("INLA", "for a field in its models")
  if (utils::packageVersion("INLA") < "23.1.30") abort("Update INLA to version 23.01.30 or later.")
  definition <- latent_definition(model)
  highest <- definition$start
  if (!is.null(definition$smoothness)) highest[length(highest)] <- 10
  found <- latent_form(definition, highest)
  check_condition(found$condition, "the starting values and the highest `nu`", 1e16)
  INLA::inla.cgeneric.define(
    model = "fracspde_cgeneric", shlib = getLoadedDLLs()[["fracspde"]][["path"]], n = found$size,
    debug = isTRUE(model$given$inla$debug), definition = found$encoded
  )$f
}

check_condition <- function(condition, where, fatal = Inf) {
  if (condition > 1e13) {
    say <- if (condition > fatal) abort else warn
    say(
      "At ", where, ", the precision that INLA factorises has a condition number of ",
      format(condition, digits = 1), ", so its results cannot be trusted. Use a mesh with a ",
      "larger `cutoff`, a lower `nu` or `nu.upper.bound`, or `rspde.posterior()`.",
      class = "fracspde_accuracy_condition"
    )
  }
}

# inlabru's map from locations to the weights of all blocks.
#' @exportS3Method inlabru::bru_get_mapper
bru_get_mapper.fracspde_inla <- function(model, ...) {
  definition <- latent_definition(model)
  mapper <- list(mesh = model$mesh, n = latent_form(definition, definition$start)$size)
  inlabru::bru_mapper_define(mapper, new_class = "fracspde_mapper")
}

#' @exportS3Method inlabru::ibm_n
ibm_n.fracspde_mapper <- function(mapper, ...) mapper$n

#' @exportS3Method inlabru::ibm_values
ibm_values.fracspde_mapper <- function(mapper, ...) seq_len(mapper$n)

#' @exportS3Method inlabru::ibm_jacobian
ibm_jacobian.fracspde_mapper <- function(mapper, input, ...) {
  if (is.null(input)) {
    return(Matrix::Matrix(0, 0, mapper$n))
  }
  repeat_columns(spde.make.A(mapper$mesh, input), mapper$n / mesh_size(mapper$mesh))
}
