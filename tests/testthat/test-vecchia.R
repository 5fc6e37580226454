# Vecchia's approximation by neighbours, against the exact engine at the same parameters.

tows <- transform(trawl(160), year = rep_len(1:4, 160), count = round(exp(eta / 2)))
new_tows <- transform(trawl(30, seed = 5), year = rep_len(1:5, 30))
mixed <- function() {
  rspde.matern(nu = 1, H = "estimate") + rspde.matern(nu = 0.5, time = ~year, by = ~a)
}
mixed_fit <- function(formula, ...) {
  suppressWarnings(by_vecchia(update(formula, ~ a + (1 + a | vessel)), tows, mixed(), ...))
}
gaussian_fit <- mixed_fit(z ~ 1)

test_that("with all earlier rows as neighbours it is the exact engine", {
  counted <- suppressWarnings(by_vecchia(count ~ a + (1 | vessel), tows,
    model = rspde.matern(nu = 1), family = poisson()
  ))
  for (fit in list(gaussian_fit, counted)) {
    both <- lapply(list(160, "exact"), in_form, fit = fit)
    agree <- function(f) expect_equal(f(both[[1]]), f(both[[2]]), tolerance = 1e-4)
    agree(function(x) likelihood_of(x, 0.9 * x$run$theta, gradient = TRUE))
    agree(function(x) predict(x, new_tows, se.fit = TRUE)[1:2])
    agree(leave_one_out)
    agree(ranef)
  }
})

test_that("the gradient is that of its own likelihood, with few neighbours too", {
  tows$r <- rep_len(1:2, 160)
  repeated <- rbind(tows[1:80, ], transform(tows[1:80, ], r = r + 2, z = rev(z)))
  replicated <- suppressWarnings(by_vecchia(z ~ a, repeated, rspde.matern(), repl = ~r))
  for (fit in lapply(list(gaussian_fit, replicated), in_form, 2)) {
    theta <- stored_run(fit)$table$start + 0.1
    rough <- likelihood_of(fit, theta)$value - likelihood_of(in_form(fit, "exact"), theta)$value
    expect_gt(abs(rough), 0.01)
    for (restricted in c(FALSE, TRUE)) {
      value <- function(theta) likelihood_of(fit, theta, restricted = restricted)$value
      found <- likelihood_of(fit, theta, restricted = restricted, gradient = TRUE)$gradient
      expect_slopes(found, central_differences(value, theta, 1e-5))
    }
  }
})

d <- matern_data(1000)
fit <- by_vecchia(z ~ depth, d, rspde.matern(nu = 0.5))
exact <- in_form(fit, "exact")
targets <- rbind(matern_data(60, seed = 4), d[1:5, ])

test_that("estimates, standard errors and predictions are near the exact ones", {
  best <- rspde.fit(z ~ depth, d, ~ x + y, rspde.matern(nu = 0.5))
  expect_equal(c(fit$engine, best$engine), c("vecchia", "exact"))
  expect_close(likelihood_of(exact)$value, best$loglik, 0.05)
  expect_close(fit$loglik, best$loglik, 2)
  expect_each(sqrt(diag(vcov(fit)) / diag(vcov(best))), 1, 0.03)
  expect_each(fit$parameters$se / best$parameters$se, 1, 0.2)
  found <- lapply(list(fit, exact), predict, targets, se.fit = TRUE)
  expect_each((found[[1]]$fit - found[[2]]$fit) / found[[2]]$se.fit, 0, 0.1)
  expect_each(found[[1]]$se.fit / found[[2]]$se.fit, 1, 0.01)
  left <- lapply(list(fit, exact), leave_one_out)
  expect_each(sqrt(left[[1]]$variance / left[[2]]$variance), 1, 0.03)
  expect_output(print(summary(fit)), "Vecchia's approximation, [0-9]+ neighbours")
})

test_that("the average over a large polygon rests on all the rows in it", {
  skip_if_not_installed("sf")
  half <- sf::st_sf(depth = 50, geometry = sf::st_as_sfc(sf::st_bbox(
    c(xmin = 0, ymin = 0, xmax = 1, ymax = 0.5)
  )))
  found <- lapply(list(fit, exact), function(x) predict(x, half, se.fit = TRUE)[1:2])
  expect_equal(found[[1]], found[[2]], tolerance = 1e-6)
})

test_that("a prediction depends on neither the other targets, the threads nor a handle", {
  grid <- expand.grid(x = 1:40 / 200, y = 1:40 / 200, depth = 50)
  many <- predict(fit, grid, se.fit = TRUE)[1:2]
  rust("handles", forget = TRUE)
  withr::local_options(fracspde.threads = 1)
  saved <- unserialize(serialize(fit, NULL))
  expect_equal(predict(saved, grid[c(3, 900), ], se.fit = TRUE)[1:2], lapply(many, `[`, c(3, 900)))
  expect_identical(by_vecchia(z ~ depth, d, rspde.matern(nu = 0.5))$loglik, fit$loglik)
})

test_that("draws at many sites have the mean and the variance of the predictions", {
  grid <- expand.grid(x = 1:48 / 49, y = 1:48 / 49, depth = 50)
  draws <- as.matrix(simulate(fit, 200, seed = 1, newdata = grid, type = "link"))
  found <- predict(fit, grid, se.fit = TRUE)
  expect_close(mean(((draws - found$fit) / found$se.fit)^2), 1, 0.02)
})

test_that("it takes more neighbours where they are needed, or else inducing points", {
  many <- stats::setNames(data.frame(scatter(2600)), c("x", "y"))
  many$z <- sin(4 * many$x) + cos(3 * many$y) + 1.5 * noise(2600)
  smooth <- rspde.fit(z ~ 1, many, ~ x + y, rspde.matern(nu = 2, range = 0.6, sigma = 1),
    sigma.e = 1.5
  )
  expect_equal(c(smooth$engine, smooth$form), c("vecchia", "inducing"))
  se <- function(x) predict(x, targets, se.fit = TRUE)$se.fit
  exact <- se(in_form(smooth, "exact"))
  expect_each(se(smooth) / exact, 1, 0.01)
  most <- in_form(smooth, max(neighbour_counts))
  expect_gt(max(se(most) / exact), 1.04)
  errors <- vecchia_errors(stored_run(most), fit_problem(most), most$settings)
  expect_match(inaccurate_vecchia(errors, most$form), "Vecchia's .* short")
  many$z <- sin(40 * many$x) + cos(30 * many$y) + 0.1 * noise(2600)
  rough <- rspde.fit(z ~ 1, many, ~ x + y, rspde.matern(nu = 0.5, range = 0.1), sigma.e = 0.1)
  expect_equal(c(rough$engine, rough$form), c("vecchia", "vecchia"))
})

test_that("a fit knows how far neighbours bias its intercept", {
  model <- rspde.matern(nu = 0.5, range = 0.25, sigma = 1.5)
  for (seed in 1:2) {
    withr::local_seed(seed)
    rows <- data.frame(x = runif(1200), y = runif(1200))
    field <- drop(rnorm(1200) %*% chol(exp(-8 * as.matrix(dist(rows)))))
    rows$count <- rpois(1200, exp(1.5 * field))
    exact <- rspde.fit(count ~ 1, rows, ~ x + y, model, poisson())
    problem <- fit_problem(exact)
    runs <- lapply(c(2, 8), function(count) {
      run_stage(c(stored_run(in_form(exact, count)), steps = 0L), problem, exact$settings, "last")
    })
    for (run in runs) {
      effects <- run_effects(run, problem)
      bias <- (effects$coefficients - coef(exact)) / sqrt(diag(effects$vcov))
      expect_close(effects_bias(run, problem), bias, most_effects_bias / 2)
    }
    expect_match(biased_effects(runs[[1]], problem), "`(Intercept)` too low", fixed = TRUE)
    expect_null(biased_effects(runs[[2]], problem))
  }
})

test_that("counts at new sites in time take neighbours, and have the exact engine's fit", {
  rows <- data.frame(stats::setNames(data.frame(scatter(700)), c("x", "y")), year = 1:14)
  K <- exact_matern(as.matrix(dist(rows[1:2])), 1, 0.3) * 0.7^as.matrix(dist(rows$year))
  rows$count <- withr::with_seed(1, rpois(700, exp(1 + drop(crossprod(chol(K), noise(700))))))
  model <- rspde.matern(nu = 1, time = ~year)
  near <- by_vecchia(count ~ 1, rows, model, family = poisson())
  exact <- rspde.fit(count ~ 1, rows, ~ x + y, model, poisson())
  expect_equal(c(near$form, exact$form), c("vecchia", "exact"))
  expect_close(c(logLik(near)), c(logLik(exact)), 1)
  tables <- lapply(list(near, exact), function(x) summary(x)$field[c("range", "sigma", "rho"), ])
  expect_each((tables[[1]][, 1] - tables[[2]][, 1]) / tables[[2]][, 2], 0, 0.5)
  expect_each(tables[[1]][, 2] / tables[[2]][, 2], 1, 0.1)
  new <- data.frame(x = 1:9 / 10, y = 0.5, year = 7:15)
  expect_each(predict(near, new, TRUE)$se.fit / predict(exact, new, TRUE)$se.fit, 1, 0.03)
})

test_that("amounts along a track, each at its own time, take neighbours by default", {
  hour <- 1:4000
  track <- data.frame(hour = hour, x = sin(hour / 50), y = cos(hour / 73))
  mean <- exp(sin(3 * track$x + hour / 400) * cos(2 * track$y))
  track$amount <- withr::with_seed(1, rgamma(4000, 50, 50 / mean))
  model <- rspde.matern(nu = 1, time = ~hour)
  fit <- silently(rspde.fit(amount ~ 1, track, ~ x + y, model, Gamma("log")))
  expect_equal(c(fit$engine, fit$form), c("vecchia", "vecchia"))
  expect_lt(sd(predict(fit) - log(mean)), 0.5 * sd(log(track$amount / mean)))
})

test_that("what it cannot fit is refused", {
  refused <- function(pattern, ...) expect_refusal(by_vecchia(count ~ 1, tows, ...), pattern)
  refused("cannot fit a field with parameters that vary", rspde.matern(sigma = ~x))
  clocks <- rspde.matern(time = ~year) + rspde.matern(time = ~ I(year %% 2))
  refused("different times", clocks, family = rspde.delta(link = "poisson"))
  control <- list(engine = "vecchia", tiles = 2)
  expect_refusal(rspde.fit(z ~ 1, d, ~ x + y, control = control), "`tiles`")
})
