#' Fit a spatial field of unknown smoothness
#'
#' Fits `response = fixed effects + field + noise` by maximum likelihood, and estimates whatever
#' `model` leaves open: by default the smoothness `nu`, the `range` and the standard deviation
#' `sigma` of a Matérn field. The mesh, the order of the approximation and the starting values come
#' from the data. A fit that cannot be trusted warns, and says what to try.
#'
#' @section How the field is computed:
#' Up to a few thousand sites, the fit uses the exact Matérn covariance. More sites, and fields that
#' are not stationary or have barriers, get the rational SPDE approximation on a mesh, which checks
#' itself against the exact field. [fracspde_engines] has the details.
#'
#' @section Counts, presences and catches:
#' With a `family` other than `gaussian()`, the link of the mean is fixed effects plus field, and
#' the field is integrated out by the Laplace approximation. Binomial data come as for [glm()]: 0
#' and 1, logical, a factor, proportions with the trials as `weights`, or
#' `cbind(successes, failures)`. Weights divide the dispersion of Gamma and Tweedie data, and
#' multiply the log-density of counts. [logLik()] includes all constants, as for `glm()`. The
#' approximation is least accurate for single trials under a
#' strong, rough field, where it tends to underestimate `sigma`.
#'
#' @section Groups, curves and coefficients that vary:
#' The formula takes the bars of lme4: `(1 | g)`, `(1 + x | g)`, `(0 + x | g)`, `(x || g)`,
#' `(1 | a/b)` and `(1 | a:b)`. It takes the smooths [mgcv::s()] and [mgcv::t2()], with `k`, `bs`,
#' `m` and `by`. A smooth is a few fixed effects, named as `s(x)Fx1`, and normal coefficients whose
#' variance is estimated like any other. `te()` and `ti()` have no such form; write `t2()`. A field
#' with `by` in [rspde.matern()] is a coefficient that varies in space.
#'
#' Replicates each have their own fields, and share the groups and the curves. A variance whose
#' estimate is zero is named in a message; the rest of the fit holds.
#'
#' @param formula A formula as in [lm()], which may also have grouped effects and smooths.
#' @param data A data frame, `sf` points, or [other spatial data][fracspde_data].
#' @param loc The coordinates: a one-sided formula such as `~ x + y`, column names, or a matrix with
#'   one row for each row of `data`. `sf` data bring their own. Dates or times make a series in
#'   days.
#' @param model A model from [rspde.matern()], or a sum of them. What it gives stays fixed.
#'   `NULL` fits no field, and needs no `loc`.
#' @param family The distribution of the response: `gaussian()`, `binomial()` with the logit, probit
#'   or cloglog link, `poisson()`, `Gamma(link = "log")`, [rspde.nbinom()] or [rspde.tweedie()].
#' @param sigma.e The standard deviation of the measurement noise, a positive number, or `NULL` to
#'   estimate it. For Gaussian data only, as is `REML`.
#' @param repl The column that tells independent replicates of the field apart: its name, or a
#'   one-sided formula. Replicates share all parameters.
#' @param weights,offset,subset,na.action As in [lm()]. The noise of a Gaussian observation has the
#'   variance `sigma.e^2 / weights`. Write `weights` and `offset` in the names of columns, so that
#'   they [follow new data][fracspde_values].
#' @param REML `TRUE` to maximise the restricted likelihood, as `nlme::gls()` defines it.
#' @param prior `NULL`, or priors from [rspde.prior()]. The estimates are then the posterior mode,
#'   and [logLik()] is the likelihood there.
#' @param subgrid `TRUE` to add what a mesh cannot resolve, as a field of its own. `FALSE` fits the
#'   finite element model of INLA and sdmTMB as it stands.
#' @param control A list with any of `maxit`, the most evaluations of the likelihood in one run of
#'   steps (100); `tolerance`, the gain in log-likelihood below which the search ends (0.001); and
#'   [`engine`][fracspde_engines], which is `"auto"`, `"mesh"` or `"exact"`.
#' @return An object of class `fracspde_fit`. Its `model` has the mesh and every parameter filled
#'   in, `engine` is the one that ran, and `converged` is `TRUE` or `FALSE`. See
#'   [its methods][fracspde_fit],
#'   [summary()][summary.fracspde_fit], [predict()][predict.fracspde_fit] and
#'   [simulate()][simulate.fracspde_fit].
#' @examples
#' set.seed(1)
#' d <- data.frame(x = runif(200), y = runif(200), depth = runif(200))
#' field <- t(chol(exp(-as.matrix(dist(d[1:2])) / 0.2))) %*% rnorm(200)
#' d$z <- 2 + d$depth + drop(field) + rnorm(200, sd = 0.3)
#' fit <- rspde.fit(z ~ depth, d, loc = ~ x + y)
#' summary(fit)
#' predict(fit, data.frame(x = 0.5, y = 0.5, depth = 0.2), interval = "prediction")
#' @export
rspde.fit <- function(formula, data, loc = NULL, model = rspde.matern(), family = gaussian(),
                      sigma.e = NULL, repl = NULL, weights, offset, subset, na.action, REML = FALSE,
                      prior = NULL, subgrid = TRUE, control = list()) {
  call <- match.call()
  if (missing(formula) || !inherits(formula, "formula") || length(formula) != 3) {
    abort("`formula` must be a formula with a response, such as `z ~ 1`.")
  }
  data <- as_table(if (!missing(data)) data, "data")
  settings <- list(
    template = check_template(model), family = check_family(family),
    sigma.e = if (!is.null(sigma.e)) check_positive(sigma.e, "sigma.e"),
    REML = check_flag(REML, "REML"), subgrid = check_flag(subgrid, "subgrid") && !is.null(model),
    control = check_control(control), prior = check_prior(prior)
  )
  check_family_settings(settings)
  formula <- reopen_scope(formula, parent.frame())
  sites <- fit_sites(data, loc, model, formula, call$subset)
  space <- if (!is.null(sites)) site_space(sites$geometry, model$mesh, sites$loc)
  table <- with_coordinates(data, names(sites$geometry$implied), sites$loc, sites$geometry, space)
  replicates <- read_replicates(data, repl)
  rows <- fit_rows(call, formula, table, sites$loc, replicates, settings, parent.frame())
  sites <- list(loc = rows$loc, data = data, rows = rows$number, geometry = sites$geometry)
  settings <- settings_in_units(settings, sigma.e, sites, length_unit(space), rows$frame[[1]])
  settings["template"] <- list(with_clocks(settings$template, rows$latent))
  fit <- c(
    list(format = latest_formats[["fracspde_fit"]], call = call, settings = settings),
    sites["geometry"], settings[c("REML", "subgrid")], rows
  )
  check_groupings(fit)
  mention_far_rows(fit)
  problem <- fit_problem(fit)
  found <- estimate(problem, sites, settings, pilot_guess(fit, sites))
  fit[names(found)] <- found
  lapply(boundary_notes(fit), inform)
  lapply(fit$concerns, warn)
  store_fit(structure(fit, class = "fracspde_fit"), table)
}

check_template <- function(model) {
  if (is.null(model)) {
    return(NULL)
  }
  if (!inherits(model, "fracspde_model")) {
    abort("`model` must come from `rspde.matern()` or be NULL, not ", describe(model), ".")
  }
  check_format(model, "model")
  check_first_shares_nothing(model)
  model
}

# The coordinates of the data and their geometry. A fit without a field need not have any.
fit_sites <- function(data, loc, model, formula, subset) {
  loc <- with_context(loc, "`loc` must be a formula such as `~ x + y`, column names or a matrix")
  if (is.null(model) && is.null(loc) && !inherits(data, "sf")) {
    return(NULL)
  }
  sites <- read_sites(data, loc, model$mesh)
  for (field in fields_of(model)[has_by(model)]) {
    formula[[3]] <- call("+", formula[[3]], field$given$by[[2]])
  }
  sites$geometry <- with_implied(sites$geometry, formula, subset, data, sites$loc)
  sites
}

# The settings as plain numbers, for coordinates in `unit` and this `response`.
settings_in_units <- function(settings, sigma.e, sites, unit, response) {
  response <- if (family_kind(settings$family)$exact) unit_of(response)
  if (!is.null(settings$template)) {
    settings$template <- bind_covariates(model_in_units(settings$template, unit, response), sites)
  }
  settings["prior"] <- list(prior_in_units(settings$prior, unit, response))
  settings["sigma.e"] <- list(as.vector(read_numbers(sigma.e, "sigma.e", response)))
  settings
}

check_control <- function(control) {
  defaults <- list(maxit = 100, tolerance = 1e-3, engine = "auto")
  unknown <- setdiff(names(control) %||% rep("", length(control)), names(defaults))
  if (!is.list(control) || length(unknown) > 0) {
    abort("`control` must be a list with the names ", toString(names(defaults)), ".")
  }
  control <- utils::modifyList(defaults, control)
  list(
    maxit = check_count(control$maxit, "control$maxit"),
    tolerance = check_positive(control$tolerance, "control$tolerance"),
    engine = check_choice(control$engine, c("auto", "mesh", "exact"), "control$engine")
  )
}
