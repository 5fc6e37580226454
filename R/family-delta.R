#' Delta models: zero or not, and the amount if not
#'
#' A family for [rspde.fit()], also called a hurdle model. It has two linear predictors. `formula`
#' and `model` may each be a list of two; one serves for both, with separate parameters.
#'
#' A *catch* below is any positive response. With the offset \eqn{o}, the probability \eqn{p} of a
#' catch and its mean \eqn{r} are:
#'
#' | `link` | \eqn{p} | \eqn{r} |
#' |---|---|---|
#' | `"logit"` | \eqn{1 / (1 + e^{-\eta_1})} | \eqn{e^{\eta_2 + o}} |
#' | `"poisson"` | \eqn{1 - \exp(-e^{\eta_1 + o})} | \eqn{e^{\eta_1 + \eta_2 + o} / p} |
#'
#' For counts, \eqn{r} is the mean before their zeros are cut off, and the mean of a catch is
#' \eqn{r / (1 - P(0))}. The offset is the argument `offset` plus any `offset()` in either formula.
#' Weights multiply the log-density of presence, and act on the amount as for its own family.
#'
#' @section The whole response, and its parts:
#' `predict()`, `simulate()`, `fitted()`, `residuals()`, `plot()`, [rspde.total()],
#' [rspde.exceedance()] and [rspde.cv()] concern the whole response, zeros included. Its link is the
#' logarithm of its mean, with a standard error by the delta method. `coef()`, `summary()` and their
#' like list both parts, under names that start with `presence:` and `amount:`.
#'
#' `part = 1` or `2` picks one. In `predict()`, the link is then that predictor with any offset that
#' enters beside it, and the response is \eqn{p} or the mean of a catch. `type = "terms"`,
#' `ranef()`, `model.matrix()` and `anova()` of one fit need `part`. `fit$model` is a list
#' of the two models.
#'
#' Under the Poisson link, there is no `folds = "loo"`.
#'
#' @param positive The family of the amounts: `Gamma(link = "log")`, [rspde.lognormal()], or for
#'   counts `poisson()` or [rspde.nbinom()], which are truncated at zero.
#' @param link `"logit"` or `"poisson"`.
#' @return A family for [rspde.fit()].
#' @examples
#' set.seed(1)
#' d <- data.frame(x = runif(300), y = runif(300))
#' d$catch <- rbinom(300, 1, plogis(2 * sin(6 * d$x))) * rgamma(300, 3, 3 / exp(cos(5 * d$y)))
#' fit <- rspde.fit(catch ~ 1, d, ~ x + y, rspde.matern(nu = 1.5), rspde.delta())
#' coef(fit, type = "field", part = 2)
#' predict(fit, d[1:3, ], type = "response", interval = "prediction")
#' @export
rspde.delta <- function(positive = Gamma("log"), link = c("logit", "poisson")) {
  link <- check_choice(link, c("logit", "poisson"), "link")
  positive <- tryCatch(check_plain_family(positive), fracspde_error = function(e) NULL)
  if (!isTRUE(positive$family %in% c("Gamma", "lognormal", "poisson", "nbinom")) ||
    !is.null(positive[["zero"]])) {
    abort(
      "`positive` must be `Gamma(link = \"log\")`, `rspde.lognormal()`, `poisson()` or ",
      "`rspde.nbinom()`."
    )
  }
  family <- new_family("delta", "log", positive$fixed)
  family[c("link", "positive")] <- list(link, positive)
  family
}

part_names <- c("presence", "amount")

# Whether a delta family ties its two predictors together.
is_paired <- function(family) family$family == "delta" && family$link == "poisson"

# The families of the two parts, each with its `role`.
part_families <- function(family) {
  presence <- stats::binomial(if (is_paired(family)) "cloglog" else "logit")
  amount <- family$positive
  amount$truncated <- amount$family %in% c("poisson", "nbinom")
  presence$role <- "presence"
  amount$role <- "amount"
  list(presence, amount)
}

# From the two linear predictors: the logarithms of the probability of a `catch`, of the parameter
# `r` of the `amount`, and of the `mean` of a catch. Each is a list of its values and their slopes
# in both predictors.
delta_logs <- function(fit, first, second) {
  if (is_paired(fit$family)) {
    rate <- exp(pmin(pmax(first, -700), 700))
    catch <- list(ifelse(first < -30, first, log(-expm1(-rate))), rate / expm1(rate), 0)
    amount <- list(second + ifelse(first < -30, 0, first - catch[[1]]), 1 - catch[[2]], 1)
  } else {
    catch <- list(stats::plogis(first, log.p = TRUE), stats::plogis(-first), 0)
    amount <- list(second, 0, 1)
  }
  mean <- amount
  if (isTRUE(fit$parts[[2]]$family$truncated)) {
    mu <- exp(pmax(amount[[1]], -700))
    size <- as.list(fit$family.parameters)[["size"]] %||% Inf
    zero <- minus_log_zero(mu, size)
    slope <- 1 - mu / (1 + mu / size) / expm1(zero)
    mean <- list(log(mu) - log(-expm1(-zero)), slope * amount[[2]], slope)
  }
  list(catch = catch, amount = amount, mean = mean, whole = Map(`+`, catch, mean))
}

# The logarithm of the mean of the whole response, at less cost for many draws.
delta_link <- function(fit, first, second) {
  if (fit$parts[[2]]$family$truncated) {
    return(delta_logs(fit, first, second)$whole[[1]])
  }
  second + if (is_paired(fit$family)) first else stats::plogis(first, log.p = TRUE)
}

# `moments` has `mean.1`, `sd.1`, `mean.2` and `sd.2` of the predictors, and their `correlation`.
delta_forecast <- function(fit, moments, values, limits, ...) {
  rust("forecast",
    family = family_spec(fit$parts[[2]]$family, values), mean = moments$mean.2, sd = moments$sd.2,
    presence = list(
      mean = moments$mean.1, sd = moments$sd.1, correlation = moments$correlation,
      poisson = is_paired(fit$family)
    ), ...
  )
}

# `eta` has the draws of both predictors as its attribute `parts`.
draw_catches <- function(fit, eta, trials) {
  logs <- do.call(delta_logs, c(list(fit), attr(eta, "parts")))
  caught <- log(stats::runif(length(eta))) < logs$catch[[1]]
  caught * draw_responses(fit$parts[[2]], logs$amount[[1]], trials)
}

delta_residuals <- function(fit, eta) {
  logs <- lapply(do.call(delta_logs, c(list(fit), attr(eta, "parts"))), function(x) c(x[[1]]))
  p <- exp(logs$catch)
  amount_tails <- plain_kind(fit$parts[[2]]$family)$tails
  tail_residuals(fit, function(lower) {
    tails <- p * amount_tails(fit$parts[[2]], exp(logs$amount), lower) + lower * (1 - p)
    tails[fit$y == 0, ] <- cbind(1 - lower, if (lower) 1 - p else p)[fit$y == 0, ]
    tails
  })
}

delta_kind <- function() {
  list(
    exact = FALSE, respond = draw_catches, residuals = delta_residuals,
    score = function(...) score_forecasts(..., forecast = delta_forecast),
    limits = function(...) response_limits(..., forecast = delta_forecast)
  )
}

# Prefixes each part's messages with the number and the name of that part.
in_parts <- function(texts) {
  unlist(Map(sprintf, "In part %d (%s): %s", 1:2, part_names, texts), use.names = FALSE)
}
