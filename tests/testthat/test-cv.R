# Cross-validation against dense universal kriging.

cv_data <- function() {
  d <- matern_data(90)
  d[81:90, c("x", "y")] <- d[1:10, c("x", "y")]
  d$w <- rep(c(1, 2, 0.5), 30)
  d$year <- rep(1:2, each = 2, length.out = 90)
  d$shift <- sin(seq_len(90))
  d
}

cv_model <- rspde.matern(unit_square(12), nu = 1, range = 0.4, sigma = 1)

cv_fit <- function(d, formula, subgrid = FALSE) {
  rspde.fit(formula, d, ~ x + y, cv_model,
    sigma.e = 0.3, repl = "year", weights = d$w, subgrid = subgrid
  )
}

dense_held_out <- function(d, test) {
  v <- at_places(dense_weights(cv_model), cv_model$mesh, d[c("x", "y")]) *
    outer(d$year, d$year, `==`) + diag(0.09 / d$w)
  x <- cbind(1, d$depth)
  system <- rbind(cbind(v[-test, -test], x[-test, ]), cbind(t(x[-test, ]), matrix(0, 2, 2)))
  right <- rbind(v[-test, test, drop = FALSE], t(x[test, , drop = FALSE]))
  gain <- solve(system, right)
  cbind(
    d$shift[test] + crossprod(gain, c((d$z - d$shift)[-test], 0, 0)),
    sqrt(diag(v)[test] - colSums(gain * right))
  )
}

held <- function(scores) attr(scores, "predictions")

test_that("folds and leave-one-out equal dense kriging, with offsets, weights and replicates", {
  d <- cv_data()
  fit <- cv_fit(d, z ~ depth + offset(shift))
  labels <- rep(c("a", "b", "c"), each = 30)
  found <- held(rspde.cv(fit, labels))
  expected <- lapply(split(1:90, labels), dense_held_out, d = d)
  expect_close(cbind(found$mean, found$sd), do.call(rbind, expected), 1e-8)
  expect_equal(found$fold, labels)
  expect_equal(found$sd^2 - found$se^2, 0.09 / d$w)

  found <- held(rspde.cv(fit, "loo"))
  expect_close(cbind(found$mean, found$sd), t(vapply(1:90, dense_held_out, c(0, 0), d = d)), 1e-8)

  found <- held(rspde.cv(fit, list(21:90, 1:90 > 20)))
  expect_close(found$mean, rep(dense_held_out(d, 1:20)[, 1], 2), 1e-8)
})

test_that("leave-one-out includes the variance between the nodes", {
  d <- cv_data()
  fit <- cv_fit(d, z ~ 0, subgrid = TRUE)
  rows <- c(1, 4, 40, 81)
  single <- held(rspde.cv(fit, replace(rep(NA, 90), rows, rows)))
  expect_equal(held(rspde.cv(fit, "loo"))[rows, ], single, ignore_attr = TRUE, tolerance = 1e-6)
})

test_that("the scores follow their definitions", {
  d <- cv_data()
  scores <- rspde.cv(cv_fit(d, z ~ depth), "loo", level = 0.5)
  p <- held(scores)
  crps <- function(y, mean, sd) {
    integrate(function(x) pnorm(x, mean, sd)^2, -Inf, y)$value +
      integrate(function(x) pnorm(x, mean, sd, lower.tail = FALSE)^2, y, Inf)$value
  }
  expect_equal(unlist(scores), tolerance = 1e-5, c(
    RMSE = sqrt(mean((d$z - p$mean)^2)), MAE = mean(abs(d$z - p$mean)),
    CRPS = mean(mapply(crps, d$z, p$mean, p$sd)), LS = mean(log(dnorm(d$z, p$mean, p$sd))),
    coverage = mean(d$z > qnorm(0.25, p$mean, p$sd) & d$z < qnorm(0.75, p$mean, p$sd))
  ))
})

test_that("random folds follow the seed, and blocks stay whole", {
  d <- cv_data()
  fit <- cv_fit(d, z ~ depth)
  folds <- function(seed, ...) {
    p <- held(withr::with_seed(seed, rspde.cv(fit, 3, ...)))
    p$fold[order(p$row)]
  }
  expect_identical(folds(1), folds(1))
  expect_false(identical(folds(1), folds(2)))
  expect_equal(tabulate(folds(1)), c(30, 30, 30))
  blocks <- paste((d$x - min(d$x)) %/% 0.3, (d$y - min(d$y)) %/% 0.3)
  expect_true(all(rowSums(table(blocks, folds(1, block = 0.3)) > 0) == 1))
})

test_that("a refitted fold equals a fit to its training rows", {
  d <- matern_data(120)
  model <- rspde.matern(unit_square(12), nu = 1)
  fit <- function(d) {
    suppressWarnings(rspde.fit(z ~ depth, d, ~ x + y, model, control = list(tolerance = 1e-7)))
  }
  found <- held(rspde.cv(fit(d), list(41:120), refit = TRUE))
  expected <- predict(fit(d[41:120, ]), d[1:40, ], se.fit = TRUE)
  expect_close(found$mean, expected$fit, 2e-3)
  expect_close(found$se, expected$se.fit, 2e-3)
})

test_that("rows keep their numbers past missing values and zero weights", {
  d <- cv_data()
  d$depth[3] <- NA
  d$w[5] <- 0
  labels <- rep(1:2, 45)
  found <- held(rspde.cv(cv_fit(d, z ~ depth), labels))
  expect_setequal(found$row, setdiff(1:90, c(3, 5)))
  expect_equal(found$observed, d$z[found$row])
  d <- d[-c(3, 5), ]
  expect_equal(found$mean, held(rspde.cv(cv_fit(d, z ~ depth), labels[-c(3, 5)]))$mean)
})

test_that("a level that the training rows lack is not predicted in silence", {
  d <- cv_data()
  d$gear <- replace(rep(c("b", "c"), 45), 7, "a")
  fit <- cv_fit(d, z ~ gear)
  for (folds in list("loo", rep(1:3, each = 30))) {
    expect_warning(scores <- rspde.cv(fit, folds), "row 7:", class = "fracspde_warning")
    expect_equal(which(is.na(held(scores)$mean)), 7)
    expect_false(anyNA(scores))
  }
})

test_that("wrong folds are refused", {
  d <- cv_data()
  fit <- cv_fit(d, z ~ depth)
  expect_refusal(rspde.cv(cv_model), "`fit`")
  expect_refusal(rspde.cv(fit, 1), "from 2 to 90")
  expect_refusal(rspde.cv(fit, 1:7), "each of the 90 rows")
  expect_refusal(rspde.cv(fit, rep(1, 90)), "0 training rows")
  expect_refusal(rspde.cv(fit, list(1:90)), "no row to predict")
  expect_refusal(rspde.cv(fit, list(1:50, 80:91)), "Element 2")
  expect_refusal(rspde.cv(fit, block = 5), "1 blocks for 10 folds")
  expect_refusal(rspde.cv(fit, "loo", refit = TRUE), "give a count")
})
