#' Confidence intervals for a fit
#'
#' Intervals for the fixed effects allow for the estimation of the field's parameters. Those for
#' the field are Wald intervals, on the log scale for positive parameters.
#'
#' The error of an intercept, or of the effect of a covariate that is smooth in space, is mostly the
#' field's average over the region. If the region is only a few ranges wide, the estimated variance
#' of that error is too small and rests on few degrees of freedom, and a 95 % Wald interval covers
#' only about 90 % of the time. So the variance is moved one scoring step towards its restricted
#' estimate, and the quantile is Student's, with Satterthwaite's degrees of freedom. Without a
#' field, that is close to the interval of [lm()]. An interval that this would widen by less than
#' 5 % stays the Wald interval.
#'
#' The adjustment takes one step of the fit for each estimated parameter of the field and family.
#' As for [glm()], the p-values of [summary()][summary.fracspde_fit] are Wald's. Where they disagree
#' with the interval, trust the interval.
#'
#' @param object A fit from [rspde.fit()].
#' @param parm The names or numbers of the parameters; by default all.
#' @param level The confidence level, between 0 and 1.
#' @param type `"fixed"` for the fixed effects, or `"field"` for the other parameters.
#' @param ... Not used.
#' @param adjust `TRUE`, or `FALSE` for plain Wald intervals of the fixed effects.
#' @return A numeric matrix with a row for each parameter, and the lower and upper limits.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' confint(fit)
#' confint(fit, adjust = FALSE)
#' confint(fit, type = "field")
#' @export
confint.fracspde_fit <- function(object, parm, level = 0.95, type = c("fixed", "field"), ...,
                                 adjust = TRUE) {
  check_dots_empty(...)
  check_format(object, "object")
  level <- check_probability(level, "level")
  adjust <- check_flag(adjust, "adjust")
  limits <- if (check_choice(type, c("fixed", "field"), "type") == "fixed") {
    by <- if (adjust) effects_adjustment(object) else no_adjustment(object)
    wald_limits(object$coefficients, sqrt(diag(object$vcov) * by$inflation), level, by$df)
  } else {
    parameter_summary(object, level)[, 3:4, drop = FALSE]
  }
  if (missing(parm)) {
    return(limits)
  }
  parm <- read_numbers(parm, "parm")
  known <- if (is.numeric(parm)) abs(parm) <= nrow(limits) else parm %in% rownames(limits)
  if (!all(known)) abort("`parm` must name some of: ", toString(rownames(limits)), ".")
  limits[parm, , drop = FALSE]
}

wald_limits <- function(estimate, se, level, df = Inf) {
  tails <- c(1 - level, 1 + level) / 2
  limits <- estimate + outer(se * stats::qt(tails[2], df), c(-1, 1))
  labels <- paste(format(100 * tails, trim = TRUE, digits = 3), "%")
  dimnames(limits) <- list(names(estimate), labels)
  limits
}

variance_step <- 0.01
# The expansions say little beyond these degrees of freedom, and this factor on a variance.
least_df <- 2
most_inflation <- 3
# An interval that would grow by less than this stays as it is.
least_widening <- 1.05

no_adjustment <- function(fit) {
  count <- length(fit$coefficients)
  list(inflation = rep(1, count), df = rep(Inf, count))
}

# The covariance of the effects, in the problem's basis, if the other parameters were `theta`.
effects_given <- function(theta, fit, run, problem) {
  search <- list(
    model = model_spec(run$table$model, run$orders), theta = theta, lower = theta - 1,
    upper = theta + 1, tolerance = 1, maxit = 1
  )
  if (is_gaussian(fit$family)) {
    return(do.call(rust, c("fit", search, problem[c("observed", "data")], list(
      sigma_e = fit$settings$sigma.e, subgrid = fit$subgrid, restricted = FALSE, final = FALSE
    )))$covariance)
  }
  arguments <- laplace_arguments(problem, fit$subgrid, full_accuracy)
  found <- do.call(rust, c("laplace_fit", search, arguments, list(eta = fit$mode$eta)))
  at <- run$table$kind == "effect"
  inverse_information(found$information[at, at, drop = FALSE])
}

# The slopes in the parameters `moved` of the log-determinant of the effects' covariance, and then
# of the logarithm of each effect's variance, which is NA for an aliased one.
variance_slopes <- function(fit, run, moved) {
  problem <- fit_problem(fit)
  logarithms <- function(theta) {
    given <- effects_given(theta, fit, run, problem)
    c(determinant(given)$modulus, log(diag(restore_effects(problem, 0, given)$vcov)))
  }
  base <- logarithms(run$theta)
  nudged <- function(at) logarithms(replace(run$theta, at, run$theta[at] + variance_step))
  (vapply(moved, nudged, base) - base) / variance_step
}

# For each fixed effect, the factor on its variance and its degrees of freedom.
effects_adjustment <- function(fit) {
  run <- stored_run(fit)
  moved <- which(is.na(bound_reached(run)) & run$table$kind != "effect")
  if (length(moved) == 0 || fit$rank == 0) {
    return(no_adjustment(fit))
  }
  slopes <- tryCatch(variance_slopes(fit, run, moved), fracspde_error = function(e) {
    warn("These are plain Wald intervals, which may be too short. ", conditionMessage(e))
    matrix(0, 1 + length(fit$coefficients), length(moved))
  })
  products <- slopes %*% run_covariance(run)[moved, moved, drop = FALSE] %*% t(slopes)
  # The restricted likelihood adds half the log-determinant.
  inflation <- pmin(exp(pmax(products[1, -1] / 2, 0) * !fit$REML), most_inflation)
  df <- pmax(2 / abs(diag(products)[-1]) / inflation, least_df)
  matters <- sqrt(inflation) * stats::qt(0.975, df) > least_widening * stats::qnorm(0.975)
  list(inflation = ifelse(matters, inflation, 1), df = ifelse(matters, df, Inf))
}
