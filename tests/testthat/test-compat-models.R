x <- uneven_nodes()
fem <- rSPDE.fem1d(x)

test_that("every way to state a stationary model gives the exact one at a whole power", {
  exact <- line_covariance(x, 5, 0.1, 2)
  sigma <- sqrt(gamma(1.5) / (0.1^2 * sqrt(4 * pi) * 5^3))
  for (type in c("covariance", "operator")) {
    models <- list(
      matern.operators(5, 0.1, 2, loc_mesh = x, d = 1, type = type),
      matern.operators(5, 0.1, 2, mesh = rspde.lattice(x), type = type),
      matern.operators(5, 0.1, 2, G = fem$G, C = fem$C, d = 1, type = type),
      matern.operators(
        sigma = sigma, range = sqrt(12) / 5, nu = 1.5, loc_mesh = x, parameterization = "matern",
        type = type
      )
    )
    for (model in models) {
      expect_equal(c(model$kappa, model$tau, model$sigma, model$nu), c(5, 0.1, sigma, 1.5))
      expect_relative(model$covariance_mesh(), exact, 1e-9)
      expect_relative(assembled_covariance(model), exact, 1e-7)
    }
  }
})

test_that("the m + 1 blocks of Q add up to the field, within the stated error", {
  for (alpha in c(0.8, 1.3, 2.4)) {
    model <- spde.matern.operators(4 + 3 * x, 1 + x, alpha = alpha, loc_mesh = x, m = 3)
    expect_equal(dim(model$Q), c(100, 100))
    expect_equal(sum(abs(model$Q[1:25, 26:100])), 0)
    expect_relative(assembled_covariance(model), model$covariance_mesh(), 1e-6)
    expect_lt(model$error, 0.01)
    expect_relative(
      model$covariance_mesh(), line_covariance(x, 4 + 3 * x, 1 + x, alpha), model$error
    )
  }
})

test_that("the computed elements fit together", {
  for (alpha in c(1.3, 2)) {
    model <- matern.operators(5, 0.1, alpha, loc_mesh = x, m = 2, compute_higher_order = TRUE)
    expect_relative(model$Q.int$Q.int %*% model$Q.frac, model[["Q"]], 1e-12)
    expect_relative(model$L, fem$G / 25 + fem$Cd, 1e-12)
    expect_relative(model$fem_mesh_matrices$g2, fem$G %*% solve(fem$Cd, fem$G), 1e-12)
    expect_relative(bdiag(update(model, return_block_list = TRUE)$Q), precision(model), 1e-15)
    expect_equal(model$logdetL, sum(log(eigen(as.matrix(model$L))$values)))
    expect_relative(model$cov_function_mesh(x[7]), model$covariance_mesh()[, 7], 1e-10)
    expect_null(model$Pl)
  }
  model <- matern.operators(5, 0.1, 4.6, loc_mesh = x, type = "operator")
  left <- model$Pl.factors
  expect_equal(left$k, 1)
  expect_relative(left$scaling * model$C %*% Reduce(`%*%`, left$factor, model$CiL), model$Pl, 1e-12)
  expect_relative(Reduce(`%*%`, model$Pr.factors$factor, model$Pr.factors$Phi), model$Pr, 1e-12)
  expect_relative(t(model$Pl) %*% model$Ci %*% model$Pl, model$Q, 1e-12)
})

test_that("theta gives log-linear parameters in both parameterisations", {
  model <- spde.matern.operators(
    theta = c(0.1, -1, 0.5), B.sigma = cbind(0, 1, 0, x), B.range = cbind(0.2, 0, 1, -x), nu = 0.5,
    loc_mesh = x, parameterization = "matern"
  )
  expect_equal(model$kappa, 2 / exp(-0.8 - 0.5 * x))
  expect_equal(1 / (2 * model$kappa * model$tau^2), exp(0.1 + 0.5 * x)^2)
  expect_equal(update(model, nu = 2)$kappa, 2 * model$kappa)
  plain <- spde.matern.operators(2, 3, alpha = 1, loc_mesh = x)
  expect_equal(update(plain, theta = log(c(4, 5)))$kappa, rep(5, 25))
  expect_equal(update(plain, kappa = 7)$tau, 3)
  expect_equal(spde.matern.operators(loc_mesh = x)$kappa, rep(sqrt(8) / 0.2, 25))
})

test_that("fractional.operators() takes any symmetric operator, and powers below d/4", {
  L <- fem$G + fem$G %*% solve(fem$Cd, fem$G) / 1e4 + 200 * fem$Cd
  for (beta in c(0.2, 0.7, 1.3)) {
    model <- fractional.operators(L, beta, fem$C, 200, m = 4, tau = 1 + x)
    exact <- exact_covariance(L, diag(fem$Cd), 2 * beta, 1 + x)
    expect_relative(model$covariance_mesh(), exact, 0.01)
  }
  expect_relative(update(model, tau = 2 + 2 * x)$covariance_mesh(), exact / 4, 0.01)
  expect_output(print(model), "beta = 1.3")
  expect_warning(
    fractional.operators(L, 0.7, fem$C, 400), "scale.factor", class = "fracspde_warning"
  )
  expect_refusal(fractional.operators(L + fem$B, 0.7, fem$C, 200), "`L` must be a symmetric")
  expect_refusal(fractional.operators(-L, 0.7, fem$C, 200), "positive definite")
})

test_that("the anisotropic model has the Matern covariance in its own metric", {
  mesh <- rspde.lattice(seq(-6, 6, by = 0.15), seq(-6, 6, by = 0.15))
  model <- matern2d.operators(0.9, 0.6, 0.4, nu = 2, sigma = 2, mesh = mesh)
  lags <- rbind(c(0, 0), c(0.9, 0.9), c(0.9, -0.9), c(1.5, 0))
  distance <- sqrt(rowSums((lags %*% solve(matrix(c(0.81, 0.216, 0.216, 0.36), 2))) * lags))
  found <- model$make_A(lags) %*% model$cov_function_mesh(c(0, 0))
  expect_relative(found, exact_matern(distance, 2, 4, 2), 0.02)
  small <- unit_square(5)
  given <- matern2d.operators(0.3, 0.2, -0.5, 0.6, fem = rSPDE.fem2d(small$graph$tv, small$loc))
  meshed <- update(matern2d.operators(mesh = small), hx = 0.3, hy = 0.2, hxy = -0.5, nu = 0.6)
  expect_relative(given$Q, precision(meshed), 1e-6)
})

test_that("update() applies every parameter and holds the rest of the parameterisation", {
  matern <- matern.operators(
    nu = 0.5, range = 0.4, sigma = 2, loc_mesh = x, parameterization = "matern"
  )
  expect_equal(unlist(update(matern, kappa = 20)[c("range", "sigma")]), c(range = 0.1, sigma = 2))
  expect_equal(update(matern, alpha = 2.5)$range, 0.4)
  spde <- update(matern, parameterization = "spde")
  expect_equal(update(spde, nu = 2)[c("kappa", "tau")], matern[c("kappa", "tau")])
  expect_equal(nrow(update(spde, loc_mesh = 0:4)$C), 5)
  stiff <- matern.operators(1, 1, 1, G = 2 * fem$G, C = fem$C, d = 1)
  expect_equal(update(stiff, loc_mesh = x)$G, 2 * fem$G)
  expect_equal(
    matern.operators(loc_mesh = 2 * x)[c("range", "sigma")], list(range = 0.4, sigma = 1)
  )
  expect_equal(get.initial.values.rSPDE(mesh.range = 2, dim = 1), log(c(1, 0.4, 1)))
  expect_identical(unserialize(serialize(matern, NULL))$Q, matern$Q)
  expect_output(print(matern), "nu = 0.5, range = 0.4, sigma = 2")
})

test_that("what is not supported or not consistent is an error", {
  model <- matern.operators(loc_mesh = x)
  expect_refusal(matern.operators(graph = list()), "`metric_graph`")
  expect_refusal(update(model, graph = list()), "`metric_graph`")
  expect_refusal(
    matern.operators(loc_mesh = x, type_rational_approximation = "pade"), "must be one of"
  )
  expect_refusal(matern.operators(kappa = 1, range = 1, loc_mesh = x), "not both")
  expect_refusal(matern.operators(alpha = 0.4, loc_mesh = x), "above d/2")
  expect_refusal(matern.operators(loc_mesh = x, d = 2), "dimension 1")
  expect_refusal(matern.operators(loc_mesh = rev(x)), "`loc_mesh` must increase")
  expect_refusal(matern.operators(G = fem$G, C = fem$C), "all of")
  expect_refusal(matern.operators(G = fem$G, C = fem$C, d = 1), "range_mesh")
  expect_refusal(spde.matern.operators(1:3, 1, loc_mesh = x), "`kappa`.*25 nodes")
  expect_refusal(
    spde.matern.operators(B.range = cbind(0, 0, x), loc_mesh = x), "`B.range` has no part"
  )
  expect_refusal(update(model, theta = 1:2), "no `theta`")
  expect_refusal(simulate(model, kapa = 2), "`kapa`")
  expect_refusal(precision(1), "must be a model")
  expect_refusal(Q.mult(structure(list(), class = "rSPDEobj"), 1), "rSPDE::")
  expect_refusal(rspde.matern(rspde.lattice(x), m = 1, rspde.order = 2), "not both")
  expect_refusal(rspde.matern(rnage = 2), "`rnage`")
})
