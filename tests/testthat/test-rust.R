test_that("a wrong thread count is named", {
  withr::local_options(fracspde.threads = 0)
  expect_error(rust("mesh_lattice", x = 1:2, y = 1:2), "fracspde.threads", class = "fracspde_error")
})

test_that("an unknown call or argument is named", {
  expect_refusal(rust("mesh_lettuce", x = 1:2, y = 1:2), "no call `mesh_lettuce`")
  expect_refusal(rust("mesh_lattice", x = 1:2, y = 1:2, w = 1:2), "no `w`")
  fields <- field_specs(known_field())
  fields[[1]]$order <- 2
  expect_refusal(rust("describe", fields = fields), "no `order`")
})
