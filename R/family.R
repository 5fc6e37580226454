# The families that have one linear predictor. docs/architecture.md lists the elements of a kind.

plain_kinds <- function(family = NULL) {
  list(
    gaussian = gaussian_kind, binomial = binomial_kind, poisson = poisson_kind, Gamma = gamma_kind,
    nbinom = nbinom_kind, tweedie = tweedie_kind, lognormal = lognormal_kind,
    student = student_kind,
    beta = beta_kind, betabinomial = betabinomial_kind, ordinal = function() ordinal_kind(family)
  )
}

# A family with a `role` is that of one predictor of a delta model, and may be `truncated`. Others
# may be `censored`, or have the formula of an extra `zero`.
plain_kind <- function(family) {
  kind <- whole <- plain_kinds(family)[[family$family]]()
  if (isTRUE(family$censored)) kind <- censored_kind(whole)
  if (!is.null(family[["zero"]])) kind <- inflated_kind(whole)
  if (isTRUE(family$truncated) && family$family == "nbinom") kind$concave <- FALSE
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
# `y - mean` does not tell it. Some families have no deviance, and some need the link `eta`.
family_moments <- function(fit, mean, eta = NULL) {
  family <- fit$family
  kind <- plain_kind(family)
  own <- at_rows(fit)
  values <- c(family_list(own), list(eta = eta, trials = fit$trials %||% 1))
  found <- plain_moments(kind, family, values, fit$y, mean)
  # A dispersion that varies acts as a weight.
  weights <- (fit$weights %||% rep(1, length(fit$y))) * dispersion_of(fit) / dispersion_of(own)
  found$deviance <- if (!is.null(found$deviance)) weights * found$deviance
  found$slope <- found$slope %||% if (is.null(kind[["mean"]])) {
    family$mu.eta(family$linkfun(mean))
  } else {
    inverse_link_slope(fit, fit, eta)
  }
  c(found, list(y = fit$y, mean = mean, weights = weights))
}

# The factor on the variance function; one where there is none.
dispersion_of <- function(fit) {
  values <- family_list(fit)
  values[["dispersion"]] %||%
    (values[["sigma.e"]] %||% values[["sdlog"]] %||% values[["scale"]] %||% 1)^2
}

quantile_residuals <- function(fit, eta) plain_kind(fit$family)$residuals(at_rows(fit), eta)

check_plain_family <- function(family) {
  kinds <- plain_kinds()
  if (is.character(family) && isTRUE(family %in% names(kinds))) family <- kinds[[family]]()$make
  if (is.function(family)) family <- with_context(family(), "`family` failed")
  family <- own_family(family)
  if (!inherits(family, "family") || !isTRUE(family$family %in% names(kinds))) {
    abort(
      "`family` must be `gaussian()`, `binomial()`, `poisson()`, `Gamma(link = \"log\")`, ",
      "`rspde.lognormal()`, `rspde.nbinom()`, `rspde.tweedie()`, `rspde.delta()`, or one of ",
      "those in `?rspde.student`."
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

# The inverse link of a fit at some `rows`, which gives the mean response. R's own clamp their
# results away from zero, and that of the logarithm is twice as slow.
inverse_link <- function(fit, rows = NULL) {
  family <- fit$family
  mean <- if (family$family != "delta") plain_kind(family)[["mean"]]
  if (!is.null(mean)) {
    values <- row_values(fit, rows$z, if (!is.null(rows)) "zero")
    return(function(eta) {
      mean(c(values, linkinv = inverse_link(list(family = base_link(family)))), eta)
    })
  }
  if (family$link == "log" || family$family == "delta") {
    return(exp)
  }
  if (family$link == "identity") identity else function(eta) family$linkinv(eta) * (eta > -Inf)
}

base_link <- function(family) new_family("binomial", family$link)

# The derivative of that.
inverse_link_slope <- function(fit, rows, eta) {
  family <- fit$family
  if (family$family != "delta" && !is.null(plain_kind(family)[["mean"]])) {
    mean <- inverse_link(fit, rows)
    return((mean(eta + 1e-5) - mean(eta - 1e-5)) / 2e-5)
  }
  if (family$link == "identity") 1 else replace(family$mu.eta(eta), which(eta == -Inf), 0)
}
