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
#' field, that is close to the interval of [lm()]. The effects on presences grow with `sigma`, which
#' their standard errors allow for already, so under expectation propagation the adjustment leaves
#' that common scale out. An interval that this would widen by less than 5 % stays the Wald
#' interval.
#'
#' The adjustment takes one step of the fit for each estimated parameter of the field and family.
#' The p-values of [summary()][summary.fracspde_fit], `tidy()` and emmeans have the same adjustment.
#' Fits in tiles have none.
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
    by <- own_adjustment(object, adjust)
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
