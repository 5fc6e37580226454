skip_on_cran()
skip_if_not_installed("future")
skip_unless_installed()

d <- survey()
model <- rspde.matern(unit_square(12), nu = 0.7, range = 0.4, sigma = 1)
y <- replace(matrix(noise(360), 120), c(5, 130), NA)
fit <- quick_fit()
groups <- quick_fit(z ~ depth, repl = "gear")
grid <- expand.grid(x = 1:50 / 50, y = 1:50 / 50, depth = 50, gear = "net")

work <- function() {
  withr::local_seed(1)
  list(
    loglik = rspde.loglik(model, y, d[1:2], 0.3),
    replicates = predict(model, scatter(4), y, d[1:2], 0.3),
    groups = predict(groups, d[120:1, ], se.fit = TRUE),
    tiles = predict(fit, with_value(grid, "depth", 2000, NA), se.fit = TRUE),
    weights = simulate(model, 5),
    places = simulate(model, 3, seed = 2, loc = scatter(4), subgrid = TRUE),
    draws = simulate(fit, 3),
    folds = rspde.cv(fit, 3),
    stream = runif(1)
  )
}
sequential <- work()
before <- future::plan("multisession", workers = 2)
withr::defer(future::plan(before))

in_package <- function(work) `environment<-`(work, asNamespace("fracspde"))

test_that("two workers give the sequential results, seeds included", {
  shared <- 0
  count <- function() shared <<- shared + 1
  package <- asNamespace("fracspde")
  suppressMessages(trace("collect", as.call(list(count)), print = FALSE, where = package))
  withr::defer(suppressMessages(untrace("collect", where = package)))
  expect_equal(work(), sequential, tolerance = 1e-10)
  expect_equal(shared, 8)
})

test_that("workers are other processes, and share the threads", {
  withr::local_options(fracspde.threads = 4)
  report <- in_package(function(item) c(item, Sys.getpid(), thread_count()))
  found <- do.call(rbind, distribute(1:4, report))
  expect_equal(found[, 1], 1:4)
  expect_length(setdiff(found[, 2], Sys.getpid()), 2)
  expect_equal(found[, 3], rep(2, 4))
})

test_that("an error on a worker keeps its class and its advice", {
  expect_refusal(simulate(model, 2, loc = cbind(3, 3)), "outside the mesh")
})

test_that("a worker that dies gives a clear error", {
  die <- in_package(function(item) if (item == 2) tools::pskill(Sys.getpid(), tools::SIGKILL))
  expect_error(distribute(1:2, die), "worker.*died", class = "fracspde_worker_error")
  suppressWarnings(future::plan("sequential"))
  expect_equal(rspde.loglik(model, y, d[1:2], 0.3), sequential$loglik)
})
