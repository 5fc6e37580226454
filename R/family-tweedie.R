#' @rdname rspde.nbinom
#' @order 2
#' @export
rspde.tweedie <- function(power = NULL) {
  power <- read_numbers(power, "power")
  if (!is.null(power) && !(is_number(power) && power >= 1.01 && power <= 1.99)) {
    abort("`power` must be NULL or one number from 1.01 to 1.99, not ", describe(power), ".")
  }
  new_family("tweedie", "log", c(power = unname(power)))
}

# The optimiser's parameter for the power is this multiple of it.
power_steps <- 5

# The optimiser sees the dispersion of the response in units of its mean, which hardly depends on
# the power.
tweedie_block <- function(start, fixed) {
  level <- log(start$weight * start$variation / 2) + (2 - (fixed$power %||% 0)) * log(start$unit)
  if (!is.null(fixed$power)) {
    return(parameter_block("dispersion", "dispersion", level, level - 15, level + 15))
  }
  block <- parameter_block(
    c("dispersion", "power"), "dispersion", c(level, 1.5 * power_steps),
    c(level - 15, 1.01 * power_steps), c(level + 15, 1.99 * power_steps)
  )
  block$kind[2] <- "power"
  block$transform[, 2] <- c(-log(start$unit), 1) / power_steps
  block
}

# The Poisson mixture of Gamma tails. Where the Poisson rate is large, the sum goes in strides.
tweedie_tail <- function(y, mu, dispersion, power, lower) {
  rate <- mu^(2 - power) / (dispersion * (2 - power))
  scale <- dispersion * (power - 1) * mu^(power - 1)
  stride <- pmax(floor(sqrt(rate * (power - 1)) / 2), 1)
  first <- pmax(floor(rate - 9 * sqrt(rate)), 1)
  total <- lower * exp(-rate)
  for (step in 0:max(ceiling((rate + 9 * sqrt(rate) + 20 - first) / stride))) {
    count <- first + step * stride
    tail <- stats::pgamma(y / scale, count * (2 - power) / (power - 1), lower.tail = lower)
    total <- total + stride * stats::dpois(count, rate) * tail
  }
  total
}

tweedie_kind <- function() {
  glm_kind(
    make = rspde.tweedie, support = "amounts", weights = "dispersion",
    block = tweedie_block,
    tails = function(fit, mu, lower) {
      values <- as.list(fit$family.parameters)
      at <- tweedie_tail(fit$y, mu, values$dispersion / (fit$trials %||% 1), values$power, lower)
      cbind(ifelse(fit$y == 0, 1 - lower, at), at)
    },
    surprise = function(mu, y, values) {
      mu^(2 - values$power) / (values$dispersion * (2 - values$power))
    },
    moments = function(family, values, y, mean) {
      p <- values$power
      half <- y^(2 - p) / (1 - p) / (2 - p) - y * mean^(1 - p) / (1 - p) + mean^(2 - p) / (2 - p)
      list(variance = mean^p, deviance = 2 * half)
    },
    link_noise = function(fit, values, mu, weight) {
      log1p(values$dispersion / weight * mu^(values$power - 2))
    }
  )
}
