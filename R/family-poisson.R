# Poisson counts.

poisson_kind <- function() {
  glm_kind(
    make = stats::poisson, support = "counts", censorable = TRUE, moments = count_moments,
    tails = function(fit, mu, lower) count_tails(stats::ppois, fit$y, lower, mu),
    surprise = function(mu, y, values) mu,
    link_noise = function(fit, values, mu, weight) log1p(1 / mu)
  )
}
