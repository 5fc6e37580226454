# A handle keeps a fit's posterior in the core. It must be used, and must change no result.

d <- matern_data(150)
d$count <- withr::with_seed(1, rpois(150, exp(d$z - 3)))
d$year <- rep(1:3, 50)
new <- transform(d[1:6, ], x = x * 0.9 + 0.03)

fit_by <- function(engine, formula = z ~ depth, data = d, model = rspde.matern(nu = 0.5), ...) {
  environment(formula) <- globalenv()
  arguments <- list(formula, data, c("x", "y"), model, control = list(engine = engine), ...)
  suppressMessages(suppressWarnings(do.call(rspde.fit, arguments)))
}

forget <- function() rust("handles", forget = TRUE)

# The handles that `code` builds, and the operations of its sparse factorisations.
work_of <- function(code) {
  count <- function() c(rust("handles")$built, rust("operations"))
  before <- count()
  force(code)
  count() - before
}

answers <- function(fit) {
  list(
    predict(fit, new, se.fit = TRUE)[1:2], simulate(fit, 2, seed = 1, new, type = "link"),
    leave_one_out(fit)
  )
}

test_that("fits leave handles that predict without factorising, and as new ones do", {
  for (engine in c("mesh", "exact")) {
    fits <- list(
      fit_by(engine), fit_by(engine, z ~ depth + (1 | year), REML = TRUE, weights = d$year),
      fit_by(engine, count ~ depth, family = poisson()), fit_by(engine, repl = "year"),
      fit_by(engine, model = rspde.matern(nu = 0.5, time = ~year))
    )
    # A field at stations factorises its prior to regress the targets on them.
    for (fit in fits[-5]) expect_equal(work_of(predict(fit, new, se.fit = TRUE)), c(0, 0))
    expect_equal(work_of(left <- lapply(fits, answers))[1], 0)
    forget()
    expect_equal(work_of(rebuilt <- lapply(fits, answers))[1], length(fits))
    expect_equal(left, rebuilt, tolerance = 1e-7)
    # An old fit lacks what ties it to its search, so its parameters are held as constants.
    held <- lapply(fits, function(fit) answers(replace(fit, "run", list(NULL))))
    expect_equal(held, left, tolerance = 1e-7)
  }
})

test_that("a delta model under the Poisson link predicts in the model that its search built", {
  fit <- fit_by("exact", count ~ depth, family = rspde.delta(link = "poisson"))
  expect_equal(work_of(found <- predict(fit, new, se.fit = TRUE))[1], 0)
  # An older fit has only its parts.
  fit$joint <- NULL
  expect_equal(predict(fit, new, se.fit = TRUE), found, tolerance = 1e-6)
})

fit <- fit_by("mesh")
expected <- predict(fit, new, se.fit = TRUE)

test_that("a fit stays plain data, and its handle is made again once", {
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  copy <- readRDS(file)
  expect_identical(copy, fit)
  expect_true(identical(copy$run, fit$run))
  forget()
  work <- work_of(found <- predict(copy, new, se.fit = TRUE))
  expect_true(work[1] == 1 && work[2] > 0)
  expect_equal(found, expected, tolerance = 1e-9)
  expect_equal(work_of(predict(fit, new, se.fit = TRUE)), c(0, 0))
  skip_on_os("windows")
  skip_unless_installed()
  forked <- in_child(fit, new, work = function(fit, new) {
    predict(fit, new)
    again <- function() list(predict(fit, new), fracspde:::rust("handles")$built)
    parallel::mccollect(parallel::mcparallel(again()))[[1]]
  })
  expect_equal(forked, list(expected$fit, 1))
})

test_that("a changed copy of a fit gets a posterior of its own", {
  other <- fit_by("mesh", model = rspde.matern(fit$model$mesh, nu = 0.5, range = 0.1, sigma = 2))
  changes <- list(
    y = replace(fit$y, 1, 9), weights = rep(1:2, 75), offset = d$x, sigma.e = 2 * fit$sigma.e,
    coefficients = fit$coefficients + c(1, 0), loc = replace(fit$loc, 1, 0.5), model = other$model,
    x = replace(fit$x, 151, 0)
  )
  for (name in names(changes)) {
    predict(fit, new)
    changed <- replace(fit, name, changes[name])
    found <- predict(changed, new)
    expect_gt(max(abs(found - expected$fit)), 1e-4, label = name)
    forget()
    expect_equal(predict(replace(changed, "run", list(NULL)), new), found, label = name)
  }
})

test_that("the least recently used handle makes way", {
  fits <- lapply(1:3, function(by) replace(fit, "y", list(fit$y + by)))
  use <- function(...) work_of(lapply(fits[c(...)], predict, new))[1]
  forget()
  expect_equal(use(1, 2, 1), 2)
  limit <- 2.5 * rust("handles")$bytes
  withr::local_options(fracspde.memory = limit)
  expect_equal(use(3, 1), 1)
  expect_lte(rust("handles")$bytes, limit / 2)
  expect_equal(use(2), 1)
  withr::local_options(fracspde.memory = limit / 8)
  expect_equal(rust("handles")$count, 0)
})

test_that("the covariance of a trend has the variances of its sums", {
  skip_if_not_installed("mgcv")
  for (engine in c("mesh", "exact")) {
    fit <- fit_by(engine, z + sin(depth / 20) ~ x + s(depth, k = 6))
    found <- trend_coefficients(fit)
    sums <- matrix(noise(5 * length(found$mean)), 5)
    fixed <- seq_along(found$mean) <= fit$rank
    rows <- coefficient_rows(fit, 2, sums[, !fixed], sums[, fixed])
    kriged <- krige_rows(fit, rows, TRUE)
    expect_equal(kriged$mean, drop(sums %*% found$mean), ignore_attr = TRUE)
    expect_equal(kriged$variance, rowSums(sums %*% found$covariance * sums), ignore_attr = TRUE)
  }
  expect_refusal(krige_rows(fit, rows_of(fit, 1:2), TRUE, covariance = TRUE), "have weights")
})
