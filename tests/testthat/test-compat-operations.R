x <- uneven_nodes(15)
v <- matrix(noise(30), 15)

test_that("each operation is that of its assembled matrix", {
  for (alpha in c(1.3, 2, 2.7)) {
    model <- spde.matern.operators(
      20 + 9 * x, 1 + x, alpha = alpha, loc_mesh = x, type = "operator"
    )
    dense <- lapply(as.matrix, X = list(
      Pl = model$Pl, Pr = model$Pr, Qsqrt = sqrt(model$Ci) %*% model$Pl, Q = model$Q,
      Sigma = assembled_covariance(model)
    ))
    for (name in names(dense)) {
      times <- match.fun(paste0(name, ".mult"))
      over <- match.fun(paste0(name, ".solve"))
      expect_relative(times(model, v), dense[[name]] %*% v, 1e-9)
      expect_relative(over(model, v), solve(dense[[name]], v), 1e-9)
      if (name %in% c("Pl", "Pr", "Qsqrt")) {
        expect_relative(times(model, v, transpose = TRUE), crossprod(dense[[name]], v), 1e-9)
        expect_relative(over(model, v, transpose = TRUE), solve(t(dense[[name]]), v), 1e-9)
      }
    }
  }
  expect_identical(Sigma.mult(model, v[, 1]), Sigma.mult(model, Matrix(v))[, 1])
  expect_refusal(Qsqrt.solve(model, 1:3), "15 elements")
})

test_that("the covariance type has Q and Sigma", {
  model <- matern.operators(20, 0.1, 1.4, loc_mesh = x, m = 1)
  stacked <- as.vector(v)
  expect_relative(Q.mult(model, stacked), model$Q %*% stacked, 1e-10)
  expect_relative(Q.solve(model, stacked), solve(model$Q, stacked), 1e-10)
  expect_relative(Sigma.solve(model, v), solve(assembled_covariance(model), v), 1e-9)
  expect_refusal(Pl.mult(model, v), "operator")
})

test_that("products keep their accuracy where Q is singular to rounding", {
  nodes <- seq(0, 1, length.out = 501)
  model <- matern.operators(8, 1, 1.3, loc_mesh = nodes, m = 4, type = "operator")
  # Cosines are eigenvectors on a regular mesh.
  wave <- cos(pi * nodes)
  eigenvalue <- 64 + (1000 * sin(pi / 1000))^2
  expect_relative(Sigma.mult(model, model$C %*% wave), wave / eigenvalue^1.3, 2e-3)
  expect_relative(Sigma.solve(model, wave), model$C %*% wave * eigenvalue^1.3, 2e-3)
})

test_that("finite element matrices integrate linear functions", {
  fem <- rSPDE.fem1d(x)
  expect_equal(c(sum(fem$C), sum(fem$Cd), sum(x * (fem$G %*% x))), c(1, 1, 1))
  expect_equal(as.vector(x %*% fem$B)[2:14], diag(fem$Cd)[2:14])
  mesh <- rspde.lattice(c(0, 0.7, 2), c(0, 0.4, 1))
  fem <- rSPDE.fem2d(mesh$graph$tv, mesh$loc[, 1:2])
  f <- drop(mesh$loc %*% c(2, 3, 0))
  g <- drop(mesh$loc %*% c(5, -1, 0))
  found <- vapply(fem[c("Hxx", "Hyy", "Hxy", "Hyx", "Bx", "By")], function(M) sum(f * (M %*% g)), 0)
  expect_equal(unname(found), 2 * c(10, -3, -2, 15, 2 * 4.5, 3 * 4.5))
})

test_that("observation matrices interpolate, and lay out groups and replicates", {
  expect_equal(as.vector(rSPDE.A1d(x, c(0.2, 1)) %*% x), c(0.2, 1))
  expect_refusal(rSPDE.A1d(x, 2), "outside")
  mesh <- rspde.lattice(0:2)
  columns <- function(A) as.vector(A %*% seq_len(ncol(A)))
  expect_equal(columns(spde.make.A(mesh, 0:2, group = c(1, 2, 1), repl = c(1, 1, 2))), c(1, 5, 9))
  expect_equal(columns(spde.make.A(mesh, 0:2, index = c(3, 1), n.repl = 2)), c(3, 1, 6, 4))
  expect_equal(dim(spde.make.A(A = diag(3), repl = 2, n.repl = 4)), c(3, 12))
  expect_warning(outside <- spde.make.A(mesh, c(1, 5)), "rows are zero")
  expect_equal(columns(outside), c(2, 0))
  expect_refusal(spde.make.A(mesh, 0:2, repl = 1:3, n.repl = 2), "`repl`")
})

test_that("covariance functions match closed forms", {
  h <- matrix(c(0, 0.1, -0.3, 2), 2)
  expect_equal(matern.covariance(h, 3, 1.5, 2), 4 * (1 + 3 * abs(h)) * exp(-3 * abs(h)))
  folded <- function(boundary) {
    drop(folded.matern.covariance.1d(0.2, 1.5, 3, 0.5, 1, 2, boundary = boundary))
  }
  expect_equal(folded("neumann"), 2 * cosh(0.6) * cosh(1.5) / sinh(6))
  expect_equal(folded("dirichlet"), 2 * sinh(0.6) * sinh(1.5) / sinh(6))
  expect_equal(folded("periodic"), cosh(3 * 0.7) / sinh(6))
  h <- c(0.1, 0.2)
  m <- c(0.4, 0.6)
  modes <- function(axis) 2 * sinpi(1:200 * h[axis]) * sinpi(1:200 * m[axis])
  spectrum <- 4 * pi * 2 * 3^4 / (9 + pi^2 * outer((1:200)^2, (1:200)^2, `+`))^3
  expect_equal(
    folded.matern.covariance.2d(h, m, 3, 2, 1, boundary = "dirichlet"),
    drop(modes(1) %*% spectrum %*% modes(2))
  )
  expect_equal(folded.matern.covariance.2d(h, m, 3, 0.5, 1, boundary = "R2"), exp(-1.5))
  expect_refusal(folded.matern.covariance.2d(h, m, -3, 0.5, 1), "`kappa`")
})
