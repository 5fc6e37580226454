# Presence and density of Pacific cod: the time of a fit and its cross-validated log score, beside a
# glm without a field and mgcv's gam with a spatial smooth.
#
#   Rscript inst/bench/cod.R DATA_FOLDER [FOLDS]
#
# The folder holds pacific-cod.rds: trawl samples by Fisheries and Oceans Canada, as distributed
# with sdmTMB. Every model is estimated again in each fold.

library(fracspde)
library(mgcv)
options(fracspde.progress = FALSE)

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) == 0) stop("Give the folder that holds pacific-cod.rds.")
tows <- readRDS(file.path(arguments[1], "pacific-cod.rds"))$tows
tows$year <- factor(tows$year)
set.seed(1)
folds <- sample(rep_len(seq_len(as.integer(c(arguments[-1], 5)[1])), nrow(tows)))

effects <- c("year", "depth_scaled", "depth_scaled2")

timed <- function(code) {
  seconds <- system.time(fit <- code)[["elapsed"]]
  list(fit = fit, seconds = seconds)
}

# Each row's log score under mgcv's own densities. Like rspde.cv(), it averages over the
# uncertainty of the link.
gam_scores <- function(fit, test, y) {
  link <- predict(fit, test, se.fit = TRUE)
  nodes <- seq(-6, 6, by = 0.1)
  density <- function(node) {
    mu <- fit$family$linkinv(as.vector(link$fit + node * link$se.fit))
    if (fit$family$family == "binomial") {
      return(dbinom(y, 1, mu))
    }
    exp(ldTweedie(y, mu, p = fit$family$getTheta(TRUE), phi = fit$scale)[, 1])
  }
  log(drop(vapply(nodes, density, numeric(length(y))) %*% proportions(dnorm(nodes))))
}

# `family` makes a family, since mgcv's keep their estimates.
with_gam <- function(response, family, smooth = NULL) {
  formula <- reformulate(c(effects, smooth), response)
  fit_to <- function(rows) gam(formula, family(), rows, method = "REML")
  whole <- timed(fit_to(tows))
  scores <- numeric(nrow(tows))
  for (test in split(seq_along(folds), folds)) {
    scores[test] <- gam_scores(fit_to(tows[-test, ]), tows[test, ], tows[[response]][test])
  }
  list(seconds = whole$seconds, scores = scores)
}

with_field <- function(response, family) {
  whole <- timed(rspde.fit(reformulate(effects, response), tows, ~ X + Y, family = family))
  stopifnot(whole$fit$converged)
  print(signif(t(summary(whole$fit)$field[, 1:2]), 3))
  held <- attr(rspde.cv(whole$fit, folds, refit = TRUE), "predictions")
  list(seconds = whole$seconds, scores = held$LS[order(held$row)])
}

compare <- function(response, family, gam_family, gaussian_response) {
  cat("\n", response, "\n", sep = "")
  gaussian <- timed(rspde.fit(reformulate(effects, gaussian_response), tows, ~ X + Y))
  found <- list(
    rspde.fit = with_field(response, family),
    "no field" = with_gam(response, gam_family),
    "gam, s(X, Y)" = with_gam(response, gam_family, "s(X, Y)"),
    "gam, s(X, Y, k = 100)" = with_gam(response, gam_family, "s(X, Y, k = 100)")
  )
  row <- function(one) {
    behind <- found$rspde.fit$scores - one$scores
    c(
      "log score" = mean(one$scores), "behind rspde.fit" = mean(behind),
      "its s.e." = sd(behind) / sqrt(length(behind)), seconds = one$seconds,
      "times Gaussian" = one$seconds / gaussian$seconds
    )
  }
  print(round(t(vapply(found, row, numeric(5))), 4))
}

compare("present", binomial(), binomial, "present")
compare("density", rspde.tweedie(), tw, "log1p(density)")
