test_that("a wrong thread count is named", {
  withr::local_options(fracspde.threads = 0)
  expect_error(rust("operations"), "fracspde.threads", class = "fracspde_error")
})
