wall <- function(width = 0.02, ends = c(-20, 20), at = 0.5) {
  cbind(at + c(-1, 1, 1, -1) * width / 2, rep(ends, each = 2))
}
walled <- function(barrier = wall(), mesh = NULL, range = 0.5) {
  rspde.matern(mesh, nu = 1, range = range, sigma = 1, barrier = barrier)
}
across <- rbind(c(0.45, 0.5), c(0.55, 0.5))
correlation <- function(model, loc = across) stats::cov2cor(rspde.covariance(model, loc))[1, 2]
ashore <- function(d) d[abs(d$x - 0.5) > 0.02, ]
shores <- ashore(matern_data(150))
fit_walled <- function(model = walled(), data = shores, ...) {
  rspde.fit(z ~ 1, data, loc = ~ x + y, model = model, ...)
}

# The correlation on a fine lattice that has the wall's sides among its lines.
on_lattice <- function(width) {
  steps <- cumsum(0.01 * 1.08^(0:33))
  x <- 0.5 + c(-rev(steps) - width / 2, -2:2 * width / 4, width / 2 + steps)
  correlation(walled(wall(width), rspde.lattice(x, 0.5 + c(-rev(steps), 0, steps))))
}

test_that("a thin barrier holds on the default mesh as it does on a fine one", {
  expect_close(on_lattice(0.02), 0.095, 0.005)
  for (width in c(0.02, 0.002)) {
    expect_no_warning(fit <- fit_walled(walled(wall(width)), sigma.e = 0.3))
    expect_close(correlation(fit$model), on_lattice(width), 0.015)
    expect_lt(fit$model$mesh$n, 3000)
  }
})

test_that("it holds for other families, on a grid, without the subgrid term, and if it ends", {
  counts <- transform(shores, z = round(exp(z - 2)))
  grid <- ashore(transform(expand.grid(x = 0:14 / 14, y = 0:14 / 14), z = sin(5 * x + y)))
  fits <- list(
    fit_walled(data = counts, family = poisson()),
    fit_walled(data = transform(shores, z = z > 3), family = binomial()),
    fit_walled(data = grid, sigma.e = 0.3), fit_walled(sigma.e = 0.3, subgrid = FALSE),
    fit_walled(walled(wall(ends = 0:1)), sigma.e = 0.3)
  )
  for (fit in fits) expect_close(correlation(fit$model), 0.095, 0.015)
})

test_that("the mesh of a sum follows the barrier of each field", {
  fit <- fit_walled(walled(NULL) + walled() + walled(wall(at = 0.3)[, 2:1]), sigma.e = 0.3)
  expect_gt(correlation(fit$model$fields[[1]]), 0.7)
  expect_close(correlation(fit$model$fields[[2]]), 0.095, 0.015)
  expect_close(correlation(fit$model$fields[[3]], rbind(c(0.5, 0.25), c(0.5, 0.35))), 0.095, 0.015)
})

test_that("a mesh that is remade for a long range, or widened for new data, still follows it", {
  long <- fit_walled(walled(range = 5), sigma.e = 0.3)$model
  expect_gt(long$mesh$margin, 10)
  expect_length(leaky_nodes(long$mesh, wall()), 0)
  fit <- fit_walled(sigma.e = 0.3)
  far <- cbind(x = 0.2, y = 5)
  expect_length(mesh_outside(fit$model$mesh, far), 1)
  expect_close(correlation(wider_model(fit, list(loc = far))), 0.095, 0.015)
  expect_close(predict(fit, as.data.frame(far)), coef(fit), 1e-3)
})

test_that("it holds on the sphere, also across the date line", {
  skip_if_not_installed("sf")
  degrees <- function(x) cbind(179.5 + x[, 1], x[, 2] - 0.5)
  places <- function(x) sf::st_as_sf(as.data.frame(degrees(x)), coords = 1:2, crs = 4326)
  barrier <- sf::st_sfc(sf::st_polygon(list(degrees(wall())[c(1:4, 1), ])), crs = 4326)
  data <- cbind(places(shores), z = shores$z)
  fit <- rspde.fit(z ~ 1, data, model = walled(barrier, range = 111.2 / 2), sigma.e = 0.3)
  expect_close(correlation(fit$model, places(across)), 0.095, 0.015)
})

test_that("a given mesh that misses a barrier draws one warning", {
  expect_missed <- function(code, pattern) {
    expect_no_warning(expect_warning(code, pattern, class = "fracspde_warning"))
  }
  plain <- rspde.mesh(shores[1:2])
  expect_missed(fit_walled(walled(mesh = plain), sigma.e = 0.3), "passes through it at nodes")
  expect_missed(walled(NULL, plain) + walled(), "passes through")
  expect_missed(update(walled(NULL, plain), barrier = wall()), "passes through")
  coarse <- rspde.lattice(0:10 / 10, 0:10 / 10)
  expect_missed(none <- walled(mesh = coarse), "has no effect")
  expect_equal(correlation(none), correlation(walled(NULL, coarse)))
  expect_missed(walled(wall(1, c(-40, 40), at = 10), rspde.globe(8)), "misses the `barrier`")
  expect_refusal(walled(wall(at = 3), coarse), "Check its units")
})

test_that("a mesh that resolves a barrier, or was made for it, draws none", {
  turn <- 2 * pi * (1:2000) / 2000
  radius <- 0.25 + 0.01 * sin(7 * turn) + 1e-4 * sin(500 * turn)
  island <- 0.5 + radius * cbind(cos(turn), sin(turn))
  expect_no_warning(walled(island, rspde.lattice(0:20 / 20, 0:20 / 20)))
  mesh <- rspde.mesh(shores[1:2], barrier = island)
  expect_no_warning(walled(island, mesh))
  expect_lt(mesh$n, 1.5 * rspde.mesh(shores[1:2])$n)
  mesh <- rspde.mesh(shores[1:2], max.edge = c(0.05, 0.3), offset = c(0.1, 0.6), barrier = wall())
  expect_no_warning(model <- walled(mesh = mesh))
  expect_close(correlation(model), 0.095, 0.015)
  expect_refusal(rspde.mesh(1:5, barrier = wall()), "need a mesh of triangles")
  expect_refusal(rspde.mesh(shores[1:2], barrier = 1:5), "`barrier`")
})
