#' Fit a spatial field of unknown smoothness
#'
#' Fits `response = fixed effects + field + noise` by maximum likelihood, and estimates whatever
#' `model` leaves open: by default the smoothness `nu`, the `range` and the standard deviation
#' `sigma` of a Matérn field. The mesh, the order of the approximation and the starting values come
#' from the data. A fit that cannot be trusted warns, and says what to try.
#'
#' @section How the field is computed:
#' Up to a few thousand sites, the fit uses the exact Matérn covariance, and beyond that Vecchia's
#' approximation of it. Fields that are not stationary, have barriers or lie on a network get the
#' rational SPDE approximation on a mesh. Each approximation checks and refines itself.
#' [fracspde_engines] has the details.
#'
#' @section Counts, presences and catches:
#' With a `family` other than `gaussian()`, the link of the mean is fixed effects plus field, and
#' the terms are integrated out by [expectation propagation or Laplace's
#' approximation][fracspde_approximations]. Binomial data come as for [glm()]: 0
#' and 1, logical, a factor, proportions with the trials as `weights`, or
#' `cbind(successes, failures)`. Weights divide the dispersion of Gamma and Tweedie data, and
#' multiply the log-density of counts and lognormal data. [logLik()] includes all constants, as for
#' `glm()`.
#'
#' @section Groups, curves and coefficients that vary:
#' The formula takes the bars of lme4: `(1 | g)`, `(1 + x | g)`, `(0 + x | g)`, `(x || g)`,
#' `(1 | a/b)`, `(1 | a:b)`, `(1 | a * b)` and further nestings such as `(1 | (a/b):c)`.
#' It takes the smooths [mgcv::s()] and [mgcv::t2()], with `k`, `bs`, `m` and `by`, but no `id` or
#' `sp`. A smooth is a few fixed effects, named as `s(x)Fx1`, and normal coefficients whose
#' variance is estimated like any other. `te()` and `ti()` have no such form; write `t2()`. A field
#' with `by` in [rspde.matern()] is a coefficient that varies in space, and one with `time` changes
#' in time. [ar1(), rw1() and bym2()][fracspde_terms] are effects in time and of districts.
#'
#' Replicates each have their own fields, and share the groups and the curves. A variance whose
#' estimate is zero is named in a message; the rest of the fit holds.
#'
#' @param formula A formula as in [lm()], which may also have grouped effects and smooths. For
#'   [rspde.delta()], this and `model` may each be a list of two. A named list of formulas makes
#'   [a joint model][fracspde_joint].
#' @param data A data frame, `sf` points or [polygons][fracspde_areas], or
#'   [other spatial data][fracspde_data].
#' @param loc The coordinates: a one-sided formula such as `~ x + y`, column names, or a matrix with
#'   one row for each row of `data`. `sf` data bring their own. Dates or times make a series in
#'   days.
#' @param model A model from [rspde.matern()], or a sum of them. What it gives stays fixed.
#'   `NULL` fits no field, and needs no `loc`.
#' @param family The distribution of the response: `gaussian()`, `binomial()` with the logit, probit
#'   or cloglog link, `poisson()`, `Gamma(link = "log")`, [rspde.lognormal()], [rspde.nbinom()],
#'   [rspde.tweedie()], [rspde.delta()], or one of [the further families][rspde.student].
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
#' @param control A list with any of `maxit`, the most evaluations of the likelihood in each stage
#'   of the search (100); `tolerance`, the gain in log-likelihood below which it ends (0.001);
#'   [`engine`][fracspde_engines], which is `"auto"`, `"mesh"`, `"exact"` or `"vecchia"`;
#'   [`approximation`][fracspde_approximations], which is `"auto"`, `"laplace"` or `"ep"`; and
#'   [`tiles`][fracspde_tiles], the number of parts for data that are too large as a whole (1).
#' @param knots A named list with the knots of the variables of smooths, as in [mgcv::gam()]. For a
#'   cyclic smooth, two knots are the ends of its period: `list(month = c(0.5, 12.5))`. Without them
#'   the ends are the least and the greatest value, and a message says so.
#' @param dispersion A one-sided formula of fixed effects, such as `~ gear`, for the logarithm of
#'   the noise's standard deviation or of the family's first parameter: its `dispersion`, `size`,
#'   `sdlog`, `scale` or `precision`. That parameter is then reported at the means of the
#'   covariates, and `coef(fit, type = "dispersion")` gives the effects. In a delta model it
#'   concerns the amounts.
#' @return An object of class `fracspde_fit`. Its `model` has the mesh and every parameter filled
#'   in, `engine` is the one that ran, and `converged` is `TRUE` or `FALSE`. `inputs` has the
#'   values of the arguments, with all of `data`, for [refits][update.fracspde_fit]. See
#'   [its methods][fracspde_fit],
#'   [summary()][summary.fracspde_fit], [predict()][predict.fracspde_fit] and
#'   [simulate()][simulate.fracspde_fit].
#' @examples
#' caught <- subset(trawl, catch > 0)
#' fit <- rspde.fit(log(catch / swept) ~ depth + factor(year), caught, loc = ~ x + y)
#' summary(fit)
#' predict(fit, data.frame(x = 50, y = 50, depth = 2, year = 2022), interval = "prediction")
#' @export
rspde.fit <- function(formula, data, loc = NULL, model = rspde.matern(), family = gaussian(),
                      sigma.e = NULL, repl = NULL, weights, offset, subset, na.action, REML = FALSE,
                      prior = NULL, subgrid = TRUE, control = list(), knots = NULL,
                      dispersion = NULL) {
  call <- match.call()
  env <- parent.frame()
  if (missing(formula)) formula <- NULL
  if (missing(data)) data <- NULL
  several <- names_responses(formula, family)
  if (!several) {
    family <- check_family(family)
    if (family$family != "delta") check_formula(formula)
    data <- as_table(data, "data")
  }
  settings <- list(
    REML = check_flag(REML, "REML"), subgrid = check_flag(subgrid, "subgrid"),
    control = check_control(control), prior = check_prior(prior), knots = check_knots(knots)
  )
  shared <- list(data = data, sigma.e = sigma.e, dispersion = dispersion)
  columns <- character()
  begin <- function(call, formula, model, family, usable = NULL, own = shared) {
    template <- if (several) model else check_template(model)
    its <- c(list(template = template, family = family), own_settings(own, family), settings)
    check_family_settings(its)
    given <- list(
      data = as_table(own$data, "data"), env = env, sigma.e = own$sigma.e, loc = function() loc,
      repl = function() repl
    )
    columns <<- union(columns, names(given$data))
    begun <- begin_fit(as.list(call)[-1], formula, its, given, usable)
    begun$fit$call <- call
    begun
  }
  fit <- if (several) {
    fit_responses(call, formula, model, family, shared, begin)
  } else if (family$family == "delta") {
    check_family_settings(c(settings, list(family = family, sigma.e = sigma.e)))
    fit_delta(begin_parts(call, formula, model, family, begin), formula, family)
  } else {
    begun <- begin(call, formula, model, family)
    found <- estimate_begun(begun$fit, fit_problem(begun$fit), begun$sites)
    store_fit(replace(begun$fit, names(found), found), begun$table)
  }
  deliver_fit(fit, environment(), columns)
}

# The settings that each response has of its `own`. The presence of a catch has no dispersion.
own_settings <- function(own, family) {
  dispersion <- if (!identical(family$role, "presence")) {
    check_dispersion(own$dispersion, list(family))
  }
  c(
    list(sigma.e = if (!is.null(own$sigma.e)) check_positive(own$sigma.e, "sigma.e")),
    if (!is.null(dispersion)) list(dispersion = dispersion)
  )
}

# The fit with the inputs of the call whose `frame` this is, after its messages and warnings.
deliver_fit <- function(fit, frame, columns) {
  fit$inputs <- stored_inputs(frame, columns)
  notes <- knot_notes(of_kind(fit$latent, "smooth"), fit$settings$knots)
  lapply(c(notes, time_notes(fit$latent)), inform, class = "fracspde_input_message")
  lapply(boundary_notes(fit), inform)
  pooled <- lapply(parts_of(fit), function(x) pooled_parameters(x$settings$template, x$model))
  lapply(c(unique(unlist(pooled)), fit$concerns), warn)
  fit
}

# A `fit` with its rows and settings but no estimates, its `sites`, and the `table` that its formula
# sees. `written` has the expressions for any `weights`, `offset`, `subset` and `na.action`. Of the
# user's arguments in `given`, `loc` and `repl` are evaluated only where a failure can be explained;
# `sites` may stand for both. The rows may be limited to the numbers `usable`.
begin_fit <- function(written, formula, settings, given, usable = NULL) {
  data <- given$data
  settings <- with_field_priors(settings)
  model <- settings$template
  settings$subgrid <- settings$subgrid && !is.null(model)
  formula <- reopen_scope(formula, given$env)
  sites <- given$sites %||% fit_sites(data, given$loc(), model, formula, written$subset)
  space <- if (!is.null(sites)) site_space(sites$geometry, space_mesh(model), sites$loc)
  table <- with_coordinates(data, names(sites$geometry$implied), sites$loc, sites$geometry, space)
  replicates <- if (is.null(given$sites)) read_replicates(data, given$repl())
  rows <- fit_rows(written, formula, table, sites$loc, replicates, settings, given$env, usable)
  settings$family <- rows$family
  check_on_networks(model, rows$loc, rows$number, settings$control)
  check_family_settings(settings)
  rows$computed <- computed_columns(plain_table(data), sites$geometry$formula, replicates$formula)
  rows$areas <- some_areas(sites$areas[rows$number])
  sites <- with_spread(list(
    loc = rows$loc, areas = rows$areas, data = data, rows = rows$number, geometry = sites$geometry
  ))
  settings <- settings_in_units(settings, given$sigma.e, sites, length_unit(space), rows$frame[[1]])
  settings["template"] <- list(with_clocks(settings$template, rows$latent))
  fit <- c(
    list(format = latest_formats[["fracspde_fit"]], settings = settings),
    sites["geometry"], settings[c("REML", "subgrid")], rows,
    approximation = choose_approximation(settings)
  )
  if (fit$family$link == "identity" && fit$approximation != "exact") fit$unit <- response_unit(fit)
  fit$latent <- with_level_loadings(fit)
  check_groupings(fit)
  fit$idle <- idle_rows(fit)
  if (!is.null(fit$idle)) sites <- mesh_sites(fit)
  if (!identical(settings$family$role, "amount") && is.null(usable)) mention_far_rows(fit)
  list(fit = structure(fit, class = "fracspde_fit"), sites = sites, table = table)
}

# The rows that the user gave no weight, if a default mesh need not reach them. A prediction there
# widens it, which only a field that has an exact form allows.
idle_rows <- function(fit) {
  template <- fit$settings$template
  weights <- if (is.null(fit$family$role)) fit$weights else stats::model.weights(fit$frame)
  free <- !is.null(template) && is.null(template$mesh) && is.null(inexact_reason(template))
  if (free && any(weights == 0)) which(weights == 0)
}

estimate_begun <- function(fit, problem, sites) {
  if (isTRUE(fit$settings$control$tiles > 1)) {
    return(estimate_tiles(fit, problem, sites))
  }
  estimate(problem, sites, fit$settings)
}

fit_delta <- function(begun, formula, family) {
  if (is_paired(family) && begun[[1]]$fit$settings$control$tiles > 1) {
    abort("`control$tiles` cannot fit the Poisson link. Use the plain `rspde.delta()`.")
  }
  parts <- with_part_priors(lapply(begun, `[[`, "fit"))
  estimate_part <- function(fit, problem, at) estimate_begun(fit, problem, begun[[at]]$sites)
  found <- estimate_parts(parts, family, estimate_part)
  found$parts <- Map(store_fit, found$parts, lapply(begun, `[[`, "table"))
  found$run <- trim_formulas(found$run, names(begun[[1]]$table))
  formulas <- Map(function(given, part) `environment<-`(given, environment(part$formula)),
    for_parts(formula, "formula"), found$parts
  )
  call <- found$parts[[2 - is_paired(family)]]$call
  whole_fit(found, call, if (is.list(formula)) formulas else formulas[[1]], family)
}

# The coordinates of the data and their geometry. A fit without a field need not have any.
fit_sites <- function(data, loc, model, formula, subset) {
  loc <- with_context(loc, "`loc` must be a formula such as `~ x + y`, column names or a matrix")
  if (is.null(model) && is.null(loc) && !inherits(data, "sf")) {
    return(NULL)
  }
  named <- if (is_formula(loc) || is_names(loc)) list(loc)
  sites <- blame_empty(data, named, read_sites(data, loc, space_mesh(model), polygons = TRUE))
  sites <- c(settle_areas(sites$loc, "data"), sites["geometry"])
  for (field in fields_of(model)[has_by(model)]) {
    formula[[3]] <- call("+", formula[[3]], field$given$by[[2]])
  }
  sites$geometry <- with_implied(sites$geometry, formula, subset, data, sites$loc)
  sites
}

# The settings as plain numbers, for coordinates in `unit` and this `response`.
settings_in_units <- function(settings, sigma.e, sites, unit, response) {
  response <- if (settings$family$link == "identity") unit_of(response)
  if (!is.null(settings$template)) {
    settings$template <- bind_covariates(model_in_units(settings$template, unit, response), sites)
  }
  settings["prior"] <- list(prior_in_units(settings$prior, unit, response))
  settings["sigma.e"] <- list(as.vector(read_numbers(sigma.e, "sigma.e", response)))
  settings
}

check_control <- function(control) {
  defaults <- list(
    maxit = 100, tolerance = 1e-3, engine = "auto", tiles = 1, approximation = "auto"
  )
  unknown <- setdiff(names(control) %||% rep("", length(control)), names(defaults))
  if (!is.list(control) || length(unknown) > 0) {
    abort("`control` must be a list with the names ", toString(names(defaults)), ".")
  }
  control <- utils::modifyList(defaults, control)
  list(
    maxit = check_count(control$maxit, "control$maxit"),
    tolerance = check_positive(control$tolerance, "control$tolerance"),
    engine = check_choice(control$engine, c("auto", engines), "control$engine"),
    tiles = check_count(control$tiles, "control$tiles"),
    approximation = check_choice(
      control$approximation, c("auto", "laplace", "ep"), "control$approximation"
    )
  )
}
