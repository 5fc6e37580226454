# Gaussian data. The core profiles their fixed effects out, and forecasts are normal.

# The least-squares fit goes into the offset, so that the core works on small residuals.
prepare_gaussian <- function(problem, decomposition) {
  y <- problem$response - problem$rows$offset
  problem$base <- qr.qty(decomposition, y)[seq_along(problem$kept)] / sqrt(length(y))
  # Rows of small weight are discounted in the scale. Large weights are capped: the field remains.
  weights <- problem$rows$weights %||% 1
  root <- sqrt(pmin(weights / stats::median(weights), 1))
  if (any(root < 1)) problem$base[] <- qr.coef(qr(root * problem$basis, tol = 0), root * y)
  sd <- sqrt(mean((root * (y - problem$basis %*% problem$base))^2))
  if (sd <= 1e-13 * max(abs(root * y))) {
    abort("The fixed effects fit the response exactly, which leaves nothing for a field.")
  }
  c(problem, list(scales = list(sd = sd, noise = sd * sqrt(stats::median(weights)))))
}

# The same for data with the identity link whose likelihood has no closed form. The core's
# tolerances suit a link without units, so it gets such data in their `unit`.
prepare_location <- function(problem, decomposition) {
  problem <- prepare_gaussian(problem, decomposition)
  unit <- problem$blocks[[1]]$unit
  problem[c("basis", "transform")] <- lapply(problem[c("basis", "transform")], `*`, unit)
  problem$base <- problem$base / unit
  limits <- problem$blocks[[1]]$limits
  counts <- if (problem$family$family == "student") problem$rows$weights
  counts <- rep_len(counts %||% 1, length(problem$use))
  problem$constant <- -log(unit) *
    sum(counts[if (is.null(limits)) TRUE else limits[, 1] == limits[, 2]])
  c(problem, list(start = list(effects = 0 * problem$base, sd = problem$scales$noise)))
}

# A power of two near the scatter of a fit's response.
response_unit <- function(fit) {
  use <- weighted_rows(fit)
  left <- qr.resid(qr(fit$x[use, , drop = FALSE]), (fit$y - (fit$offset %||% 0))[use])
  2^round(log2(max(sqrt(mean(left^2)), 1e-100)))
}

noise_block <- function(scale, start) {
  limits <- log(scale * c(1e-5, 100))
  parameter_block("sigma.e", "sigma.e", log(start), limits[1], limits[2], 1)
}

# Beside other families, Gaussian data have their fixed effects among the parameters.
gaussian_blocks <- function(problem, guess) {
  list(
    family = if (!"sigma.e" %in% names(problem$fixed)) {
      noise_block(problem$scales$noise, guess$sigma.e)
    },
    effects = if (!is.null(problem$start)) effects_block(problem)
  )
}

score_gaussian <- function(fit, held, level) {
  y <- fit$y[held$at]
  sd <- sqrt(held$se^2 + held$sigma.e^2 / (fit$weights[held$at] %||% 1))
  z <- (y - held$mean) / sd
  list(
    mean = held$mean, LS = stats::dnorm(z, log = TRUE) - log(sd),
    CRPS = sd * (z * (2 * stats::pnorm(z) - 1) + 2 * stats::dnorm(z) - 1 / sqrt(pi)),
    covered = abs(z) <= stats::qnorm((1 + level) / 2),
    shown = data.frame(mean = held$mean, se = held$se, sd = sd)
  )
}

gaussian_kind <- function() {
  list(
    # The likelihood is exact, the response is on the scale of the link, and it has a noise.
    exact = TRUE, make = stats::gaussian, links = "identity", weights = "precision",
    read = read_numeric_response, concave = TRUE, censorable = TRUE,
    prepare = function(problem, decomposition) {
      alone <- is.null(problem$blocks[[1]]$unit)
      (if (alone) prepare_gaussian else prepare_location)(problem, decomposition)
    },
    link_noise = function(fit, values, mu, weight) fit$sigma.e^2 / weight,
    blocks = gaussian_blocks, concern = function(fit, problem) NULL, score = score_gaussian,
    respond = function(fit, eta, weights) {
      eta + fit$sigma.e / sqrt(weights) * stats::rnorm(length(eta))
    },
    residuals = function(fit, eta) (fit$y - c(eta)) * sqrt(fit$weights %||% 1) / fit$sigma.e
  )
}
