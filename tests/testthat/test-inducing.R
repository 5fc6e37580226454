# Vecchia's approximation by inducing points, against the exact engine at the same parameters.

# A fit with this many points for each field that has any, in patches of this many rows.
with_points <- function(fit, count, members = 16) {
  run <- stored_run(fit)
  problem <- fit_problem(fit)
  size <- inducing_sizes(run, problem$rows, count)[[1]]
  in_form(fit, inducing_form(run, problem, replace(size, "members", members)))
}

expect_as_exact <- function(fit, new, tolerance) {
  agree <- function(f) expect_equal(f(fit), f(in_form(fit, "exact")), tolerance = tolerance)
  theta <- 0.9 * fit$run$theta
  agree(function(x) likelihood_of(x, theta)$value)
  agree(function(x) {
    rust("derivatives", model = run_model(stored_run(x), fit_problem(x)), theta = theta)
  })
  agree(function(x) predict(x, new, se.fit = TRUE)[1:2])
  agree(leave_one_out)
}

# Some predictions are as near to the exact ones as the check of a fit promises.
expect_within_aims <- function(found) {
  gaps <- (found[[1]]$fit - found[[2]]$fit) / found[[2]]$se.fit
  expect_lt(mean(gaps^2) / 2, error_limits["inducing.aim", "distance"])
  expect_each(found[[1]]$se.fit / found[[2]]$se.fit, 1, error_limits["inducing.aim", "se"])
}

tows <- transform(trawl(120), count = round(exp(eta / 2)))
stations <- transform(tows, x = x[1:30], y = y[1:30], year = rep(c(1, 2, 3, 5), each = 30))
new_tows <- transform(trawl(30, seed = 5), year = rep_len(1:6, 30))
fit_tows <- function(...) suppressWarnings(quietly(rspde.fit(..., loc = ~ x + y)))

test_that("one patch has the exact covariance, however few the points", {
  model <- rspde.matern(H = "estimate") + rspde.matern(nu = 0.5, by = ~a)
  for (family in list(gaussian(), rspde.nbinom())) {
    fit <- fit_tows(count ~ a + (1 | vessel), tows, model, family)
    expect_as_exact(with_points(fit, 7, 120), tows[1:9, ], 1e-4)
  }
})

test_that("so have points that are conditioned on all earlier ones", {
  local_constant("dense_points", 0)
  local_constant("point_neighbours", 30)
  model <- rspde.matern(H = "estimate") + rspde.matern(nu = 0.5, by = ~a)
  for (family in list(gaussian(), rspde.nbinom())) {
    fit <- with_points(fit_tows(count ~ a + (1 | vessel), stations, model, family), 30, 8)
    expect_true(form_size(fit$form)$conditioned)
    expect_as_exact(fit, transform(stations[1:12, ], vessel = rev(vessel)), 1e-4)
  }
})

test_that("points that are conditioned on a few give nearly the dense fit, far away too", {
  d <- transform(trawl(3000), count = round(exp(eta / 2)))
  dense <- with_points(fit_tows(count ~ a + (1 | vessel), d, family = poisson()), 900)
  local_constant("dense_points", 0)
  sparse <- with_points(dense, 900)
  gap <- likelihood_of(sparse, dense$run$theta)$value - likelihood_of(dense, dense$run$theta)$value
  expect_true(gap != 0 && abs(gap) < 0.2)
  new <- transform(trawl(200, seed = 5), x = 3 * x - 1)
  found <- lapply(list(sparse, dense), predict, new, se.fit = TRUE)
  expect_close((found[[1]]$fit - found[[2]]$fit) / found[[2]]$se.fit, numeric(200), 0.1)
  expect_each(found[[1]]$se.fit / found[[2]]$se.fit, 1, 0.02)
})

test_that("a point at each station has the exact covariance, with every kind of time", {
  for (dynamics in c("iid", "ar1", "rw")) {
    model <- rspde.matern(nu = 0.5) + rspde.matern(nu = 1, time = ~year, dynamics = dynamics)
    fit <- fit_tows(count ~ a + (1 | vessel), stations, model, poisson())
    expect_as_exact(with_points(fit, 30, 8), transform(stations[1:12, ], year = 1:6), 1e-4)
  }
})

test_that("the sites of each time keep the exact covariance of two times in a row", {
  moved <- transform(stations, x = x + noise(120) / 300)[-c(3, 40, 41), ]
  for (dynamics in c("ar1", "rw")) {
    model <- rspde.matern(nu = 0.5, time = ~year, dynamics = dynamics, by = ~a)
    fit <- with_points(fit_tows(count ~ (1 | vessel), subset(moved, year > 2), model, poisson()), 4)
    expect_equal(form_size(fit$form)[c("points", "sites")], list(points = 0, sites = 30))
    expect_as_exact(fit, transform(subset(moved, year == 5), year = 5:7), 1e-4)
  }
})

# Each year has its own sites, round the same 150 stations.
survey_years <- function(years, seed) {
  withr::local_seed(seed)
  d <- data.frame(x = runif(150), y = runif(150), year = rep(seq_len(years), each = 150))
  d[1:2] <- d[1:2] + rnorm(2 * nrow(d), sd = 0.005)
  draw <- function(at) drop(rnorm(length(at)) %*% chol(exp(-5 * as.matrix(dist(d[at, 1:2])))))
  d$eta <- draw(seq_len(nrow(d))) + 0.7 * unlist(lapply(split(seq_len(nrow(d)), d$year), draw))
  cbind(d, count = rpois(nrow(d), exp(d$eta)))
}
d <- survey_years(5, 1)
held <- d[seq(5, 750, 25), ]
d <- d[-seq(5, 750, 25), ]
yearly <- rspde.matern(nu = 0.5) +
  rspde.matern(time = ~year, dynamics = "iid", share = c("nu", "range"))
fit <- by_vecchia(count ~ 1, d, yearly, poisson())

test_that("a survey has nearly the exact estimates, standard errors and predictions", {
  best <- rspde.fit(count ~ 1, d, ~ x + y, yearly, poisson())
  expect_equal(c(fit$form, best$form), c("inducing", "exact"))
  expect_close(likelihood_of(in_form(fit, "exact"))$value, likelihood_of(best)$value, 0.05)
  expect_close(fit$loglik, best$loglik, 0.002 * nrow(d))
  expect_each(sqrt(vcov(fit) / vcov(best)), 1, 0.05)
  expect_each(fit$parameters$se / best$parameters$se, 1, 0.05)
  targets <- rbind(held, d[1:9, ], transform(d[1:9, ], x = x + 0.002), transform(held, year = 6))
  expect_within_aims(lapply(list(fit, in_form(fit, "exact")), predict, targets, se.fit = TRUE))
  expect_output(print(summary(fit)), "Vecchia's approximation, [0-9]+ inducing points")
})

test_that("probes correct a coarse run's Hessian, or a wrong one, to that of differences", {
  run <- stored_run(fit)
  problem <- fit_problem(fit)
  errors <- function(run) sqrt(diag(solve(run$information)))
  few <- c(stored_run(with_points(fit, 12)), steps = 0L)
  coarse <- run_stage(few, problem, fit$settings, "rough", induced_tolerance)
  guided <- precedent_memory(coarse, problem, fit$settings, saving = 1)(coarse)$precedent
  moved <- run$table$kind != "effect"
  distortion <- diag(ifelse(moved, c(2, 0.6), 1)[seq_along(moved)])
  wrong <- replace(guided, "curvature", list(distortion %*% guided$curvature %*% distortion))
  expect_gt(max(abs(errors(coarse) / errors(run) - 1)), 0.1)
  for (precedent in list(guided, wrong)) {
    given <- list(precedent = precedent, steps = 0L)
    first <- c(replace(run, "theta", coarse["theta"]), given)
    last <- run_stage(first, problem, fit$settings, "last")
    found <- run_stage(c(last, given["precedent"]), problem, fit$settings, "finish")
    expect_close(found$loglik, fit$loglik, 0.005)
    expect_each(errors(found) / errors(run), 1, 0.05)
  }
})

test_that("responses that share their sites have those as the points of independent times", {
  some <- transform(subset(d, year < 3), more = count %/% 2 + (x > y), less = pmin(count, 2))
  model <- rspde.matern(nu = 0.5, time = ~year, dynamics = "iid", loadings = 2)
  formulas <- list(count = count ~ 1, more = more ~ 1, less = less ~ 1)
  local_constant("exact_time_rows", 200)
  found <- lapply(c("vecchia", "exact"), function(engine) {
    fit_tows(formulas, some, model, poisson(), control = list(engine = engine, tolerance = 1e-6))
  })
  expect_equal(form_size(found[[1]]$joint$form)$sites, 144)
  expect_close(found[[1]]$loglik, found[[2]]$loglik, 0.01)
  expect_close(rspde.loadings(found[[1]]), rspde.loadings(found[[2]]), 0.02)
  expect_identical(rspde.loadings(found[[1]])[[1, 2]], 0)
  expect_within_aims(lapply(found, predict, subset(held, year < 3), part = "more", se.fit = TRUE))
})

test_that("independent times meet a lasting field in sparse blocks, and stay exact", {
  fixed <- transform(survey_years(3, 2), x = x[1:150], y = y[1:150])
  fit <- fit_tows(count ~ factor(year) + x, fixed[-c(7, 200), ], yearly, poisson())
  size <- list(points = c(150, 0), whole = c(FALSE, FALSE), sites = c(0, 150), members = 6)
  form <- inducing_form(stored_run(fit), fit_problem(fit), size)
  expect_as_exact(in_form(fit, form), fixed[c(1:5, 160:164), ], 1e-4)
})

test_that("a pilot on some times leads a fit with factors to the exact engine's maximum", {
  some <- withr::with_seed(3, transform(subset(survey_years(6, 3), x < 0.35),
    more = rpois(length(eta), exp(1 + eta / 2)), less = rpois(length(eta), exp(1 - eta / 3))
  ))
  model <- rspde.matern(nu = 0.5, time = ~year, dynamics = "iid", loadings = 1)
  formulas <- sapply(c("count", "more", "less"), reformulate, termlabels = "0 + factor(year)")
  local_constant("pilot_times", 2)
  local_constant("pilot_time_size", 1)
  piloted <- NULL
  plain <- pilot_time_rows
  local_constant("pilot_time_rows", function(...) piloted <<- c(piloted, plain(...)))
  found <- lapply(c("exact", "vecchia"), function(engine) {
    fit_tows(formulas, some, model, poisson(), control = list(engine = engine))
  })
  expect_equal(length(piloted), nrow(some), tolerance = 0.1)
  expect_close(found[[2]]$loglik, found[[1]]$loglik, 0.02)
  expect_close(coef(found[[2]]), coef(found[[1]]), 0.02)
  expect_each(sqrt(diag(vcov(found[[2]])) / diag(vcov(found[[1]]))), 1, 0.05)
  expect_each(found[[2]]$parameters$se / found[[1]]$parameters$se, 1, 0.1)
})

test_that("a fit warns if it has no Hessian for its standard errors", {
  run <- stored_run(fit)
  problem <- fit_problem(fit)
  finish <- function(theta) {
    settings <- replace(fit$settings, "control", list(list(maxit = 1, tolerance = 1e10)))
    given <- list(theta = theta, steps = 0L)
    run_stage(replace(run, names(given), given), problem, settings, "finish")
  }
  expect_length(fit_concerns(fit, finish(run$theta), problem, FALSE), 0)
  # The likelihood is convex in the logarithm of a small variance.
  faint <- finish(run$theta - 5 * (run$table$kind == "sigma"))
  expect_match(fit_concerns(fit, faint, problem, FALSE), "not negative definite")
})

test_that("few points adjust the intervals of a costly fit as its own do", {
  many <- with_points(fit, 600)
  adjusted <- function() {
    known_sensitivities$all <- NULL
    confint(many, "(Intercept)")
  }
  own <- adjusted()
  local_constant("most_sensitivity_effort", 0)
  local_constant("inducing_counts", 60)
  local_constant("pilot_saving", 1)
  expect_false(identical(adjusted(), own))
  expect_each(diff(c(adjusted())) / diff(c(own)), 1, 0.03)
  expect_gt(diff(c(own)) / diff(c(confint(many, "(Intercept)", adjust = FALSE))), 1.1)
})

test_that("the check sees too few points", {
  few <- with_points(fit, 12)
  errors <- inducing_errors(stored_run(few), fit_problem(few), few$settings)
  expect_gt(excess(errors, "inducing.aim"), 1)
  expect_lt(excess(fit$check, "inducing.aim"), 1)
})

test_that("a prediction depends on neither the other targets, the threads nor a handle", {
  grid <- expand.grid(x = 1:20 / 21, y = 1:20 / 21, year = c(2, 7))
  many <- predict(fit, grid, se.fit = TRUE)[1:2]
  rust("handles", forget = TRUE)
  withr::local_options(fracspde.threads = 1)
  saved <- unserialize(serialize(fit, NULL))
  expect_equal(predict(saved, grid[c(3, 700), ], se.fit = TRUE)[1:2], lapply(many, `[`, c(3, 700)),
    tolerance = 1e-4
  )
})

test_that("draws have the mean and the variance of the predictions", {
  grid <- expand.grid(x = 1:36 / 37, y = 1:36 / 37, year = c(2, 7))
  draws <- as.matrix(simulate(fit, 200, seed = 1, newdata = grid, type = "link"))
  found <- predict(fit, grid, se.fit = TRUE)
  expect_close(mean(((draws - found$fit) / found$se.fit)^2), 1, 0.04)
})

test_that("so have draws at too many places for their whole covariance, and their totals", {
  grid <- expand.grid(x = 1:52 / 53, y = 1:52 / 53, year = c(1, 2, 4, 7))
  cells <- rbind(grid, d[names(grid)])
  draws <- as.matrix(simulate(fit, 400, seed = 1, newdata = cells, type = "link"))
  exact <- predict(in_form(fit, "exact"), cells, se.fit = TRUE)
  errors <- (draws - exact$fit) / exact$se.fit
  of_data <- seq_len(nrow(cells)) > nrow(grid)
  expect_each(tapply(rowMeans(errors^2), paste(cells$year, of_data), mean), 1, 0.07)
  expect_lt(mean(rowMeans(errors)^2), 0.01)
  totals <- attr(rspde.total(fit, cells, by = ~year, nsim = 400, seed = 1), "draws")
  expect_equal(totals, unname(rowsum(exp(draws), cells$year)), tolerance = 1e-10)
})

test_that("the Poisson link has the exact engine's fit and totals", {
  d$catch <- d$count * exp(noise(nrow(d)) / 4)
  model <- rspde.matern(nu = 0.5, range = 0.4, time = ~year, rho = 0.5)
  some <- subset(d, year < 3)
  fits <- lapply(c("vecchia", "exact"), function(engine) {
    fit_tows(catch ~ 1, some, list(model, rspde.matern(nu = 0.5, range = 0.4)),
      rspde.delta(link = "poisson"),
      control = list(engine = engine)
    )
  })
  expect_equal(c(fits[[1]]$joint$form), "inducing")
  expect_close(fits[[1]]$loglik, fits[[2]]$loglik, 0.2)
  expect_within_aims(lapply(fits, predict, held, se.fit = TRUE))
  totals <- lapply(fits, rspde.total, held, seed = 1)
  expect_each(totals[[1]]$estimate / totals[[2]]$estimate, 1, 0.03)
})

test_that("replicates, volumes, the globe and Laplace's approximation have it too", {
  skip_if_not_installed("sf")
  some <- cbind(d[1:400, ], w = scatter(400)[, 1], r = gl(2, 200))
  globe <- sf::st_as_sf(transform(some, x = 300 * x - 150, y = 120 * y - 60), coords = 1:2)
  cases <- list(
    list(some, loc = ~ x + y, repl = ~r), list(some, loc = ~ x + y + w),
    list(sf::st_set_crs(globe, 4326)),
    list(some, loc = ~ x + y, control = list(approximation = "laplace"))
  )
  for (case in cases) {
    case$control$engine <- "vecchia"
    case[c("model", "family")] <- list(rspde.matern(nu = 0.5), poisson())
    found <- quietly(do.call(rspde.fit, c(count ~ 1, case)))
    both <- list(found, in_form(found, "exact"))
    expect_equal(c(found$form), "inducing")
    expect_close(likelihood_of(both[[1]])$value, likelihood_of(both[[2]])$value, 0.5)
    expect_within_aims(lapply(both, predict, case[[1]][1:40, ], se.fit = TRUE))
  }
})
