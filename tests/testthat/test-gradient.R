# The core's gradient against central differences of its value.
expect_gradient <- function(case, restricted, label = NULL) {
  at <- function(theta, ...) {
    rust("likelihood", model = case$model, theta = theta, restricted = restricted, ...)
  }
  differences <- central_differences(function(theta) at(theta)$value, case$theta, 1e-5)
  gradient <- at(case$theta, gradient = TRUE)$gradient
  testthat::expect_equal(gradient, differences, tolerance = 1e-5, info = label)
  expect_slopes(gradient, differences, label)
}

compare_gradient <- function(model, loc, subgrid = TRUE, restricted = FALSE, replicate = NULL) {
  n <- nrow(loc)
  colnames(loc) <- c("x", "y", "z")[seq_len(ncol(loc))]
  d <- data.frame(loc, value = noise(n), a = noise(n, 4))
  d$r <- replicate
  case <- latent_case(value ~ a, d,
    loc = colnames(loc), model = model, weights = 1 + seq_len(n) %% 3, subgrid = subgrid,
    repl = if (!is.null(replicate)) "r"
  )
  expect_gradient(case, restricted)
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

test_that("the gradient is right on uneven cells and quadratic elements", {
  loc <- scatter(40)
  mesh <- rspde.mesh(loc[1:25, ], max.edge = c(0.3, 0.8), offset = c(0.3, 0.4))
  compare_gradient(rspde.matern(mesh, range = ~x, sigma = ~y, H = "estimate"), loc)
  compare_gradient(rspde.matern(mesh, nu = 0.3, H = function(s) diag(3 + s)), loc)
  quadratic <- default_mesh(loc, per.site = 1)
  compare_gradient(rspde.matern(quadratic, range = ~x, sigma = ~y, H = "estimate"), loc)
})

test_that("the gradient is right for groupings, smooths, varying coefficients and several meshes", {
  loc <- scatter(50)[c(1:50, 1:10), ]
  d <- with_groupings(data.frame(x = loc[, 1], y = loc[, 2], z = noise(60), a = noise(60, 4)))
  d$o <- 0.2 * noise(60, 6)
  cases <- term_cases()
  for (name in names(cases)) {
    for (form in c("lumped", "subgrid", "exact")) {
      settings <- list(data = d, weights = 1 + 1:60 %% 4, subgrid = form != "lumped")
      settings$engine <- if (form == "exact") form else "mesh"
      case <- do.call(latent_case, c(settings, cases[[name]]$arguments))
      expect_equal(sum(case$table$term > 0), cases[[name]]$count)
      for (restricted in c(FALSE, TRUE)) {
        expect_gradient(case, restricted, paste(name, form, restricted, sep = ", "))
      }
    }
  }
})

test_that("the gradient is right where a penalty of a smooth has a single column", {
  skip_if_not_installed("mgcv")
  d <- data.frame(x = scatter(60)[, 1], y = scatter(60)[, 2], z = noise(60))
  expect_gradient(latent_case(z ~ t2(x, y, k = 3), d, model = NULL), FALSE)
})
