# Independent times on a mesh, solved with a dense block for the data of each.

# 20 stations that move a little in each of 8 years, and four that stay.
tows <- withr::with_seed(1, {
  stations <- expand.grid(x = 1:6 / 6, y = 1:4 / 4, year = 1:8)
  moves <- rep(1:24 > 4, 8) * matrix(stats::rnorm(2 * 192, sd = 0.02), 192)
  tows <- transform(stations, x = x + moves[, 1], y = y + moves[, 2], boat = gl(3, 5, 192))
  tows$eta <- with(tows, sin(5 * x) * y + cos(4 * y + year^2) * sin(3 * x + year) / 2)
  transform(tows,
    z = eta + stats::rnorm(192, sd = 0.3), count = stats::rpois(192, exp(1 + eta)),
    catch = stats::rbinom(192, 1, 1 - exp(-exp(eta))) * stats::rgamma(192, 4, 4 / exp(eta))
  )
})
cells <- rbind(tows[c(1, 30, 100), 1:4], transform(tows[c(9, 50, 60), 1:4], year = c(2, 9, 5)))
cells$x[5] <- 0.41
wall <- cbind(c(0.6, 0.8, 0.8, 0.6), c(-1, -1, 0.2, 0.2))
yearly <- function(...) {
  rspde.matern(...) + rspde.matern(..., time = ~year, dynamics = "iid", share = "range")
}

# The likelihood with its gradient, and predictions, at the start of a search.
answers <- function(way, formula, model, family = gaussian(), ...) {
  withr::local_options(fracspde.way = way)
  fit <- suppressMessages(suppressWarnings(rspde.fit(formula, tows, ~ x + y, model, family,
    control = list(engine = "mesh", tolerance = 1e9), ...
  )))
  arguments <- posterior_arguments(fit[["joint"]] %||% fit, seq_along((fit[["joint"]] %||% fit)$y))
  testthat::expect_identical(!is.null(arguments$model$terms[[2]]$times), way == "times")
  found <- do.call(rust, c("likelihood", arguments[c("model", "theta")], gradient = TRUE))
  c(found, predict(fit, cells, se.fit = TRUE)[1:2])
}

test_that("the blocks give the sparse system's likelihood, gradient and kriging", {
  coarse <- rspde.lattice(seq(-0.2, 1.4, 0.2), seq(-0.2, 1.4, 0.2))
  anchored <- replace(coarse, "made.for", list(list(anchored = TRUE)))
  on <- function(mesh, ...) yearly(mesh, nu = 0.6, ...)
  cases <- list(
    list(z ~ x, on(coarse)), list(z ~ (1 | boat), on(anchored, barrier = wall)),
    list(z ~ 1, on(anchored, by = ~ factor(x > 0.6))), list(count ~ 1, on(anchored), poisson()),
    list(z ~ 1, on(coarse, sigma = ~x), subgrid = FALSE),
    list(catch ~ 1, on(anchored), rspde.delta(link = "poisson"))
  )
  for (at in seq_along(cases)) {
    both <- lapply(c("times", "plain"), function(way) do.call(answers, c(way, cases[[at]])))
    expect_equal(both[[1]], both[[2]], tolerance = 1e-5)
  }
})
