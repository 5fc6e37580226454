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

# The result of rspde.cv() for the other families. Each fold has its own parameters of the family.
score_family <- function(fit, held, level) {
  y <- fit$y[held$at]
  trials <- fit$trials[held$at] %||% rep(1, nrow(held))
  values <- as.matrix(held[names(fit$family.parameters)])
  found <- matrix(0, 5, nrow(held), dimnames = list(c("lwr", "upr", "mean", "CRPS", "LS"), NULL))
  for (at in split(seq_along(y), rowSums(values))) {
    found[, at] <- rust("forecast",
      family = family_spec(fit$family, stats::setNames(values[at[1], ], colnames(values))),
      y = y[at], mean = held$mean[at], sd = held$se[at], trials = trials[at],
      probabilities = c(1 - level, 1 + level) / 2
    )
  }
  error <- y - found["mean", ]
  scores <- data.frame(
    RMSE = sqrt(mean(error^2)), MAE = mean(abs(error)), CRPS = mean(found["CRPS", ]),
    LS = mean(found["LS", ]),
    coverage = mean(y >= found["lwr", ] * (1 - 1e-9) & y <= found["upr", ] * (1 + 1e-9))
  )
  structure(scores, predictions = data.frame(
    row = fit$number[held$at], fold = held$fold, observed = y, mean = found["mean", ],
    link = held$mean, se = held$se, LS = found["LS", ], row.names = NULL
  ))
}
