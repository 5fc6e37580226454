#' Negative binomial, Tweedie and lognormal families
#'
#' Families for [rspde.fit()], all with the log link. A negative binomial count has the variance
#' `mu + mu^2 / size`. A Tweedie response is zero or positive and continuous, with the variance
#' `dispersion * mu^power`; its dispersion is always estimated. A lognormal response is positive,
#' and its logarithm has the standard deviation `sdlog`; the link is that of its mean, not of its
#' median.
#'
#' @param size A positive number, or `NULL` to estimate it.
#' @param power A number from 1.01 to 1.99, or `NULL` to estimate it.
#' @return A family for [rspde.fit()]. `coef(fit, type = "family")` gives its parameters.
#' @examples
#' fit <- rspde.fit(catch ~ depth, subset(trawl, year == 2016), loc = ~ x + y, offset = log(swept),
#'                  model = rspde.matern(nu = 1), family = rspde.tweedie())
#' coef(fit, type = "family")
#' @order 1
#' @export
rspde.nbinom <- function(size = NULL) {
  new_family("nbinom", "log", c(size = if (!is.null(size)) check_positive(size, "size")))
}

nbinom_kind <- function() {
  glm_kind(
    make = rspde.nbinom, support = "counts", censorable = TRUE, moments = count_moments,
    block = function(start, fixed) {
      parameter_block("size", "size", max(-log(start$variation / 2), 0), log(1e-3), log(1e4))
    },
    tails = function(fit, mu, lower) {
      count_tails(stats::pnbinom, fit$y, lower, size = fit$family.parameters[["size"]], mu = mu)
    },
    surprise = function(mu, y, values) minus_log_zero(mu, values$size),
    link_noise = function(fit, values, mu, weight) log1p(1 / mu + 1 / values$size)
  )
}
