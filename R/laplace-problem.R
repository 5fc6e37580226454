# The numbers and the parameters that the Laplace approximation fits.
#
# After those of the fields, `theta` holds the parameters of the family and then the fixed effects,
# as the coefficients of orthogonal columns of unit size.

# The optimiser's parameter for the Tweedie power is this multiple of it.
power_steps <- 5

# Completes what fit_problem() began.
laplace_problem <- function(problem, rows) {
  use <- problem$use
  y <- rows$y[use]
  family <- rows$family
  check_variation(y, family, names(rows$frame)[1])
  problem$least_squares[] <- problem$data[, 1] <- 0
  problem <- c(problem, list(
    family = family, response = y, offset = rows$offset[use] %||% numeric(length(use)),
    design = problem$data[, -1, drop = FALSE] * sqrt(length(use)), constant = 0,
    separating = separating_effects(y, problem, family)
  ))
  if (family$family == "binomial") {
    trials <- rows$trials[use]
    repeats <- (problem$observed$weight %||% 1) / trials
    problem$constant <- sum(repeats * lchoose(trials, round(trials * y)))
  }
  problem$blocks <- laplace_blocks(problem)
  problem
}

# The fixed effects and the dispersion of a quasi-likelihood fit without a field.
plain_start <- function(problem) {
  y <- problem$response
  binary <- problem$family$family == "binomial"
  unit <- if (binary) 1 else mean(y)
  quasi <- if (binary) stats::quasibinomial(problem$family$link) else stats::quasipoisson()
  plain <- with_context(context = "No starting values were found. Check the offset", {
    suppressWarnings(stats::glm.fit(problem$design, y / unit, problem$observed$weight,
      offset = problem$offset - log(unit), family = quasi, control = list(maxit = 7),
      intercept = FALSE
    ))
  })
  effects <- unname(plain$coefficients)
  mu <- plain$fitted.values
  list(
    effects = replace(effects, is.na(effects), 0), unit = unit,
    variation = min(max(sum((y / unit - mu)^2) / sum(mu^2), 1e-8), 10)
  )
}

# The field is expected to explain some of the variation that a fit without it leaves.
laplace_blocks <- function(problem) {
  start <- plain_start(problem)
  family <- problem$family
  level <- log(start$variation / 2)
  own <- switch(family$family,
    Gamma = parameter_block("dispersion", "dispersion", level, level - 15, log(1e3)),
    nbinom = if (is.null(family$fixed)) {
      parameter_block("size", "size", max(-level, 0), log(1e-3), log(1e4))
    },
    tweedie = tweedie_block(family$fixed, level, log(start$unit))
  )
  beta <- start$effects
  names <- problem$effects[problem$kept]
  list(family = own, effects = parameter_block(names, "effect", beta, beta - 50, beta + 50))
}

# The optimiser sees the dispersion of the response in units of its mean, which hardly depends on
# the power.
tweedie_block <- function(power, level, log_unit) {
  level <- level + (2 - (unname(power) %||% 0)) * log_unit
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

# The arguments that the core's Laplace operations share, but for the model and `theta`.
laplace_arguments <- function(problem, subgrid, accuracy, family = NULL) {
  own <- problem$blocks$family$transform
  design <- if (!is.null(own)) rbind(own, 0)[1:2, , drop = FALSE]
  c(problem[c("observed", "response", "offset", "design")], list(
    family = family %||% family_spec(problem$family, design = design), subgrid = subgrid,
    accuracy = accuracy
  ))
}
