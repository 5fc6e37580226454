skip_on_cran()

# R's compiler swallows any error that arises while it works, a time limit's too.
compiling <- compiler::enableJIT(0)
withr::defer(compiler::enableJIT(compiling))

model <- rspde.matern(unit_square(60), nu = 0.7, range = 0.4, sigma = 1)
draw <- function(nsim) simulate(model, nsim, seed = 1, loc = cbind(0.5, 0.5))

# The error that ends `code` under a time limit.
limited <- function(code, ...) {
  on.exit(setTimeLimit())
  tryCatch(error = identity, {
    setTimeLimit(..., transient = TRUE)
    code
  })
}

expect_time_limit <- function(error, kind = "elapsed") {
  testthat::expect_s3_class(error, "simpleError")
  expected <- gettext(paste("reached", kind, "time limit"), domain = "R")
  testthat::expect_identical(conditionMessage(error), expected)
}

test_that("a time limit ends a large fit with R's own error", {
  withr::local_seed(1)
  d <- data.frame(x = runif(1e5), y = runif(1e5))
  d$z <- sin(9 * d$x) + rnorm(1e5)
  expect_time_limit(limited(rspde.fit(z ~ 1, d, loc = ~ x + y), elapsed = 1))
})

test_that("either kind of limit stops the core, with or without progress, and leaves it usable", {
  before <- draw(2)
  # Left alone, these draws would take an hour.
  error <- limited(draw(1e6), cpu = 0.3)
  expect_time_limit(error, "CPU")
  expect_lt(length(deparse(conditionCall(error))), 50)
  withr::local_options(fracspde.progress = TRUE, cli.progress_show_after = 0)
  expect_time_limit(suppressMessages(limited(draw(1e6), elapsed = 0.3)))
  expect_equal(cli::cli_progress_num(), 0)
  expect_identical(suppressMessages(draw(2)), before)
})

test_that("a time limit is not taken for a fault of the input", {
  slow <- function(x) {
    setTimeLimit(elapsed = 0.05, transient = TRUE)
    for (i in seq_len(1e8)) i + 1
    x
  }
  expect_time_limit(limited(quick_fit(z ~ slow(depth))))
  expect_time_limit(limited(or_else(slow(1))))
  expect_equal(or_else(stop("other"), 2), 2)
})

test_that("a handler that calls the core while it works gets an error", {
  withr::local_options(fracspde.progress = TRUE, cli.progress_show_after = 0)
  again <- function(message) {
    if (grepl("draw [0-9]+ of", conditionMessage(message))) draw(1)
    tryInvokeRestart("muffleMessage")
  }
  found <- limited(withCallingHandlers(draw(1e6), message = again), elapsed = 60)
  expect_s3_class(found, "fracspde_error")
  expect_match(conditionMessage(found), "while another one runs")
  expect_length(suppressMessages(draw(1)), 1)
})
