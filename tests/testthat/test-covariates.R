# Covariates on their way to the nodes.

design_of <- function(mesh, formula, covariates) {
  rspde.matern(mesh, kappa = formula, covariates = covariates)$terms$scale$design
}

plane <- function(points) 1 + 2 * points[, 1] - 3 * points[, 2]

grid_table <- function(x = seq(0, 1, by = 0.1), y = x) {
  grid <- expand.grid(x = x, y = y)
  grid$height <- plane(grid)
  grid
}

test_that("values are linear among the sources, and the nearest beyond them", {
  for (dim in 1:3) {
    sources <- scatter(200, dim)
    targets <- rbind(0.3 + 0.4 * scatter(50, dim, 2), 1.1 + scatter(50, dim, 3), head(sources, 5))
    found <- rust("transfer", sources = sources, targets = targets, dim = dim, sphere = FALSE)
    nearest <- apply(targets, 1, function(to) which.min(colSums((t(sources) - to)^2)))
    carried <- as.matrix(sparse_from_rust(found$weights) %*% sources)
    expect_equal(found$nearest, nearest)
    expect_close(carried[1:50, ], targets[1:50, ], if (dim < 3) 1e-12 else 0.1)
    expect_equal(carried[51:105, ], sources[nearest[51:105], ])
  }
})

test_that("a grid in degrees reaches every node of a globe", {
  mesh <- rspde.globe(5)
  grid <- expand.grid(lon = seq(0, 360, by = 4), lat = seq(-90, 90, by = 4))
  grid$height <- cospi(grid$lat / 180) * sinpi(grid$lon / 180)
  expect_close(design_of(mesh, ~height, grid)[, 2], mesh$loc[, 2], 5e-3)
})

test_that("tables, sf points and rasters give the same design", {
  for (package in c("sf", "stars", "terra")) skip_if_not_installed(package)
  mesh <- unit_square(8)
  grid <- grid_table()
  raster <- terra::rast(grid, type = "xyz")
  forms <- list(
    grid, sf::st_as_sf(grid, coords = c("x", "y")), raster, stars::st_as_stars(grid),
    list(data.frame(other = 1:64), raster), data.frame(height = plane(mesh$loc))
  )
  for (form in forms) expect_close(design_of(mesh, ~height, form)[, 2], plane(mesh$loc), 1e-9)
})

test_that("covariates in another CRS are transformed", {
  skip_if_not_installed("sf")
  metres <- sweep(1e4 * scatter(30), 2, c(5e5, 6e6), `+`)
  sites <- sf::st_as_sf(as.data.frame(metres), coords = 1:2, crs = 32632)
  sites$east <- sf::st_coordinates(sites)[, 1]
  mesh <- rspde.mesh(sites)
  design <- design_of(mesh, ~east, sf::st_transform(sites, 4326))
  expect_close(as.vector(rspde.basis(mesh, sites) %*% design[, 2]), sites$east, 200)
})

test_that("factors go by the nearest value", {
  mesh <- unit_square(8)
  grid <- grid_table(seq(0.05, 0.95, by = 0.1))
  grid$zone <- ifelse(grid$x < 0.5, "sand", "silt")
  grid$code <- 1 + (grid$x > 0.5)
  east <- as.numeric(mesh$loc[, 1] > 0.5)
  expect_close(design_of(mesh, ~zone, grid)[, "zonesilt"], east, 1e-15)
  expect_close(design_of(mesh, ~ factor(code), grid)[, 2], east, 1e-15)
})

test_that("formulas mean the same on every mesh, and stay bounded in the margin", {
  d <- matern_data(80)
  names(d)[1:2] <- c("east", "north")
  loc <- as.matrix(d[1:2])
  model <- bind_covariates(
    rspde.matern(range = ~ poly(east, 3) + scale(depth)), list(loc = loc, data = d, rows = 1:80)
  )
  expected <- model.matrix(~ poly(east, 3) + scale(depth), d)
  for (range in c(0.5, 20)) {
    mesh <- default_mesh(loc, range)
    design <- new_matern(model$given, mesh)$terms$scale$design
    node <- match(d$east, mesh$loc[, 1])
    expect_gt(mean(!is.na(node)), 0.8)
    expect_close(design[na.omit(node), ], expected[!is.na(node), ], 1e-6)
    expect_true(all(apply(abs(design), 2, max) <= 1.05 * apply(abs(expected), 2, max)))
  }
})

test_that("a fit recovers a standard deviation that follows a column of its data", {
  d <- matern_data(400, nu = 1, range = 0.15, sigma.e = 0)
  d$hill <- sin(3 * d$x) + d$y
  d$z <- exp(d$hill) * (d$z - 2 - 0.01 * d$depth) + 0.2 * noise(400)
  fit <- rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(nu = 1, sigma = ~hill), sigma.e = 0.2)
  error <- coef(fit, "field")[["sigma.hill"]] - 1
  se <- sqrt(fit$parameters$vcov["sigma.hill", "sigma.hill"])
  expect_lt(abs(error), 3 * se)
  expect_lt(se, 0.15)
  expect_gt(rspde.cv(fit, list(51:400), refit = TRUE)$coverage, 0.8)
})

test_that("gaps in a covariate are named", {
  mesh <- unit_square(11)
  grid <- grid_table()
  expect_refusal(design_of(mesh, ~height, grid[grid$x < 0.55, ]), "not cover .*\\(0.8, 0\\)")
  holed <- replace(grid, "height", list(replace(grid$height, 14, NA)))
  expect_refusal(design_of(mesh, ~height, holed), "`height` is NA at node 14, .*\\(0.2, 0.1\\)")
  expect_refusal(design_of(mesh, ~height, holed["height"]), "`height`.*node 14")
  expect_refusal(design_of(mesh, ~height, data.frame(height = 1:7)), "121 nodes, not 7")
  expect_refusal(design_of(mesh, ~height, 1:3), "`covariates` must be a data frame")

  d <- matern_data(40)
  fit <- function(formula, covariates = NULL) {
    rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(range = formula, covariates = covariates))
  }
  expect_refusal(fit(~height, grid[grid$x > 0.45, ]), "does not cover rows 1, 2, 5 .* of `data`")
  expect_refusal(fit(~height, grid["height"]), "needs coordinate columns")
  expect_refusal(fit(~heigth, grid), "`heigth`, which is neither")
  expect_refusal(fit(~ d$depth), "gives 40 values for")
  d$depth[17] <- NA
  expect_refusal(fit(~depth), "`depth` is NA in row 17 of `data`")
})

test_that("a barrier takes the CRS of a fit's data, and one that misses the mesh is refused", {
  skip_if_not_installed("sf")
  d <- matern_data(40)
  fixed <- function(barrier) rspde.matern(nu = 1, range = 3e3, sigma = 1, barrier = barrier)
  d[1:2] <- list(5e5 + 1e4 * d$x, 6e6 + 1e4 * d$y)
  points <- sf::st_as_sf(d, coords = 1:2, crs = 32632)
  island <- sf::st_buffer(sf::st_sfc(sf::st_point(c(505e3, 6005e3)), crs = 32632), 2e3)
  cells <- function(x) rspde.fit(z ~ 1, points, model = fixed(x), sigma.e = 1)$model$terms$barrier
  expect_gt(length(cells(island)), 5)
  expect_equal(cells(sf::st_transform(island, 4326)), cells(island))
  expect_refusal(cells(1:3), "need a `mesh`")
  expect_refusal(cells(cbind(c(0, 1, 1), c(0, 0, 1))), "no triangle")
})
