skip_on_cran()
skip_if_not(file.exists("/proc/self/status"))
skip_unless_installed()

at_start <- in_child(function(size) c(v = size("VmSize"), d = size("VmData")), process_size)

# The option of ulimit that leaves a new process so many megabytes.
room <- function(megabytes, kind = "v") {
  sprintf("-%s %.0f", kind, 1024 * (at_start[[kind]] + megabytes))
}

# How each of some large jobs ends, and then a small one.
run_jobs <- function(names) {
  set.seed(1)
  x <- seq(0, 1, length.out = 900)
  sites <- matrix(runif(2e4), ncol = 2)
  model <- function(x) rspde.matern(rspde.lattice(x, x), nu = 0.7, range = 0.3, sigma = 1)
  jobs <- list(
    lattice = function() rspde.lattice(x, x),
    assembly = function() rspde.fem(rspde.lattice(x, x)),
    draw = function() simulate(model(x)),
    cube = function() rspde.fem(rspde.lattice(1:90, 1:90, 1:90)),
    globe = function() rspde.globe(1000),
    refinement = function() rspde.mesh(sites[1:50, ], max.edge = 7e-4),
    likelihood = function() rspde.loglik(model(0:300 / 300), sites[, 1], sites, 0.3),
    small = function() rspde.fem(rspde.lattice(1:9, 1:9))
  )
  outcome <- function(job) {
    gc()
    tryCatch(if (!is.null(job())) "done", error = function(e) {
      kept <- grepl("restarts", conditionMessage(e))
      if (inherits(e, "fracspde_size_error") && !kept) "refused" else conditionMessage(e)
    })
  }
  vapply(jobs[c(names, "small")], outcome, "")
}

test_that("a lattice of 900 by 900 nodes under `ulimit -v 700000` is an error", {
  skip_if(at_start[["v"]] > 450, "R itself takes most of that")
  found <- in_child(run_jobs, "draw", ulimit = "-v 700000")
  expect_equal(found, c(draw = "refused", small = "done"))
})

test_that("meshing, assembly and factorisation fail cleanly under any cap", {
  large <- c("assembly", "cube", "globe", "likelihood")
  for (cap in c(room(100), room(170), room(280), room(200, "d"))) {
    found <- in_child(run_jobs, large, ulimit = cap)
    expect_equal(unname(found), c(rep("refused", 4), "done"), info = cap)
  }
})

test_that("work that has no estimate is stopped when the memory runs out", {
  for (cap in c(room(110), room(130, "d"))) {
    found <- in_child(run_jobs, "refinement", ulimit = cap)
    expect_equal(unname(found), c("refused", "done"), info = cap)
  }
})

test_that("a cap without room for a thread is an error", {
  expect_equal(unname(in_child(run_jobs, "lattice", ulimit = room(50))), c("refused", "refused"))
})

test_that("work that fits under a cap is done, however many threads are asked for", {
  loglik <- function(threads) {
    options(fracspde.threads = threads)
    model <- rspde.matern(rspde.lattice(0:60 / 60, 0:60 / 60), nu = 0.7, range = 0.3, sigma = 1)
    rspde.loglik(model, sin(1:9), cbind(1:9, c(4:9, 1:3)) / 10, 0.3)
  }
  skip_if(file.exists(cache <- "/sys/devices/system/cpu/cpu0/cache/index3/size") &&
    as.numeric(sub("K", "", readLines(cache))) > 2e5, "faer's scratch is too large")
  expect_equal(in_child(loglik, 64, ulimit = room(800)), in_child(loglik, 1))
})

test_that("a result that R cannot hold is an error, and the core's memory is returned", {
  found <- in_child(size = process_size, function(size) {
    model <- rspde.matern(rspde.mesh(0:9), nu = 0.5, range = 3, sigma = 1)
    covariance <- function(n) rspde.covariance(model, seq(0, 9, length.out = n))
    covariance(500)
    before <- size()
    mem.maxVSize(gc()[2, 4] + 10)
    n <- ceiling(sqrt(mem.maxVSize() * 2^20 / 8))
    errors <- lapply(1:4, function(i) tryCatch(covariance(n), error = identity))
    list(errors = errors, results = (size() - before) / mem.maxVSize(), after = covariance(3))
  })
  for (error in found$errors) {
    expect_s3_class(error, "fracspde_size_error")
    expect_match(conditionMessage(error), "R has no memory")
  }
  expect_lt(found$results, 1)
  expect_equal(dim(found$after), c(3, 3))
})

test_that("a compact vector that R cannot expand is an error", {
  found <- in_child(ulimit = room(300), function() {
    tryCatch(fracspde:::rust("mesh_lattice", x = 1:1e9, y = 1:2), error = identity)
  })
  expect_s3_class(found, "fracspde_size_error")
})
