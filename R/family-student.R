#' Student, beta, beta-binomial, ordinal and zero-inflated families
#'
#' Further families for [rspde.fit()]. `coef(fit, type = "family")` gives their parameters.
#'
#' * `rspde.student()`: `(y - mu) / scale` is Student's t with `df` degrees of freedom. Outliers
#'   then hardly move the field.
#' * `rspde.beta()`: proportions with the shapes `mu * precision` and `(1 - mu) * precision`, and
#'   the logit link. If the data have zeros or ones it is Kubinec's ordered beta, in which a zero, a
#'   proportion and a one are ordered categories with the cuts `cut.0` and `cut.1`. The mean
#'   response then includes the zeros and the ones.
#' * `rspde.betabinomial()`: successes whose probability has that beta distribution. They are given
#'   as for `binomial()`.
#' * `rspde.ordinal()`: an ordered factor, which is at most its `k`th level if the linear predictor
#'   plus the link's noise is below the `k`th cut. The intercept stays among the fixed effects and
#'   the first cut is zero, so the cuts of [MASS::polr()] are these less the intercept. The mean
#'   response is the mean number of the level, and `predict(type = "probs")` gives the probability
#'   of each.
#' * `rspde.zeroinflated()`: a `family` with an extra zero. `zero` is the probability of that at the
#'   mean of its covariates, and `coef(fit, type = "zero")` gives the effects on its logit. The link
#'   is that of the `family`, and the mean response includes the extra zeros.
#'
#' A weight repeats a row, unless it is the trials or belongs to the `family` with an extra zero.
#'
#' @section Censoring:
#' A [survival::Surv()] response is censored on the left, on the right or in intervals, for
#' Gaussian, lognormal, Gamma, Student, Poisson and negative binomial data. As in that package, a
#' response that is censored on the right is above its limit, and one on the left is at or below it.
#' A value under a detection limit is `Surv(limit, detected, type = "left")`. Predictions and draws
#' are of the uncensored response. Response residuals take a censored one at its limit.
#'
#' @section Other packages' families:
#' Those of mgcv, MASS, glmmTMB and sdmTMB are taken wherever one of ours is the same model: `nb()`,
#' `negbin()`, `negative.binomial()`, `nbinom2()`, `tw()`, `Tweedie()`, `tweedie()`, `scat()`,
#' `t_family()`, `student()`, `betar()`, `beta_family()`, `Beta()`, `ordbeta()`, `betabinomial()`,
#' `ocat()`, and sdmTMB's `lognormal()` and its deltas.
#'
#' @param df A positive number, or `NULL` to estimate it.
#' @param link `"logit"`, `"probit"` or `"cloglog"`.
#' @param family `poisson()`, [rspde.nbinom()], [rspde.tweedie()], `binomial()` or
#'   `rspde.betabinomial()`.
#' @param formula A one-sided formula of fixed effects for the logit of the extra zero.
#' @return A family for [rspde.fit()].
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, ~year, rspde.matern(nu = 0.5), rspde.student(df = 4))
#' coef(fit, type = "family")
#' d$level <- cut(d$flow, c(0, 800, 1000, Inf), c("low", "usual", "high"), ordered_result = TRUE)
#' fit <- rspde.fit(level ~ 1, d, ~year, rspde.matern(nu = 0.5), rspde.ordinal())
#' predict(fit, data.frame(year = c(1880, 1940)), type = "probs")
#' @order 1
#' @export
rspde.student <- function(df = NULL) {
  new_family("student", "identity", c(df = if (!is.null(df)) check_positive(df, "df")))
}

student_block <- function(start, fixed) {
  merge_blocks(
    parameter_block(
      "scale", "dispersion", log(start$sd / 2), log(start$sd) - 12, log(start$sd) + 5
    ),
    parameter_block("df", "df", log(8), log(1), log(200))
  )
}

student_kind <- function() {
  glm_kind(
    make = rspde.student, links = "identity", read = read_numeric_response, concave = FALSE,
    prepare = prepare_location, block = student_block, censorable = TRUE,
    tails = function(fit, mu, lower) {
      values <- as.list(fit$family.parameters)
      matrix(stats::pt((fit$y - mu) / values$scale, values$df, lower.tail = lower), length(mu), 2)
    },
    moments = function(family, values, y, mean) {
      deviance <- values$scale^2 * (values$df + 1) *
        log1p(((y - mean) / values$scale)^2 / values$df)
      list(variance = values$df / pmax(values$df - 2, 0), deviance = deviance)
    },
    link_noise = function(fit, values, mu, weight) {
      values$scale^2 * values$df / max(values$df - 2, 0)
    }
  )
}
