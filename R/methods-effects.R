#' A fit in other packages
#'
#' These packages take a fit from [rspde.fit()] as they take one from [glm()].
#'
#' | package | calls | they concern |
#' |---|---|---|
#' | emmeans | `emmeans()` | the trend |
#' | ggeffects | `ggpredict()`, `ggemmeans()`, `predict_response()` | the trend |
#' | marginaleffects | `predictions()`, `slopes()`, `comparisons()`, `hypotheses()` | the trend |
#' | lmtest | `coeftest()`, `coefci()` | the fixed effects |
#' | visreg | `visreg()` | the trend, with working residuals |
#' | DHARMa | `simulateResiduals()`, `createDHARMa()` | the whole fit |
#' | performance | `r2()`, `icc()`, `model_performance()`, `rmse()` | the whole fit |
#' | broom | [tidy()][tidy.fracspde_fit], `glance()`, `augment()` | the whole fit |
#'
#' They have been tried at these versions:
#'
#' | package | oldest | newest |
#' |---|---|---|
#' | broom | 1.0.3 | 1.0.13 |
#' | DHARMa | | 0.4.7 |
#' | emmeans | 1.8.4 | 2.0.4 |
#' | ggeffects | 1.2.0 | 2.3.2 |
#' | insight | 0.19.0 | 1.5.4 |
#' | lmtest | | 0.9-40 |
#' | marginaleffects | | 0.32.0 |
#' | performance | 0.10.2 | 0.18.2 |
#' | visreg | | 2.7.0 |
#'
#' @section The trend:
#' The trend is the fixed effects, the smooths and the offset, with the fields and the groups at
#' zero. It needs no coordinates, and its standard errors include those of the smooths. Under a link
#' it is the response at a typical place, and not the mean over the map, which [rspde.total()]
#' gives. For values at places, use [predict()][predict.fracspde_fit].
#'
#' As for `mgcv::gam()`, a smooth with `bs = "re"` counts wherever the rows name its levels.
#' ggeffects and visreg hold it at a level that they report, and emmeans at zero.
#'
#' For [a delta model][rspde.delta] the trend is that of the whole response, zeros included. Only
#' emmeans takes one `part` instead, which it needs for counts with an offset.
#' Where its column is not given, an offset is that of the
#' column's mean.
#'
#' @section Residuals in DHARMa:
#' `DHARMa::simulateResiduals(fit)` simulates responses round one draw of the fields and effects
#' given the data, so its residuals are uniform if the model is right. It warns that it does not
#' know the class. `DHARMa::getSimulations(fit, 250)` gives those simulations for `createDHARMa()`,
#' with binomial data as counts.
#'
#' `as.matrix(simulate(fit, 250))` serves too, with binomial data as proportions. Each of its
#' columns has its own draw of the fields, which makes a posterior predictive check: the residuals
#' crowd towards the middle, and tests of their spread are misleading.
#'
#' @section Explained variance:
#' `performance::r2()` gives shares of the variance on the scale of the link: the marginal one for
#' the trend, and the conditional one for the trend, the groups and the fields. The rest is the
#' noise. For binomial data that is the variance of the link's distribution over the trials, and
#' under a log link it is `log(1 + variance / mean^2)` at the mean response. Delta models have no
#' such shares.
#'
#' @section Limits:
#' * Some functions take only the classes on their own list: `performance::compare_performance()`
#'   and its `test_*()`, and `ggeffects::ggaverage()`. Use [anova()][anova.fracspde_fit], `AIC()`
#'   and `marginaleffects::avg_predictions()`.
#' * Give the checks of performance, such as `check_overdispersion()` and `check_zeroinflation()`,
#'   the result of `performance::simulate_residuals(fit)`, and not the fit.
#' * visreg reads the formula and the data itself. It takes no delta model with two formulas, and no
#'   smooth with `type = "contrast"`. If it cannot find a variable, such as a coordinate of `sf`
#'   points, give it `data = insight::get_data(fit)`.
#' * ggeffects and visreg need a logical covariate to be a factor.
#' * The trend of [a point pattern][rspde.lgcp] is its intensity, and averages are over its points.
#'   It has no response, so DHARMa, visreg and `r2()` refuse it.
#'
#' @examplesIf requireNamespace("ggeffects", quietly = TRUE)
#' d <- data.frame(year = as.numeric(time(discoveries)), count = as.numeric(discoveries))
#' d$era <- factor(ifelse(d$year < 1930, "early", "late"))
#' fit <- rspde.fit(count ~ era, d, loc = ~year, model = rspde.matern(nu = 0.5), family = poisson())
#' ggeffects::ggpredict(fit, "era")
#' @name fracspde_packages
NULL

# marginaleffects differentiates numerically in the coefficients, so a fit may carry perturbed ones.
#' @exportS3Method marginaleffects::get_coef
get_coef.fracspde_fit <- function(model, ...) {
  model[["trend"]] %||% whole_trend(current_fit(model, "model"))$mean
}

#' @exportS3Method marginaleffects::set_coef
set_coef.fracspde_fit <- function(model, coefs, ...) {
  kept <- !is.na(model$coefficients)
  model$coefficients[kept] <- coefs[seq_len(sum(kept))]
  replace(model, "trend", list(coefs))
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.fracspde_fit <- function(model, vcov = NULL, ...) {
  fit <- current_fit(model, "model")
  if (!isFALSE(vcov)) with_covariance(whole_trend(fit), vcov, fit)$covariance
}

#' @exportS3Method marginaleffects::get_predict
get_predict.fracspde_fit <- function(model, newdata = NULL, type = "response", ...) {
  fit <- current_fit(model, "model")
  check_whole_trend(...)
  type <- check_choice(type %||% "response", c("response", "link"), "type")
  newdata <- as.data.frame(newdata %||% used_columns(fit))
  link <- trend_link(fit, newdata, list(mean = get_coef.fracspde_fit(model)))$mean
  estimate <- if (type == "link") link else inverse_link(fit)(link)
  data.frame(rowid = newdata[["rowid"]] %||% seq_along(link), estimate = estimate)
}

# The `trend` with a covariance of the user's, which may be a function of the `fit`.
with_covariance <- function(trend, vcov, fit, name = "vcov") {
  if (is.function(vcov)) vcov <- with_context(vcov(fit), paste0("`", name, "` failed"))
  if (is.null(vcov) || isTRUE(vcov)) {
    return(trend)
  }
  if (inherits(vcov, "Matrix")) vcov <- as.matrix(vcov)
  if (identical(dim(vcov), dim(fit$vcov))) vcov <- estimable(fit, t(estimable(fit, t(vcov))))
  if (!is.numeric(vcov) || !identical(dim(vcov), dim(trend$covariance))) {
    abort(
      "`", name, "` must be a matrix with ", length(trend$mean), " rows and columns, or be left ",
      "out. A fit has no robust standard errors; model the dependence by a field or a grouping."
    )
  }
  trend$covariance[] <- vcov
  trend
}

# The method of ggeffects::get_predictions().
adjusted_predictions <- function(model, data_grid, ci_level = 0.95, type = "fixed", vcov = NULL,
                                 interval = "confidence", bias_correction = FALSE, ...) {
  fit <- current_fit(model, "model")
  check_adjusted(type, interval, bias_correction)
  check_whole_trend(...)
  found <- trend_link(fit, data_grid, with_covariance(whole_trend(fit), vcov, fit))
  limits <- wald_limits(found$mean, found$se, ci_level %||% NA)
  values <- inverse_link(fit)(cbind(found$mean, limits))
  data_grid[c("predicted", "conf.low", "conf.high")] <- as.data.frame(unname(values))
  structure(data_grid, std.error = found$se)
}

check_whole_trend <- function(..., part = NULL) {
  if (!is.null(part)) {
    abort("This package gives the whole response. For a `part`, use `predict()` or `emmeans()`.")
  }
}

check_adjusted <- function(type, interval, bias_correction = FALSE) {
  if (!type[1] %in% c("fixed", "fe") || interval[1] != "confidence" || isTRUE(bias_correction)) {
    abort(
      "ggeffects gives the trend of this fit with its confidence interval, so leave out `type`, ",
      "`interval` and `bias_correction`. `predict()` includes groups, fields and new observations."
    )
  }
}
