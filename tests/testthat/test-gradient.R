# The core's gradient and central differences of its value, a little off the starting values.
compare_gradient <- function(model, loc, subgrid = TRUE, restricted = FALSE, replicate = NULL) {
  n <- nrow(loc)
  scales <- list(spread = 1, noise = 1, diameter = 1)
  table <- parameter_table(model, first_guess(model, scales), scales, NULL)
  theta <- table$start + 0.1 * noise(length(table$start), 7)
  at <- function(operation, theta) {
    rust(operation,
      model = model_spec(table$model, rep(2, length(fields_of(model)))), theta = theta,
      observed = list(points = loc, weight = 1 + seq_len(n) %% 3, replicate = replicate),
      data = cbind(noise(n), 1, noise(n, 4)), subgrid = subgrid, restricted = restricted
    )
  }
  differences <- vapply(seq_along(theta), function(k) {
    step <- 1e-5 * (seq_along(theta) == k)
    (at("loglik", theta + step) - at("loglik", theta - step)) / 2e-5
  }, 0)
  testthat::expect_equal(at("gradient", theta)$gradient, differences, tolerance = 1e-5)
}

test_that("the gradient is right for every method and dimension", {
  cube <- do.call(rspde.lattice, rep(list(seq(0, 1, length.out = 5)), 3))
  for (mesh in list(unit_interval(60), unit_square(10), cube)) {
    for (method in c("covariance", "operator", "quadrature", "markov")) {
      compare_gradient(rspde.matern(mesh, method = method), scatter(50, mesh_dim(mesh)))
    }
  }
  compare_gradient(rspde.matern(cube, H = "estimate"), scatter(50, 3))
})

test_that("the gradient is right with repeated sites, replicates and the restricted likelihood", {
  loc <- scatter(30)[c(1:30, 1:30, 1:20, 1:9), ]
  replicate <- rep(1:3, c(30, 30, 29))
  for (subgrid in c(TRUE, FALSE)) {
    compare_gradient(rspde.matern(unit_square(9)), loc, subgrid, TRUE, replicate)
  }
})

test_that("the gradient is right for general operators and sums", {
  mesh <- unit_square(9)
  models <- list(
    rspde.matern(mesh, kappa = ~ x + y, tau = ~ sin(3 * x)),
    rspde.matern(mesh, range = ~ x * y, sigma = ~y, boundary = "dirichlet"),
    rspde.matern(mesh, nu = 2.4, H = "estimate", barrier = 30:50),
    rspde.matern(mesh, kappa = 5, H = function(s) diag(1 + s)),
    rspde.matern(mesh) + rspde.matern(sigma = ~x, H = "estimate")
  )
  for (model in models) compare_gradient(model, scatter(60))
})

test_that("the gradient is right on uneven cells, where the term for their shapes fades", {
  loc <- scatter(40)
  mesh <- rspde.mesh(loc[1:25, ], max.edge = c(0.3, 0.8), offset = c(0.3, 0.4))
  compare_gradient(rspde.matern(mesh, range = ~x, sigma = ~y, H = "estimate"), loc)
  compare_gradient(rspde.matern(mesh, nu = 0.3, H = function(s) diag(3 + s)), loc)
})
