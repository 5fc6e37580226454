# Data that are not Gaussian. The core integrates their terms out by the Laplace approximation, and
# their fixed effects are among the optimiser's parameters.

# The optimiser's parameter for the Tweedie power is this multiple of it.
power_steps <- 5

read_glm_response <- function(rows) {
  if (!is.null(rows$family$role)) {
    return(read_delta_part(read_numeric_response(rows)))
  }
  if (rows$family$family == "binomial") {
    return(read_binomial(rows))
  }
  check_support(read_numeric_response(rows))
}

# The scale of a link has no units.
prepare_glm <- function(problem, decomposition) {
  check_variation(problem$response, problem$family, problem$name)
  if (problem$family$family == "binomial") {
    trials <- problem$trials
    repeats <- (problem$rows$weights %||% 1) / trials
    problem$constant <- sum(repeats * lchoose(trials, round(trials * problem$response)))
  }
  c(problem, list(
    separation = find_separation(problem), start = plain_start(problem),
    scales = list(sd = 1, noise = 1)
  ))
}

# The fixed effects of a quasi-likelihood fit without random terms, and the squared coefficient of
# `variation` that it leaves in a row of the typical `weight`.
plain_start <- function(problem) {
  y <- problem$response
  weight <- stats::median(problem$rows$weights %||% 1)
  weights <- rep_len((problem$rows$weights %||% 1) / weight, length(y))
  binary <- problem$family$family == "binomial"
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

# The terms are expected to explain some of the variation that a fit without them leaves.
glm_blocks <- function(problem, guess) {
  start <- problem$start
  fixed <- as.list(problem$fixed)
  level <- log(start$variation / 2)
  # Weights divide a dispersion.
  weighted <- log(c(start$variation / 2, 1e3) * (start$weight %||% 1))
  own <- switch(problem$family$family,
    Gamma = parameter_block("dispersion", "dispersion", weighted[1], weighted[1] - 15, weighted[2]),
    lognormal = parameter_block("sdlog", "dispersion", log(log1p(exp(level))) / 2, -12, log(30)),
    nbinom = parameter_block("size", "size", max(-level, 0), log(1e-3), log(1e4)),
    tweedie = tweedie_block(fixed$power, weighted[1], log(start$unit))
  )
  beta <- start$effects
  list(
    family = if (!any(own$name %in% names(fixed))) own,
    effects = parameter_block(problem$effects[problem$kept], "effect", beta, beta - 50, beta + 50)
  )
}

# The optimiser sees the dispersion of the response in units of its mean, which hardly depends on
# the power.
tweedie_block <- function(power, level, log_unit) {
  level <- level + (2 - (power %||% 0)) * log_unit
  if (!is.null(power)) {
    return(parameter_block("dispersion", "dispersion", level, level - 15, level + 15))
  }
  block <- parameter_block(
    c("dispersion", "power"), "dispersion", c(level, 1.5 * power_steps),
    c(level - 15, 1.01 * power_steps), c(level + 15, 1.99 * power_steps)
  )
  block$kind[2] <- "power"
  block$transform[, 2] <- c(-log_unit, 1) / power_steps
  block
}

score_glm <- function(fit, held, level) {
  score_forecasts(fit, held, level, function(values, held, ...) {
    rust("forecast", family = family_spec(fit$family, values), mean = held$mean, sd = held$se, ...)
  })
}

# Each fold has its own parameters of the family, the `values` for `forecast(values, held, ...)`.
score_forecasts <- function(fit, held, level, forecast) {
  y <- fit$y[held$at]
  trials <- fit$trials[held$at] %||% rep(1, nrow(held))
  values <- as.matrix(held[names(fit$family.parameters)])
  found <- matrix(0, 5, nrow(held), dimnames = list(c("lwr", "upr", "mean", "CRPS", "LS"), NULL))
  for (at in split(seq_along(y), rowSums(values))) {
    found[, at] <- forecast(stats::setNames(values[at[1], ], colnames(values)), held[at, ],
      y = y[at], trials = trials[at], probabilities = c(1 - level, 1 + level) / 2
    )
  }
  found <- as.data.frame(t(found))
  c(found[c("mean", "CRPS", "LS")], list(
    covered = y >= found$lwr * (1 - 1e-9) & y <= found$upr * (1 + 1e-9),
    shown = data.frame(mean = found$mean, link = held$mean, se = held$se, LS = found$LS)
  ))
}

glm_kind <- function() {
  list(
    exact = FALSE, read = read_glm_response, prepare = prepare_glm, blocks = glm_blocks,
    concern = function(fit, problem) NULL, score = score_glm, limits = response_limits,
    respond = draw_responses, residuals = quantile_residuals
  )
}
