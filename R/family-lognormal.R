#' @rdname rspde.nbinom
#' @order 3
#' @export
rspde.lognormal <- function() new_family("lognormal", "log")

lognormal_kind <- function() {
  glm_kind(
    make = rspde.lognormal, support = "positive", censorable = TRUE,
    block = function(start, fixed) {
      parameter_block("sdlog", "dispersion", log(log1p(start$variation / 2)) / 2, -12, log(30))
    },
    tails = function(fit, mu, lower) {
      sdlog <- fit$family.parameters[["sdlog"]]
      matrix(stats::plnorm(fit$y / mu, -sdlog^2 / 2, sdlog, lower.tail = lower), length(mu), 2)
    },
    moments = function(family, values, y, mean) {
      error <- log(y / mean) + values$sdlog^2 / 2
      variance <- mean^2 * expm1(values$sdlog^2) / values$sdlog^2
      list(variance = variance, deviance = error^2, sign = sign(error))
    },
    link_noise = function(fit, values, mu, weight) values$sdlog^2
  )
}
