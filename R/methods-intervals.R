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
#' @param type `"fixed"` for the fixed effects, `"field"` for the fields, the noise and the family,
#'   or `"random"` for the standard deviations and correlations of groupings and smooths.
#' @param part For [a delta model][rspde.delta], `NULL` for both parts, or 1 or 2.
#' @param trace,... Not used, as no likelihood is profiled.
#' @param adjust `TRUE`, or `FALSE` for plain Wald intervals of the fixed effects.
#' @return A numeric matrix with a row for each parameter, and the lower and upper limits. They are
#'   `NA` for a parameter that is fixed or at its bound, as a variance of zero is.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' confint(fit)
#' confint(fit, adjust = FALSE)
#' confint(fit, type = "field")
#' @export
confint.fracspde_fit <- function(object, parm, level = 0.95, type = c("fixed", "field", "random"),
                                 ..., adjust = TRUE, part = NULL, trace = FALSE) {
  if ("test" %in% ...names()) abort("These intervals invert no `test` but Wald's. Leave it out.")
  check_dots_empty(...)
  object <- fit_part(object, part, "object", all = TRUE)
  level <- check_probability(level, "level")
  adjust <- check_flag(adjust, "adjust")
  type <- check_choice(type, c("fixed", "field", "random"), "type")
  limits <- if (!is.null(object[["parts"]]) && !is_response(object)) {
    by_part(lapply(1:2, function(part) {
      confint.fracspde_fit(object, level = level, type = type, adjust = adjust, part = part)
    }))
  } else if (type == "fixed") {
    adjust <- adjust && is.null(object[["joint"]] %||% object[["tiles"]])
    by <- if (adjust) effects_adjustment(object) else no_adjustment(object)
    wald_limits(object$coefficients, sqrt(diag(object$vcov) * by$inflation), level, by$df)
  } else {
    parameter_summary(object, level, type)[, 3:4, drop = FALSE]
  }
  if (missing(parm)) {
    return(limits)
  }
  parm <- read_numbers(parm, "parm")
  known <- if (is.numeric(parm)) abs(parm) <= nrow(limits) else parm %in% rownames(limits)
  if (!all(known)) abort("`parm` must name some of: ", toString(rownames(limits)), ".")
  limits[parm, , drop = FALSE]
}

# An interval is adjusted only if that widens it by more than this factor.
least_widening <- 1.05

no_adjustment <- function(fit) {
  count <- length(fit$coefficients)
  list(inflation = rep(1, count), df = rep(Inf, count))
}

# For each fixed effect, the factor on its variance and its degrees of freedom.
effects_adjustment <- function(fit) {
  run <- stored_run(fit)
  moved <- which(is.na(bound_reached(run)) & run$table$kind != "effect")
  if (length(moved) == 0 || fit$rank == 0) {
    return(no_adjustment(fit))
  }
  found <- no_adjustment(fit)
  problem <- fit_problem(fit)
  by <- tryCatch(
    rust("intervals",
      model = run_model(run, problem), theta = run$theta, eta = run$eta, working = run$working,
      moved = moved, covariance = run_covariance(run)[moved, moved, drop = FALSE],
      transform = problem$transform, unbiased = fit$REML
    ),
    fracspde_error = function(e) {
      warn("These are plain Wald intervals, which may be too short. ", conditionMessage(e))
      list(inflation = 1, df = Inf)
    }
  )
  widening <- sqrt(by$inflation) * stats::qt(0.975, by$df) / stats::qnorm(0.975)
  matters <- which(widening > least_widening)
  for (name in names(found)) found[[name]][problem$kept[matters]] <- by[[name]][matters]
  found
}
