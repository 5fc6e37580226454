#' @rdname rspde.student
#' @order 2
#' @export
rspde.beta <- function() new_family("beta", "logit")

#' @rdname rspde.student
#' @order 3
#' @export
rspde.betabinomial <- function() new_family("betabinomial", "logit")

# The cut of an end that the data do not reach is this far out, and fixed.
absent_cut <- 40

read_beta <- function(rows) {
  rows <- read_numeric_response(rows)
  advice <- "The beta family needs proportions from 0 to 1."
  refuse_rows(rows, rows$y < 0, "is negative", advice)
  refuse_rows(rows, rows$y > 1, "is above 1", paste(advice, "Divide percentages by 100."))
  seen <- 0:1 %in% rows$y[weighted_rows(rows)]
  if (all(rows$y %in% 0:1)) {
    abort("The response `", names(rows$frame)[1], "` is only 0 and 1. Use `binomial()`.")
  }
  if (any(seen)) {
    rows$family$ordered <- TRUE
    rows$family$fixed <- c(cut.0 = -absent_cut, cut.1 = absent_cut)[!seen]
  }
  rows
}

precision_block <- function(start, fixed) {
  parameter_block("precision", "precision", log(start$precision), log(1e-3), log(1e6))
}

# The probabilities of a zero, of a proportion and of a one, as columns.
beta_shares <- function(values, eta) {
  ends <- lapply(c(values$cut.0, values$cut.1), function(cut) stats::plogis(cut - c(eta)))
  if (length(ends) == 0) {
    cbind(0, rep(1, length(eta)), 0)
  } else {
    cbind(ends[[1]], ends[[2]] - ends[[1]], 1 - ends[[2]])
  }
}

beta_tails <- function(fit, mu, lower) {
  values <- as.list(fit$family.parameters)
  shares <- beta_shares(values, stats::qlogis(mu))
  inner <- stats::pbeta(
    fit$y, mu * values$precision, (1 - mu) * values$precision, lower.tail = lower
  )
  tails <- matrix(shares[, if (lower) 1 else 3] + shares[, 2] * inner, length(mu), 2)
  tails[fit$y == 0, 1] <- 1 - lower
  tails[fit$y == 1, 2] <- lower
  tails
}

beta_kind <- function() {
  glm_kind(
    make = rspde.beta, links = "logit", read = read_beta, concave = FALSE, separates = FALSE,
    block = function(start, fixed) {
      cuts <- if (isTRUE(start$ordered)) {
        parameter_block(c("cut.0", "cut.1"), "cut", start$cuts, rep(-30, 2), rep(30, 2))
      }
      merge_blocks(precision_block(start), cuts)
    },
    start = function(problem, start) {
      y <- problem$response
      ends <- c(mean(y == 0), 1 - mean(y == 1))
      cuts <- stats::qlogis(mean(y)) + stats::qlogis(pmin(pmax(ends, 1e-4), 1 - 1e-4))
      c(start, list(ordered = problem$family$ordered, cuts = cuts, precision = 10))
    },
    mean = function(values, eta) {
      shares <- beta_shares(values, eta)
      stats::plogis(eta) * shares[, 2] + shares[, 3]
    },
    tails = beta_tails,
    moments = function(family, values, y, mean) {
      mu <- stats::plogis(values$eta)
      shares <- beta_shares(values, values$eta)
      second <- shares[, 2] * (mu^2 + mu * (1 - mu) / (1 + values$precision)) + shares[, 3]
      list(variance = second - mean^2)
    },
    link_noise = function(fit, values, mu, weight) sum(trigamma(c(mu, 1 - mu) * values$precision))
  )
}

# The tails of counts that have at most `trials`, by sums of their probabilities.
betabinomial_tails <- function(fit, mu, lower) {
  precision <- rep_len(fit$family.parameters[["precision"]], length(mu))
  of_row <- function(y, trials, a, b) {
    k <- 0:trials
    p <- exp(lchoose(trials, k) + lbeta(k + a, trials - k + b) - lbeta(a, b))
    c(sum(p[(k < y) == lower]), sum(p[(k <= y) == lower]))
  }
  t(mapply(of_row, round(fit$y * fit$trials), fit$trials, mu * precision, (1 - mu) * precision))
}

# A weight that is not the trials would have to repeat a row too.
read_trials <- function(rows) {
  rows <- read_binomial(rows)
  wrong <- which(rows$weights != 0 & abs(rows$weights - rows$trials) > 1e-7)
  if (length(wrong) > 0) {
    abort(
      "`weights` can only be the trials for this family, unlike ", name_rows(rows$number[wrong]),
      ". Leave them out beside `cbind(successes, failures)`."
    )
  }
  rows
}

betabinomial_kind <- function() {
  glm_kind(
    make = rspde.betabinomial, links = "logit", weights = "trials", concave = FALSE,
    read = function(rows) {
      rows <- read_trials(rows)
      if (all(rows$trials == 1)) {
        abort("Single trials say nothing of the beta-binomial's precision. Use `binomial()`.")
      }
      rows
    },
    block = function(start, fixed) precision_block(list(precision = 10)),
    tails = betabinomial_tails,
    surprise = function(mu, y, values) -log(abs(1 - y - mu)),
    moments = function(family, values, y, mean) {
      list(
        variance = mean * (1 - mean) * (values$precision + values$trials) / (values$precision + 1)
      )
    },
    link_noise = function(fit, values, mu, weight) {
      pi^2 / 3 * mean(1 / fit$trials) + sum(trigamma(c(mu, 1 - mu) * values$precision))
    }
  )
}
