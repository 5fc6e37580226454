skip_on_cran()
skip_on_os("windows")
skip_if_not_installed("future")
skip_unless_installed()

# Starts hours of work on two workers, and has it ended in each of the `ways`. Tells how the call
# ended, how many workers are then free, and whether the plan still gives the same results.
leave_early <- function(plan, ways) {
  # R's compiler would swallow a time limit that fell while it worked.
  compiler::enableJIT(0)
  future::plan(plan, workers = 2)
  on.exit(future::plan("sequential"))
  model <- rspde.matern(rspde.lattice(0:40, 0:40), nu = 0.7, range = 9, sigma = 1)
  draw <- function(nsim) simulate(model, nsim, seed = 1, loc = cbind(5, 5))
  set.seed(1)
  d <- data.frame(x = runif(60), y = runif(60))
  d$z <- sin(5 * d$x) + rnorm(60, sd = 0.3)
  fit <- rspde.fit(z ~ 1, d, loc = ~ x + y, model = rspde.matern(nu = 1))
  before <- draw(4)
  # This runs once the workers have their work.
  when_started <- function(action) {
    trace("collect", as.call(list(action)), print = FALSE, where = asNamespace("fracspde"))
  }
  workers <- unlist(future::value(lapply(1:2, function(i) future::future(Sys.getpid()))))
  press <- function(processes) {
    function() {
      Sys.sleep(0.5)
      tools::pskill(processes, tools::SIGINT)
    }
  }
  chains <- function() rspde.mcmc(fit, iter = 1e6, chains = 2)
  cases <- list(
    chains = list(press(Sys.getpid()), chains),
    draws = list(press(Sys.getpid()), function() draw(1e7)),
    terminal = list(press(c(workers, Sys.getpid())), chains),
    limit = list(function() setTimeLimit(elapsed = 0.5, transient = TRUE), chains)
  )
  lapply(cases[ways], function(case) {
    when_started(case[[1]])
    ended <- tryCatch(case[[2]](), interrupt = function(e) "interrupt", error = conditionMessage)
    untrace("collect", where = asNamespace("fracspde"))
    free <- future::nbrOfFreeWorkers()
    list(ended, free, free == 2 && identical(draw(4), before), dir(tempdir(), "fracspde-stop"))
  })
}

test_that("Ctrl-C and time limits stop the workers, and leave the plan usable", {
  interrupted <- list("interrupt", 2, TRUE, character())
  found <- in_child(leave_early, "multisession", c("chains", "draws", "terminal", "limit"))
  expect_equal(unname(found[1:3]), rep(list(interrupted), 3))
  limit <- gettext("reached elapsed time limit", domain = "R")
  expect_equal(found$limit, replace(interrupted, 1, limit))
  expect_equal(in_child(leave_early, "multicore", "chains")$chains, interrupted)
})
