# Reasons not to trust a fit of data that are not Gaussian, each with what to try.

laplace_concerns <- function(fit, run, problem, family) {
  own <- fit$parameters$kind %in% c("size", "dispersion", "power")
  of_field <- fit
  of_field$parameters <- lapply(fit$parameters[names(fit$parameters) != "vcov"], `[`, !own)
  unseen <- unseen_latent_field(fit, run, problem, family)
  shared <- fit_concerns(of_field, NULL, problem, NULL)
  c(
    character(), separation_concern(problem$separating),
    if (is.null(unseen)) shared else c(if (!fit$converged) shared[1], unseen),
    family_concerns(fit$parameters, own), binary_concern(fit, problem)
  )
}

separation_concern <- function(effects) {
  if (!is.null(effects)) {
    paste0(
      "There is separation: the response is all zeros, or all successes, in rows that the fixed ",
      "effects single out. The estimates and standard errors of ", quoted(effects), " mean ",
      "nothing. Merge or drop those levels."
    )
  }
}

unseen_latent_field <- function(fit, run, problem, family) {
  if (!any(fit$parameters$kind %in% c("sigma", "coefficient"))) {
    return(NULL)
  }
  y <- problem$response
  weights <- problem$observed$weight %||% rep(1, fit$nobs)
  # The core takes a binomial row's weight for its trials, which it need not be.
  surplus <- if (problem$family$family == "binomial") {
    sum(lgamma(weights + 1) - lgamma(weights * y + 1) - lgamma(weights * (1 - y) + 1))
  }
  without_field <- function(effects) {
    eta <- problem$offset + drop(problem$design %*% effects)
    densities <- rust("log_density",
      family = family, y = y, mean = eta, sd = 0 * y, trials = weights
    )
    sum(densities) - sum(surplus) + problem$constant
  }
  effects <- list(run$theta[run$table$kind == "effect"], problem$blocks$effects$start)
  if (isTRUE(fit$loglik - max(vapply(effects, without_field, 0)) < least_gain)) {
    paste(
      "The data show no spatial correlation, so `sigma`, `range` and `nu` are not identified. A",
      "model without a field, such as `glm()`, fits as well."
    )
  }
}

family_concerns <- function(parameters, own) {
  advice <- c(
    size = "If it is large, the field explains all overdispersion; use `poisson()`.",
    dispersion = "The field may be taking up the noise; fix `nu` in `rspde.matern()`.",
    power = "Near 1 the data are like counts, and near 2 like `Gamma(link = \"log\")`."
  )
  doubtful <- which(own & (parameters$spread > 1.5 | !is.na(parameters$bound)))
  bound <- parameters$bound[doubtful]
  state <- ifelse(is.na(bound), "not identified by the data", paste("at its", bound, "bound"))
  kind <- parameters$kind[doubtful]
  sprintf("`%s` is %s. %s", kind, state, advice[kind])
}

# A field that is large enough to decide each outcome alone is beyond the Laplace approximation.
binary_concern <- function(fit, problem) {
  if (problem$family$family == "binomial" && all(problem$response %in% 0:1)) {
    chance <- problem$family$linkinv(fit$mode$eta)
    if (mean(abs(problem$response - chance)) < 0.12 * stats::var(problem$response)) {
      paste(
        "The field gives almost complete separation of successes from failures, so `sigma` and the",
        "fixed effects are not reliable. Give `sigma` a prior with `rspde.prior()`."
      )
    }
  }
}
