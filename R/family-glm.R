# Data that are not Gaussian. The core integrates their terms out by an approximation, and
# their fixed effects are among the optimiser's parameters.

new_family <- function(name, link, fixed = NULL) {
  functions <- stats::make.link(link)[c("linkfun", "linkinv", "mu.eta")]
  structure(
    c(list(family = name, link = link, fixed = fixed), functions),
    class = c("fracspde_family", "family")
  )
}

# The scale of a link has no units.
prepare_glm <- function(problem, kind) {
  check_variation(problem$response, problem$family, problem$name)
  if (has_trials(problem$family)) {
    trials <- problem$trials
    repeats <- (problem$rows$weights %||% 1) / trials
    problem$constant <- sum(repeats * lchoose(trials, round(trials * problem$response)))
  }
  c(problem, list(
    separation = if (kind$separates && is.null(problem$family$censored)) find_separation(problem),
    start = kind$start(problem, plain_start(problem)), scales = list(sd = 1, noise = 1)
  ))
}

# The fixed effects of a quasi-likelihood fit without random terms, and the squared coefficient of
# `variation` that it leaves in a row of the typical `weight`.
plain_start <- function(problem) {
  y <- problem$response
  weight <- stats::median(problem$rows$weights %||% 1)
  weights <- rep_len((problem$rows$weights %||% 1) / weight, length(y))
  binary <- problem$family$link != "log"
  unit <- if (binary) 1 else mean(y)
  quasi <- if (binary) stats::quasibinomial(problem$family$link) else stats::quasipoisson()
  plain <- with_context(context = "No starting values were found. Check the offset", {
    suppressWarnings(stats::glm.fit(problem$basis, y / unit, weights,
      offset = problem$rows$offset - log(unit), family = quasi, control = list(maxit = 7),
      intercept = FALSE
    ))
  })
  effects <- unname(plain$coefficients)
  mu <- plain$fitted.values
  list(
    effects = replace(effects, is.na(effects), 0), unit = unit, weight = weight,
    variation = min(max(sum(pmin(weights, 1) * (y / unit - mu)^2) / sum(mu^2), 1e-8), 10)
  )
}

# The start assumes that the terms explain half of the variation left by a fit without them.
glm_blocks <- function(problem, block) {
  family <- block(problem$start, as.list(problem$fixed))
  list(
    family = without_parameters(family, names(problem$fixed)), effects = effects_block(problem)
  )
}

# The rows that were `held` out have the values of the family's parameters.
score_forecasts <- function(fit, held, level, forecast = glm_forecast) {
  y <- fit$y[held$at]
  trials <- (fit$trials %||% if (fit$family$family == "gaussian") fit$weights)[held$at]
  values <- as.list(held[intersect(names(family_values(fit)), names(held))])
  limits <- take_rows(fit[["limits"]], held$at)
  found <- forecast(fit, held, values, limits,
    y = y, trials = trials %||% rep(1, nrow(held)), probabilities = c(1 - level, 1 + level) / 2
  )
  rownames(found) <- c("lwr", "upr", "mean", "CRPS", "LS")
  # A censored row has only its log score.
  found[c("lwr", "upr", "CRPS"), which(limits[, 1] != limits[, 2])] <- NA
  found <- as.data.frame(t(found))
  c(found[c("mean", "CRPS", "LS")], list(
    covered = y >= found$lwr * (1 - 1e-9) & y <= found$upr * (1 + 1e-9),
    shown = data.frame(mean = found$mean, link = held$mean, se = held$se, LS = found$LS)
  ))
}

# The kind of such a family, with the elements in `...` in place of the usual ones. `block(start,
# fixed)` gives its parameters.
glm_kind <- function(..., block = function(start, fixed) NULL) {
  kind <- utils::modifyList(val = list(...), list(
    exact = FALSE, links = "log", weights = "repeats", concern = function(fit, problem) NULL,
    concave = TRUE, separates = TRUE, start = function(problem, start) start,
    read = function(rows) check_support(read_numeric_response(rows), list(...)),
    prepare = function(problem, decomposition) prepare_glm(problem, kind),
    blocks = function(problem, guess) glm_blocks(problem, block),
    score = score_forecasts, limits = response_limits, respond = draw_responses
  ))
  kind
}

plain_moments <- function(kind, family, values, y, mean) {
  if (!is.null(kind$moments)) {
    return(kind$moments(family, values, y, mean))
  }
  list(variance = family$variance(mean), deviance = family$dev.resids(y, mean, 1))
}
