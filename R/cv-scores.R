# Scores of predictions.

# The mean scores of the `held` rows of a fit, as a data frame of one row.
score_predictions <- function(fit, held, level) {
  error <- fit$y[held$at] - held$mean
  z <- error / held$sd
  data.frame(
    RMSE = sqrt(mean(error^2)), MAE = mean(abs(error)),
    CRPS = mean(held$sd * (z * (2 * stats::pnorm(z) - 1) + 2 * stats::dnorm(z) - 1 / sqrt(pi))),
    LS = mean(stats::dnorm(error, sd = held$sd, log = TRUE)),
    coverage = mean(abs(z) <= stats::qnorm((1 + level) / 2))
  )
}
