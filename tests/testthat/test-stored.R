files <- list.files(test_path("fixtures"), "^format-.*rds$", full.names = TRUE)
objects <- readRDS(test_path("fixtures", "format-2.rds"))$objects
objects[c("data", "fit")] <- list(survey(), quick_fit())
expected <- stored_values(objects)

test_that("objects saved in each format give the values that they gave then", {
  for (file in files) {
    saved <- readRDS(file)
    found <- stored_values(saved$objects)
    # Before format 4, `subgrid` was another approximation, whose predictions have moved.
    moved <- if (saved$objects$fit$format < 4) c("prediction", "counts", "cv", "rough", "terms")
    # Before format 9, a pattern had a variational posterior.
    moved <- c(moved, if (saved$objects$fit$format < 9) "pattern")
    expect_equal(found$pattern, saved$values$pattern, tolerance = 0.005)
    # Before format 12, p-values lacked the adjustment of the intervals.
    if (saved$objects$fit$format < 12) {
      expect_true(
        all(found$summary$coefficients[, 4] >= saved$values$summary$coefficients[, 4] - 1e-6)
      )
      found$summary$coefficients[, 4] <- saved$values$summary$coefficients[, 4]
    }
    kept <- setdiff(names(saved$values), moved)
    expect_equal(found[kept], saved$values[kept], tolerance = 1e-6)
    expect_equal(found$terms[[2]]$random, saved$values$terms[[2]]$random)
  }
})

test_that("fits from before format 4 predict as exact kriging does at their parameters", {
  for (file in grep("-[1-3].rds$", files, value = TRUE)) {
    fit <- readRDS(file)$objects$fit
    d <- readRDS(file)$objects$data
    new <- transform(d[1:3, ], x = x + 0.01)
    all <- with(fit$model, exact_matern(as.matrix(dist(rbind(d, new)[1:2])), nu, range, sigma))
    seen <- seq_len(nrow(d))
    dense <- universal_kriging(
      fit$y, fit$x, all[seen, seen] + diag(sigma(fit)^2, nrow(d)), fit$x[1:3, ], all[-seen, seen],
      diag(all)[-seen]
    )
    found <- predict(fit, new, se.fit = TRUE)
    expect_equal(found[1:2], dense, tolerance = 0.05, ignore_attr = TRUE)
  }
})

test_that("objects of a later format are refused", {
  later <- lapply(objects, replace, "format", 99L)
  expect_refusal(rspde.fem(later$mesh), "version")
  for (object in later[c("model", "sum", "fit")]) expect_refusal(simulate(object), "later version")
})

test_that("a new process gives the same values", {
  skip_if_not_installed("callr")
  skip_unless_installed()
  file <- withr::local_tempfile()
  saveRDS(objects, file)
  expect_equal(callr::r(stored_values, list(readRDS(file))), expected)
})

test_that("forked processes give the same values", {
  skip_on_os("windows")
  found <- parallel::mclapply(1:2, function(i) stored_values(objects), mc.cores = 2)
  expect_equal(found, list(expected, expected))
})

bytes <- function(object) length(serialize(object, NULL))

test_that("a fit keeps nothing of its caller but what its formulas use", {
  inside <- function(ballast, degree = 2) {
    d <- survey()
    force(ballast)
    model <- rspde.matern(nu = 1, range = 0.3, sigma = ~1)
    list(
      rspde.fit(z ~ poly(depth, degree), d, ~ x + y, model, sigma.e = 0.4, repl = ~gear),
      do.call(rspde.fit, list(z ~ depth, d, ~ x + y, update(model, sigma = 1), sigma.e = 0.4))
    )
  }
  environment(inside) <- environment(survey)
  heavy <- inside(noise(1e6))
  expect_lt(bytes(heavy), 1e6)
  restored <- unserialize(serialize(heavy[[1]], NULL))
  expect_equal(predict(restored, survey()), fitted(heavy[[1]]))
})

test_that("a fit's size is linear in its data and mesh", {
  each <- vapply(c(500, 4000), function(n) {
    fit <- quick_fit(z ~ 1, data.frame(scatter(n), z = noise(n)), ~ X1 + X2, subgrid = FALSE)
    bytes(fit) / (n + fit$model$mesh$n)
  }, 0)
  expect_lt(each[2], 1.1 * each[1])
  expect_lt(each[2], 300)
})
