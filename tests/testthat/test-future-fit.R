skip_on_cran()
skip_if_not_installed("future")
skip_unless_installed()

d <- do.call(rbind, lapply(1:14, function(seed) cbind(matern_data(300, seed = seed), year = seed)))
d$count <- withr::with_seed(1, rpois(nrow(d), exp(d$z - 3)))
yearly <- rspde.matern(unit_square(10), nu = 1, time = ~year, dynamics = "iid")

work <- function() {
  tiles <- rspde.fit(z ~ depth, matern_data(900, range = 0.08), ~ x + y, control = list(tiles = 3))
  fits <- suppressWarnings(list(
    replicates = rspde.fit(z ~ depth, d, ~ x + y, repl = ~year, REML = TRUE),
    times = rspde.fit(count ~ depth, d, ~ x + y, yearly, poisson(),
      subgrid = FALSE, control = list(tolerance = 1e-10)
    ),
    tiles = tiles
  ))
  lapply(fits, function(fit) {
    predicted <- predict(fit, d[1:9, ], se.fit = TRUE)
    list(logLik(fit), summary(fit)[c("coefficients", "field")], predicted)
  })
}
sequential <- work()
before <- future::plan("multisession", workers = 2)
withr::defer(future::plan(before))

# Calls `watch(items)` before each round of work is handed out.
local_watcher <- function(watch, frame = parent.frame()) {
  package <- asNamespace("fracspde")
  call <- as.call(list(watch, quote(items)))
  suppressMessages(trace("distribute", call, print = FALSE, where = package))
  withr::defer(suppressMessages(untrace("distribute", where = package)), frame)
}

on_workers <- function(work) distribute(1:2, `environment<-`(work, asNamespace("fracspde")))

test_that("fits on two workers are the sequential ones, and the data travel once for each run", {
  sent <- logical()
  local_watcher(function(items) {
    first <- items[[1]]
    if (is.list(first) && !is.null(first$key)) sent <<- c(sent, !is.null(first$shares))
  })
  expect_equal(work(), sequential, tolerance = 1e-6)
  expect_gte(sum(sent), 3)
  expect_lt(mean(sent), 0.15)
  expect_equal(on_workers(function(item) kept_shares$shares), list(NULL, NULL))
})

# A fit before whose fourth round each worker does `harm()`.
harmed_fit <- function(harm) {
  rounds <- 0
  local_watcher(function(items) if ((rounds <<- rounds + 1) == 4) on_workers(harm))
  fit <- rspde.fit(z ~ depth, d, ~ x + y, repl = ~year, REML = TRUE)
  expect_gt(rounds, 5)
  fit
}

test_that("workers that have lost their data get them again", {
  fit <- harmed_fit(function(item) answer_request(list(key = ""), NULL))
  expect_equal(logLik(fit), sequential$replicates[[1]], tolerance = 1e-8)
})

test_that("a worker that dies between two steps gives an error", {
  ids <- unlist(on_workers(function(item) Sys.getpid()))
  rounds <- 0
  local_watcher(function(items) {
    if ((rounds <<- rounds + 1) == 4) tools::pskill(ids[2], tools::SIGKILL)
  })
  # Newer versions of future start another worker.
  found <- tryCatch(fracspde_worker_error = conditionMessage, {
    logLik(suppressWarnings(rspde.fit(z ~ depth, d, ~ x + y, repl = ~year, REML = TRUE)))
  })
  if (is.character(found)) {
    expect_match(found, "died")
  } else {
    expect_equal(found, sequential$replicates[[1]])
  }
  suppressWarnings(future::plan("sequential"))
})
