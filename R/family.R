# The families that have one linear predictor. docs/architecture.md lists the elements of a kind.

plain_kinds <- function() {
  list(
    gaussian = gaussian_kind, binomial = binomial_kind, poisson = poisson_kind, Gamma = gamma_kind,
    nbinom = nbinom_kind, tweedie = tweedie_kind, lognormal = lognormal_kind
  )
}

# A family with a `role` is that of one predictor of a delta model, and may be `truncated`.
plain_kind <- function(family) {
  kind <- whole <- plain_kinds()[[family$family]]()
  if (!is.null(family$role)) kind$read <- function(rows) read_delta_part(rows, whole$read)
  if (isTRUE(family$truncated)) {
    kind$tails <- function(fit, mu, lower) {
      positive <- -expm1(-whole$surprise(mu, 0, as.list(fit$family.parameters)))
      above <- pmin(whole$tails(fit, mu, FALSE) / positive, 1)
      if (lower) 1 - above else above
    }
  }
  kind$residuals <- kind$residuals %||% function(fit, eta) {
    tail_residuals(fit, function(lower) kind$tails(fit, fit$family$linkinv(c(eta)), lower))
  }
  kind
}

# For the rows of a fit with one predictor and these means, as glm() defines them: the response `y`,
# its `mean`, the `slope` of that in the link, the prior `weights`, the `variance` over the
# dispersion, and the weighted `deviance`. `sign` is that of the deviance residual, where
# `y - mean` does not tell it.
family_moments <- function(fit, mean) {
  family <- fit$family
  moments <- plain_kind(family)$moments %||% function(family, values, y, mean) {
    list(variance = family$variance(mean), deviance = family$dev.resids(y, mean, 1))
  }
  found <- moments(family, as.list(fit$family.parameters), fit$y, mean)
  weights <- fit$weights %||% rep(1, length(fit$y))
  found$deviance <- weights * found$deviance
  found$slope <- found$slope %||% family$mu.eta(family$linkfun(mean))
  c(found, list(y = fit$y, mean = mean, weights = weights))
}

quantile_residuals <- function(fit, eta) plain_kind(fit$family)$residuals(fit, eta)

check_plain_family <- function(family) {
  kinds <- plain_kinds()
  if (is.character(family) && isTRUE(family %in% names(kinds))) family <- kinds[[family]]()$make
  if (is.function(family)) family <- with_context(family(), "`family` failed")
  if (!inherits(family, "family") || !isTRUE(family$family %in% names(kinds))) {
    abort(
      "`family` must be `gaussian()`, `binomial()`, `poisson()`, `Gamma(link = \"log\")`, ",
      "`rspde.lognormal()`, `rspde.nbinom()`, `rspde.tweedie()` or `rspde.delta()`."
    )
  }
  links <- plain_kind(family)$links
  if (!isTRUE(family$link %in% links)) {
    abort(
      "`family` has the link \"", family$link, "\", which is not available with a field. Use `",
      family$family, "(link = \"", links[1], "\")`."
    )
  }
  family
}
