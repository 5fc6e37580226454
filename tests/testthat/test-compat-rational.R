types <- c("brasil", "chebfun", "chebfunLB")
x <- seq(0, 1, length.out = 31)

# What a model puts in place of `at^(alpha - 1)`: the covariances of nodes without neighbours.
stand_in <- function(at, alpha, m, type) {
  model <- matern.operators(
    1, 1, alpha, G = Diagonal(x = 1 / at - 1), C = Diagonal(length(at)), d = 1, m = m,
    type_rational_approximation = type
  )
  Sigma.mult(model, 1 / at)
}

test_that("each type is the approximation that its help page names", {
  angles <- (1:2000 - 0.5) * pi / 2000
  for (m in 1:3) {
    low <- 10^(-(5 + m) / 2)
    at <- low^((1 + cos(angles)) / 2)
    error <- stand_in(at, 1.7, m, "brasil") - at^0.7
    expect_length(rle(sign(error[abs(error) > 0.999 * max(abs(error))]))$values, 2 * m + 2)
    for (type in types[2:3]) {
      from <- low * (type == "chebfunLB")
      at <- from + (1 - from) * (1 + cos(angles)) / 2
      error <- stand_in(at, 1.7, m, type) - at^0.7
      expect_lt(max(abs(error %*% cos(outer(angles, 0:(2 * m))))) / 2000, 1e-8)
    }
  }
})

test_that("every type gives blocks that add up to a covariance near the exact one", {
  for (type in types) {
    for (alpha in c(0.8, 1.3, 2.4)) {
      model <- matern.operators(
        8, 0.1, alpha, loc_mesh = x, m = 4, type_rational_approximation = type
      )
      expect_relative(assembled_covariance(model), model$covariance_mesh(), 1e-6)
      expect_relative(model$covariance_mesh(), line_covariance(x, 8, 0.1, alpha), 1e-3)
      v <- noise(155)
      expect_relative(Q.mult(model, v), model$Q %*% v, 1e-10)
      expect_relative(model$Q.int$Q.int %*% model$Q.frac, model$Q, 1e-12)
    }
  }
})

test_that("white noise does not swamp the variance of a rough field on a fine mesh", {
  fine <- seq(0, 1, length.out = 201)
  exact <- line_covariance(fine, 8, 1, 0.7)[101, 101]
  for (type in types) {
    model <- matern.operators(8, 1, 0.7, loc_mesh = fine, type_rational_approximation = type)
    expect_equal(model$cov_function_mesh(0.5)[101], exact, tolerance = 0.005)
  }
})

test_that("the order and the type can be read and set on every kind of model", {
  makers <- list(
    function(...) matern.operators(5, 1, 1.3, loc_mesh = x, ...),
    function(...) spde.matern.operators(5 + x, 1, alpha = 1.3, loc_mesh = x, ...),
    function(...) matern2d.operators(nu = 0.6, mesh = unit_square(4), ...),
    function(...) matern.rational(loc = x, ...)
  )
  for (make in makers) {
    model <- make(m = 1)
    type <- if (inherits(model, "fracspde_rSPDEobj1d")) "brasil" else "relative"
    expect_equal(list(rational.order(model), rational.type(model)), list(1, type))
    rational.type(model) <- "chebfunLB"
    rational.order(model) <- 3
    direct <- make(m = 3, type_rational_approximation = "chebfunLB")
    expect_equal(precision(model), precision(direct))
    expect_false(isTRUE(all.equal(precision(model), precision(make(m = 3)))))
    expect_equal(rational.type(update(model, nu = 0.7)), "chebfunLB")
  }
  expect_refusal(rational.type(model) <- "relative", "`value` must be one of")
  expect_refusal(rational.order(model) <- 13, "`value`")
  operator <- matern.operators(loc_mesh = x, type = "operator")
  rational.order(operator) <- 2
  expect_equal(list(operator$m, rational.type(operator)), list(2, "chebfun"))
  expect_refusal(rational.type(operator) <- "brasil", "operator type")
  expect_refusal(rational.order(1), "`object` must be a model")
})

test_that("models of the first format keep their coefficients", {
  stored <- readRDS(test_path("fixtures", "operators-1.rds"))
  for (at in seq_along(stored$models)) {
    model <- stored$models[[at]]
    expect_equal(as.matrix(model$Q), stored$Q[[at]])
    expect_equal(as.matrix(update(model, m = model$m)$Q), stored$Q[[at]])
  }
  expect_equal(rational.type(stored$models[[1]]), "relative")
})

test_that("precisions from finite element matrices are those of the model", {
  fem <- rspde.fem(rspde.lattice(x))[c("c0", "g1")]
  for (nu in c(0.3, 0.8, 2.2)) {
    model <- matern.operators(
      kappa = 8, sigma = 2, nu = nu, loc_mesh = x, m = 2, compute_higher_order = TRUE,
      type_rational_approximation = "chebfun"
    )
    from <- function(fem, ...) {
      rspde.matern.precision(8, nu, NULL, 2, 2, 1, fem, ..., type_rational_approx = "chebfun")
    }
    expect_relative(from(fem), model$Q, 1e-9)
    expect_relative(bdiag(from(model$fem_mesh_matrices, return_block_list = TRUE)), model$Q, 1e-9)
    expect_relative(from(fem, only_fractional = TRUE), model$Q.frac, 1e-9)
  }
  exact <- line_covariance(x, 8, 0.1, 3)
  expect_relative(solve(rspde.matern.precision.integer(8, 2.5, 0.1, NULL, 1, fem)), exact, 1e-8)
  sum <- rspde.make.A(A = diag(31), rspde.order = 2)
  shares <- rspde.matern.precision(8, 2.5, 0.1, NULL, 2, 1, fem)
  expect_relative(sum %*% solve(shares, t(sum)), exact, 1e-8)
  expect_refusal(rspde.matern.precision.integer(8, 1, 1, NULL, 1, fem), "must be whole")
  expect_refusal(rspde.matern.precision(8, 1, 1, 1, 2, 1, fem), "not both")
  expect_refusal(rspde.matern.precision(8, 1, 1, NULL, 2, 1, fem[1]), "`fem_mesh_matrices`")
})

test_that("vectors of entries give the same precisions", {
  fem <- rspde.fem(rspde.lattice(x))
  matrices <- with(fem, lapply(list(C = c0, G = g1, G_2 = g1 %*% solve(c0, g1)), as.matrix))
  band <- function(width) abs(outer(1:31, 1:31, `-`)) <= width
  entries <- function(width) lapply(matrices, `[`, band(width) & upper.tri(diag(31), TRUE))
  vectors <- c(entries(2), setNames(entries(1)[1:2], c("C_less", "G_less")))
  for (sharp in c(TRUE, FALSE)) {
    graph <- bdiag(band(2), band(2 - sharp))
    expect_relative(
      rspde.matern.precision.opt(8, 0.8, 0.1, 1, 1, vectors, graph, sharp),
      rspde.matern.precision(8, 0.8, 0.1, NULL, 1, 1, fem), 1e-12
    )
  }
  expect_relative(
    solve(rspde.matern.precision.integer.opt(8, 1.5, 0.1, 1, entries(2), 1 * band(2))),
    line_covariance(x, 8, 0.1, 2), 1e-9
  )
  expect_equal(
    rspde.matern.precision.integer.opt(2, 0.5, 1, 1, vectors), 4 * vectors$C_less + vectors$G_less
  )
  expect_refusal(rspde.matern.precision.integer.opt(8, 2.5, 1, 1, entries(2)), "`G_3`")
  expect_refusal(rspde.matern.precision.integer.opt(8, 0.5, 1, 1, vectors, diag(31)), "`graph`")
})
