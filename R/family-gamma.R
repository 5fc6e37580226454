# Gamma data, whose weights divide the dispersion.

gamma_kind <- function() {
  glm_kind(
    make = stats::Gamma, support = "positive", censorable = TRUE, weights = "dispersion",
    block = function(start, fixed) {
      levels <- log(start$weight * c(start$variation / 2, 1e3))
      parameter_block("dispersion", "dispersion", levels[1], levels[1] - 15, levels[2])
    },
    tails = function(fit, mu, lower) {
      shape <- (fit$trials %||% 1) / fit$family.parameters[["dispersion"]]
      matrix(stats::pgamma(fit$y / mu, shape, shape, lower.tail = lower), length(mu), 2)
    },
    link_noise = function(fit, values, mu, weight) log1p(values$dispersion / weight)
  )
}
