test_that("standard deviations and correlations equal a dense calculation", {
  mesh <- unit_square(10)
  model <- rspde.matern(mesh, nu = 0.7, kappa = function(s) 3 + 6 * s[, 1], tau = 1:100 / 50)
  weights <- dense_weights(model, rational_power(model))
  loc <- scatter(12)
  dense <- at_places(weights, mesh, loc)
  expect_close(rspde.sd(model, loc), sqrt(diag(dense)), 1e-10)
  expect_close(rspde.correlation(model, loc[1:2, ], loc), cov2cor(dense)[, 1:2], 1e-9)
  expect_close(rspde.sd(model)$sd, sqrt(diag(weights)), 1e-10)
  expect_close(rspde.correlation(model, c(0, 0))$correlation, cov2cor(weights)[, 1], 1e-9)
  expect_refusal(rspde.correlation(model, c(2, 2)), "`from`")
  expect_refusal(rspde.sd(model, rbind(c(2, 2))), "`loc`")
  expect_refusal(rspde.sd(rspde.matern(mesh)), "no value for")
})

test_that("a stationary fit has its own sigma at the sites", {
  d <- matern_data(100)
  model <- rspde.matern(nu = 0.5, range = 0.3, sigma = 2)
  fit <- rspde.fit(z ~ depth, d, ~ x + y, model, sigma.e = 0.3)
  expect_close(rspde.sd(fit, d[c("x", "y")]), rep(2, 100), 1e-10)
  expect_equal(rspde.sd(fit, d[c("x", "y")], subgrid = FALSE), rspde.sd(fit$model, d[c("x", "y")]))
})

test_that("maps are drawn on every kind of mesh", {
  withr::local_pdf(NULL)
  side <- seq(0, 1, length.out = 5)
  meshes <- list(unit_interval(20), unit_square(8), rspde.globe(3), rspde.lattice(side, side, side))
  for (mesh in meshes) {
    boundary <- if (mesh$manifold == "R2") "dirichlet" else "neumann"
    model <- rspde.matern(mesh, nu = 1, range = 0.5, sigma = 1, boundary = boundary)
    map <- rspde.correlation(model, mesh_nodes(mesh)[c(10, 12), , drop = FALSE])
    expect_equal(map$correlation2[12], 1)
    expect_silent(plot(map))
    expect_silent(plot(rspde.sd(model), main = "Title"))
  }
  expect_refusal(plot(map, slice = 7), "outside the mesh")
  expect_refusal(plot(map[1:3, ]), "whole map")
})
