# The search ends at the maximum, whatever the design, the units and the weights.

# Sites in two dimensions, and the `scales` at which they have neighbours.
draw_design <- function(kind, n) {
  clusters <- function(count, side) {
    scatter <- function(n) matrix(runif(2 * n), n)
    scatter(count)[rep_len(seq_len(count), n), ] + side * scatter(n)
  }
  along <- runif(n)
  switch(kind,
    scattered = list(loc = clusters(n, 0), scales = c(0.1, 0.6)),
    plots = list(loc = clusters(6, 1e-4), scales = c(2e-5, 1e-4)),
    villages = list(loc = clusters(n / 5, 2e-3), scales = c(1e-3, 0.5)),
    tracks = list(loc = clusters(4, 0) + 0.02 * cbind(along, along^2), scales = c(1e-3, 1e-2))
  )
}

draw_response <- function(family, eta, weights) {
  n <- length(eta)
  switch(family$family,
    gaussian = eta + rnorm(n, sd = runif(1, 0.1, 0.6) * sqrt(weights[1] / weights)),
    binomial = rbinom(n, 8, plogis(eta)) / 8,
    poisson = rpois(n, exp(1 + eta)),
    nbinom = rnbinom(n, 5, mu = exp(2 + eta)),
    Gamma = rgamma(n, 6 * weights / weights[1], 6 * weights / weights[1] / exp(eta)),
    tweedie = random_tweedie(exp(eta), 0.5 * weights[1] / weights, 1.5)
  )
}

# The gain of a free fit over one with the true field, for a random design, family and units.
gain_over_truth <- function(seed, n = 120) {
  withr::local_seed(seed)
  families <- c(list(gaussian(), gaussian()), test_families[-(2:3)])
  family <- families[[1 + seed %% length(families)]]
  design <- draw_design(c("scattered", "plots", "villages", "tracks")[1 + seed %% 4], n)
  unit <- 10^runif(1, -3, 6)
  truth <- list(
    nu = exp(runif(1, log(0.4), log(2))), sigma = runif(1, 0.7, 1.3),
    range = unit * exp(runif(1, log(design$scales[1]), log(design$scales[2])))
  )
  d <- data.frame(x = unit * design$loc[, 1], y = unit * design$loc[, 2], o = runif(n))
  covariance <- do.call(exact_matern, c(list(as.matrix(dist(d[1:2]))), truth)) + diag(1e-9, n)
  continuous <- family$family %in% c("gaussian", "Gamma", "tweedie")
  d$w <- if (continuous) 10^runif(1, -4, 4) * exp(rnorm(n) / 2) else 1
  if (family$family == "binomial") d$w <- 8
  d$z <- draw_response(family, d$o + drop(crossprod(chol(covariance), rnorm(n))), d$w)
  if (continuous && family$link == "log") d$z <- d$z * 10^runif(1, -4, 4)
  loglik <- function(model) {
    logLik(silently(rspde.fit(z ~ offset(o), d, ~ x + y, model, family, weights = d$w)))[1]
  }
  # Half of the fits are told the smoothness, as users of other packages tell them.
  loglik(rspde.matern(nu = if (runif(1) < 0.5) truth$nu)) - loglik(do.call(rspde.matern, truth))
}

test_that("a fit is at least as likely as the true field, in any design and family", {
  expect_gt(min(vapply(1:28, gain_over_truth, 0)), -0.01)
})

test_that("small plots far apart give their own range, by either engine and in time", {
  d <- withr::with_seed(1, {
    loc <- 3e6 * scatter(10)[rep(1:10, each = 40), ] + 100 * scatter(400, seed = 2)
    covariance <- exact_matern(as.matrix(dist(loc)), 0.8, 40) + diag(0.04, 400)
    data.frame(x = loc[, 1], y = loc[, 2], z = drop(crossprod(chol(covariance), rnorm(400))))
  })
  truth <- dense_loglik(d$z, covariance)
  d$year <- rep(1:2, each = 200)
  fits <- silently(list(
    rspde.fit(z ~ 1, d, ~ x + y),
    rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(nu = 0.8), control = list(engine = "mesh")),
    rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(nu = 0.8, time = ~year, dynamics = "iid"))
  ))
  for (fit in fits) {
    expect_gt(logLik(fit), truth)
    expect_close(log(coef(fit, "field")[["range"]]), log(40), 0.4)
  }
})

test_that("a constant weight rescales the dispersion, and changes nothing else", {
  tows <- subset(fracspde::trawl, year == 2016)
  fit <- function(weight, family) {
    rows <- cbind(tows, w = weight)[tows$catch > 0 | family$family == "tweedie", ]
    silently(rspde.fit(catch ~ depth + offset(log(swept)), rows, ~ x + y, rspde.matern(nu = 1),
      family = family, weights = rows$w
    ))
  }
  for (family in list(rspde.tweedie(), rspde.tweedie(1.3), Gamma("log"))) {
    plain <- fit(1, family)
    for (weight in c(130, 1e-5, 1e7)) {
      weighted <- fit(weight, family)
      expect_close(logLik(weighted), logLik(plain), 1e-4)
      expect_close(coef(weighted), coef(plain), 1e-4)
      ratio <- coef(weighted, "family")[[1]] / coef(plain, "family")[[1]]
      expect_close(ratio / weight, 1, 1e-4)
    }
  }
})

test_that("wild rows of next to no weight do not move the search", {
  d <- matern_data(100)
  d$w <- rep(c(1e-20, 1), c(3, 97))
  d$z[1:3] <- 1e9 * c(-1, 2, 1)
  field <- function(rows) {
    coef(rspde.fit(z ~ depth, rows, ~ x + y, sigma.e = 0.3, weights = rows$w), "field")[1:3]
  }
  expect_close(log(field(d)), log(field(d[-(1:3), ])), 0.05)
})

test_that("smooths that share a variable reach the maximum of gam()", {
  skip_if_not_installed("mgcv")
  formula <- y ~ s(x) + s(z) + t2(x, z, k = 4)
  for (seed in c(1, 5, 7, 12)) {
    d <- withr::with_seed(seed, {
      x <- runif(240)
      z <- runif(240)
      data.frame(x, z, y = 1.8 * sin(6 * x) + cos(4 * z) + rnorm(240, sd = 0.85))
    })
    ours <- silently(rspde.fit(formula, d, model = NULL, REML = TRUE))
    expect_gt(logLik(ours), -mgcv::gam(formula, data = d, method = "REML")$gcv.ubre - 0.01)
  }
})

test_that("`nu` at its bound is called undetermined only where the likelihood is flat", {
  loc <- scatter(150)
  wave <- data.frame(x = loc[, 1], y = loc[, 2], z = sin(5 * loc[, 1]) * cos(4 * loc[, 2]))
  flat <- vapply(c(0.3, 0.003), function(sd) {
    d <- transform(wave, z = z + sd * noise(150))
    free <- silently(rspde.fit(z ~ 1, d, ~ x + y))
    held <- silently(rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(nu = 2)))
    expect_match(free$concerns, "`nu` is at its upper bound", all = FALSE)
    said <- any(grepl("do not determine it, and predictions hardly", free$concerns))
    expect_identical(said, logLik(free)[1] - logLik(held)[1] < 2)
    if (said) expect_lt(max(abs(fitted(free) - fitted(held))), sd / 2)
    said
  }, NA)
  expect_identical(flat, c(TRUE, FALSE))
})
