test_that("a panic on a worker thread becomes an R error, and the core stays usable", {
  expect_error(
    rust("panic", message = "100%s %n wrong"), "100%s %n wrong",
    fixed = TRUE, class = "fracspde_error"
  )
  expect_true("panic" %in% rust("operations"))
})

test_that("a wrong thread count is named", {
  withr::local_options(fracspde.threads = 0)
  expect_error(rust("operations"), "fracspde.threads", class = "fracspde_error")
})
