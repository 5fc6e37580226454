# Expectation propagation on presences and sparse counts, against independent answers.
#
#   Rscript inst/bench/presences.R dense DATA_FOLDER
#   Rscript inst/bench/presences.R hemlock DATA_FOLDER
#   Rscript inst/bench/presences.R time DATA_FOLDER
#   Rscript inst/bench/presences.R orthant | groups | cells

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
sys.source(file.path(here, "../../tests/testthat/helper-families.R"), shared)
options(fracspde.progress = FALSE, width = 120)

quiet_fit <- function(...) suppressWarnings(rspde.fit(...))
fit_by <- function(name, ...) quiet_fit(..., control = list(approximation = name))
distances <- function(d) as.matrix(stats::dist(d[c("x", "y")]))

simulated <- function(count, sigma, level, family = binomial(), seed = 1) {
  set.seed(seed)
  d <- data.frame(x = stats::runif(count), y = stats::runif(count))
  field <- drop(stats::rnorm(count) %*% chol(shared$matern(distances(d), 0.5, 0.2)))
  mean <- family$linkinv(level + sigma * field)
  counts <- family$family == "poisson"
  d$z <- if (counts) stats::rpois(count, mean) else stats::rbinom(count, 1, mean)
  d
}

real_presences <- function(folder) {
  stands <- readRDS(file.path(folder, "hemlock.rds"))
  stands <- stands[order((stands$x - 600)^2 + (stands$y - 5100)^2)[seq(1, 1600, 2)], ]
  tows <- readRDS(file.path(folder, "pacific-cod.rds"))$tows
  tows <- tows[tows$year > 2013, ]
  list(
    "800 hemlock stands" = data.frame(x = stands$x, y = stands$y, z = stands$present),
    cod = data.frame(x = tows$X, y = tows$Y, z = tows$present)
  )
}

# The gap to the likelihood of a dense calculation, and what a Newton step on that would gain.
dense <- function(folder) {
  sets <- c(real_presences(folder), list(
    "simulated, common" = simulated(400, 2, 0), "simulated, rare" = simulated(400, 2, -4.5)
  ))
  of_set <- function(d) {
    fit <- quiet_fit(z ~ 1, d, ~ x + y, rspde.matern(nu = 0.5), binomial())
    density <- shared$row_densities(binomial(), NULL, d$z, 1)
    value <- function(theta) {
      K <- exp(2 * theta[2]) * shared$matern(distances(d), 0.5, exp(theta[1]))
      shared$dense_propagation(density, rep(theta[3], nrow(d)), K)$value
    }
    theta <- c(log(coef(fit, "field")[c("range", "sigma")]), coef(fit))
    there <- value(theta)
    # Along axes of one standard error, the gain is half the squared gradient.
    axes <- 0.02 * t(chol(solve(fit$run$information)))
    axes[3, ] <- axes[3, ] * fit$run$problem$transform[1]
    slopes <- apply(axes, 2, function(axis) (value(theta + axis) - there) / 0.02)
    laplace <- suppressWarnings(update(fit, control = list(approximation = "laplace")))
    c(
      rows = nrow(d), prevalence = mean(d$z), exp(theta[1:2]), logLik = fit$loglik,
      gap = fit$loglik - there, gain = sum(slopes^2) / 2, laplace = coef(laplace, "field")["sigma"],
      laplace.logLik = laplace$loglik
    )
  }
  print(t(vapply(sets, of_set, numeric(9))), digits = 4)
}

# The log-probability that a normal vector with the covariance `K` is below `upper`, by sequential
# Monte Carlo.
log_orthant <- function(upper, K, particles = 5000) {
  root <- t(chol(K))
  white <- matrix(0, particles, length(upper))
  total <- 0
  weights <- rep(1, particles)
  for (at in seq_along(upper)) {
    below <- stats::pnorm((upper[at] - drop(white %*% root[at, ])) / root[at, at])
    white[, at] <- stats::qnorm(stats::runif(particles) * pmax(below, 1e-300))
    total <- total + log(mean(weights * below))
    weights <- weights * below / mean(weights * below)
    if (mean(weights^2) > 2) {
      white <- white[sample(particles, replace = TRUE, prob = weights), ]
      weights[] <- 1
    }
  }
  total
}

orthant <- function() {
  cases <- expand.grid(rows = c(60, 120, 200), level = c(0, -2), sigma = c(1, 3))
  of_case <- function(rows, level, sigma) {
    d <- cbind(simulated(rows, sigma, level, binomial("probit")), level = level)
    model <- rspde.matern(nu = 0.5, range = 0.2, sigma = sigma)
    sign <- 2 * d$z - 1
    K <- (sigma^2 * shared$matern(distances(d), 0.5, 0.2) + diag(rows)) * outer(sign, sign)
    exact <- replicate(4, log_orthant(sign * level, K))
    found <- vapply(c(ep = "ep", laplace = "laplace"), FUN.VALUE = 0, function(name) {
      fit_by(name, z ~ 0 + offset(level), d, ~ x + y, model, binomial("probit"))$loglik
    })
    c(found - mean(exact), se = stats::sd(exact) / 2)
  }
  print(cbind(cases, t(do.call(mapply, c(of_case, cases)))), digits = 2)
}

groups <- function() {
  set.seed(1)
  g <- gl(600, 3)
  effect <- stats::rnorm(600)[g]
  responses <- list(
    binomial = stats::rbinom(1800, 1, stats::plogis(2 * effect)),
    poisson = stats::rpois(1800, 0.3 * exp(1.5 * effect - 1.125))
  )
  of_family <- function(z, family) {
    d <- data.frame(z = z, g = g)
    sd <- function(name) coef(fit_by(name, z ~ (1 | g), d, NULL, NULL, family), "random")[[1]]
    quadrature <- lme4::glmer(z ~ (1 | g), d, family, nAGQ = 25)@theta
    c(quadrature = quadrature, ep = sd("ep"), laplace = sd("laplace"))
  }
  print(mapply(of_family, responses, names(responses)), digits = 4)
}

hemlock <- function(folder) {
  stands <- readRDS(file.path(folder, "hemlock.rds"))
  test <- seq_len(nrow(stands)) %% 5 == 0
  formula <- present ~ MIN + MAX + SUP + WIP + AET + DEF
  for (name in c("ep", "laplace")) {
    time <- shared$seconds(
      fit <- fit_by(name, formula, stands[!test, ], ~ x + y, family = binomial())
    )
    link <- predict(fit, stands[test, ], se.fit = TRUE)
    p <- rowMeans(stats::plogis(link$fit + outer(link$se.fit, stats::qnorm(stats::ppoints(400)))))
    cat(sprintf(
      "%s: log score %.4f, prevalence %.4f where %.4f is seen, sigma %.2f; %.0f s\n", name,
      mean(stats::dbinom(stands$present[test], 1, p, log = TRUE)), mean(p),
      mean(stands$present[test]), coef(fit, "field")[["sigma"]], time
    ))
  }
}

# A pattern, and its counts in the same cells as Poisson data.
cells <- function() {
  for (name in c("redwood", "longleaf")) {
    points <- spatstat.geom::unmark(shared$package_data(name, "spatstat.data"))
    pattern <- suppressWarnings(rspde.lgcp(~1, points))
    d <- as.data.frame(attr(residuals(pattern), "cells"))
    d$z <- tabulate(pattern$process$cell, nrow(d))
    d$area <- spatstat.geom::area(points) / nrow(d)
    counts <- quiet_fit(z ~ offset(log(area)), d, ~ x + y, family = poisson())
    cat(name, "in", nrow(d), "cells\n")
    estimates <- function(fit) c(coef(fit), coef(fit, "field")[c("nu", "range", "sigma")])
    print(rbind(pattern = estimates(pattern), counts = estimates(counts)), digits = 4)
    writeLines(counts$concerns)
  }
}

time <- function(folder) {
  tows <- readRDS(file.path(folder, "bering-pollock.rds"))
  tows <- tows[tows$year %in% 2014:2016, ]
  sets <- c(real_presences(folder), list(
    "1500 counts of mean 30" = simulated(1500, 1, 3, poisson()),
    "6000 counts of mean 30" = simulated(6000, 1, 3, poisson()),
    "1500 counts of mean 0.3" = simulated(1500, 1, -1.7, poisson()),
    pollock = data.frame(x = tows$X, y = tows$Y, z = tows$total)
  ))
  families <- c(rep(list(binomial()), 2), rep(list(poisson()), 3), list(rspde.tweedie()))
  of_set <- function(d, family) {
    found <- vapply(c("ep", "laplace"), FUN.VALUE = numeric(2), function(name) {
      time <- shared$seconds(fit <- fit_by(name, z ~ 1, d, ~ x + y, family = family))
      c(time, fit$loglik)
    })
    c(seconds = found[[1, 1]], ratio = found[[1, 1]] / found[[1, 2]], logLik.gap = diff(found[2, ]))
  }
  print(t(mapply(of_set, sets, families)), digits = 3)
}

given <- commandArgs(TRUE)
chosen <- match.arg(given[1], c("dense", "orthant", "groups", "hemlock", "cells", "time"))
do.call(chosen, as.list(given[-1]))
