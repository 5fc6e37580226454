model <- rspde.matern(unit_square(10), nu = 0.7, range = 0.4, sigma = 1)

test_that("progress waits, names the call, and can be silenced", {
  withr::local_options(fracspde.progress = NULL, cli.progress_show_after = 1000)
  expect_silent(simulate(model))
  withr::local_options(cli.progress_show_after = 0)
  expect_match(capture_messages(simulate(model)), "simulate: preparing the draws", all = FALSE)
  expect_equal(cli::cli_progress_num(), 0)
  expect_silent(suppressMessages(simulate(model)))
  withr::local_options(fracspde.progress = FALSE)
  expect_silent(simulate(model))
  withr::local_options(fracspde.progress = "no")
  expect_refusal(simulate(model), "fracspde.progress")
})

test_that("Ctrl-C stops the core, and leaves R usable", {
  skip_on_cran()
  skip_on_os("windows")
  skip_if_not_installed("callr")
  skip_unless_installed()
  child <- callr::r_bg(function() {
    options(fracspde.threads = 1, cli.progress_show_after = 0.2)
    x <- seq(0, 1, length.out = 150)
    model <- fracspde::rspde.matern(fracspde::rspde.lattice(x, x), nu = 0.7, range = 0.4, sigma = 1)
    draw <- function(nsim) stats::simulate(model, nsim, seed = 1, loc = cbind(0.5, 0.5))
    before <- draw(1)
    # Left alone, these draws would take hours.
    stopped <- tryCatch(draw(1e6), interrupt = function(e) "interrupted")
    list(stopped, identical(draw(1), before), cli::cli_progress_num(), isNamespaceLoaded("future"))
  })
  withr::defer(child$kill())
  shown <- ""
  for (wait in 1:600) {
    child$poll_io(100)
    shown <- paste0(shown, child$read_error())
    if (grepl("s left", shown) || !child$is_alive()) break
  }
  expect_match(shown, "simulate: draw [0-9]+ of 1000000, about [0-9]+ s left")
  child$interrupt()
  child$wait(30000)
  expect_equal(child$get_result(), list("interrupted", TRUE, 0, FALSE))
})
