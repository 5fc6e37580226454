# Families with an extra zero.

# The kind of a family with an extra zero, from that of the `whole` one.
inflated_kind <- function(whole) {
  utils::modifyList(whole, list(
    concave = FALSE, censorable = FALSE,
    read = function(rows) {
      rows <- if (whole$weights == "trials") read_trials(rows) else whole$read(rows)
      if (!any(rows$y == 0, na.rm = TRUE) || (whole$weights == "trials" && all(rows$trials == 1))) {
        abort(
          "The response `", names(rows$frame)[1], "` has no zeros, or only single trials, and so ",
          "says nothing of an extra zero. Use the `family` alone."
        )
      }
      rows
    },
    blocks = function(problem, guess) {
      blocks <- whole$blocks(problem, guess)
      start <- stats::qlogis(max(mean(problem$response == 0) / 3, 0.01))
      zero <- parameter_block("zero", "probability", start, -12, 12)
      replace(blocks, "family", list(merge_blocks(blocks$family, zero)))
    },
    mean = function(values, eta) (1 - values$zero) * values$linkinv(eta),
    tails = function(fit, mu, lower) {
      zero <- fit$family.parameters[["zero"]]
      tails <- (1 - zero) * whole$tails(fit, mu, lower) + zero * lower
      tails[fit$y == 0, 1] <- 1 - lower
      tails
    },
    moments = function(family, values, y, mean) {
      mu <- mean / (1 - values$zero)
      own <- plain_moments(whole, family, values, y, mu)$variance
      extra <- values$zero * mu^2 * values$trials / (values$dispersion %||% 1)
      list(variance = (1 - values$zero) * (own + extra))
    }
  ))
}
