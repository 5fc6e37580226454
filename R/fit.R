#' Fit a spatial field of unknown smoothness
#'
#' Fits `response = fixed effects + field + noise` by maximum likelihood, and estimates whatever
#' `model` leaves open: by default the smoothness `nu`, the `range` and the standard deviation
#' `sigma` of a Matérn field. The mesh, the order of the approximation and the starting values come
#' from the data. A fit that cannot be trusted warns, and says what to try.
#'
#' @section The variance between the nodes:
#' A mesh is smoother than the field between its nodes, and at the scale of one edge it is too
#' smooth or too rough, depending on `nu`. Left alone, this biases `nu` and the noise. With
#' `subgrid = TRUE` each site gets the difference as a variance of its own, in the likelihood, the
#' predictions and the draws. Observations at one site share it, and predictions next to an observed
#' node share a part. Sites count as one within about 2 % of an edge of the default mesh, or 0.2 %
#' of one of your own. `FALSE` fits the finite element model exactly as it stands.
#'
#' For the other families that variance belongs to a normal effect of each site, on the scale of the
#' link. It cannot be negative, so it adds what the mesh lacks and never takes away.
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
#' @section The default mesh:
#' It has a node at every site and a wide margin. After a first fit it is extended if the range is
#' long, and refined if the range is short or the field is too smooth for the edges. The last
#' case can take some seconds even for a few hundred rows.
#'
#' @param formula A formula for the fixed effects, as in [lm()].
#' @param data A data frame, `sf` points, or [other spatial data][fracspde_data].
#' @param loc The coordinates: a one-sided formula such as `~ x + y`, column names, or a matrix with
#'   one row for each row of `data`. `sf` data bring their own. Dates or times make a series in
#'   days.
#' @param model A model from [rspde.matern()], or a sum of them. What it gives stays fixed.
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
#' @param subgrid `TRUE` or `FALSE`; see the section below.
#' @param control A list with any of `maxit`, the most evaluations of the likelihood in one run of
#'   steps (100), and `tolerance`, the gain in log-likelihood below which the search ends (0.001).
#' @return An object of class `fracspde_fit`. Its `model` has the mesh and every parameter filled
#'   in, and `converged` is `TRUE` or `FALSE`. See [its methods][fracspde_fit],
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
  if (!inherits(model, "fracspde_model")) {
    abort("`model` must come from `rspde.matern()`, not ", describe(model), ".")
  }
  check_format(model, "model")
  settings <- list(
    template = model, family = check_family(family),
    sigma.e = if (!is.null(sigma.e)) check_positive(sigma.e, "sigma.e"),
    REML = check_flag(REML, "REML"), subgrid = check_flag(subgrid, "subgrid"),
    control = check_control(control), prior = check_prior(prior)
  )
  check_family_settings(settings)
  sites <- read_sites(data, loc, model$mesh)
  replicates <- read_replicates(data, repl)
  sites$geometry <- with_implied(sites$geometry, formula, call$subset, data, sites$loc)
  table <- with_coordinates(
    data, names(sites$geometry$implied), sites$loc, sites$geometry,
    site_space(sites$geometry, model$mesh, sites$loc)
  )
  rows <- fit_frame(call, formula, table, sites$loc, replicates, settings$family, parent.frame())
  sites <- list(loc = rows$loc, data = data, rows = rows$number, geometry = sites$geometry)
  unit <- length_unit(site_space(sites$geometry, model$mesh, sites$loc))
  response <- if (is_gaussian(settings$family)) unit_of(rows$frame[[1]])
  settings$template <- bind_covariates(model_in_units(model, unit, response), sites)
  settings["prior"] <- list(prior_in_units(settings$prior, unit, response))
  settings["sigma.e"] <- list(as.vector(read_numbers(sigma.e, "sigma.e", response)))
  if (settings$subgrid) sites <- join_twins(sites, settings$template, rows$weights)
  rows$loc <- sites$loc
  rows$moved <- sites$moved
  fit <- estimate(fit_problem(rows), sites, settings)
  fit <- structure(
    c(
      list(format = fit_format, call = call, settings = settings, geometry = sites$geometry),
      settings[c("REML", "subgrid")], rows, fit
    ),
    class = "fracspde_fit"
  )
  for (concern in fit$concerns) warn(concern)
  store_fit(fit, table)
}

check_fit <- function(fit) {
  if (missing(fit) || !inherits(fit, "fracspde_fit")) {
    abort("`fit` must be a fit from `rspde.fit()`.")
  }
  check_format(fit, "fit")
}

check_control <- function(control) {
  defaults <- list(maxit = 100, tolerance = 1e-3)
  unknown <- setdiff(names(control) %||% rep("", length(control)), names(defaults))
  if (!is.list(control) || length(unknown) > 0) {
    abort("`control` must be a list with the names ", toString(names(defaults)), ".")
  }
  control <- utils::modifyList(defaults, control)
  list(
    maxit = check_count(control$maxit, "control$maxit"),
    tolerance = check_positive(control$tolerance, "control$tolerance")
  )
}
