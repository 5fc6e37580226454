skip_if_not_installed("sf")
skip_if_not_installed("stars")
skip_if_not_installed("terra")

total_fit <- function(data = matern_data(60), ..., loc = ~ x + y, range = 0.3) {
  rspde.fit(z ~ 1, data, loc, rspde.matern(nu = 0.5, range = range, sigma = 1, ...), sigma.e = 0.3)
}

unit_raster <- function(...) {
  terra::rast(terra::ext(0, 1, 0, 1), nrows = 8, ncols = 10, crs = "", vals = 1, ...)
}

raster_table <- function(raster) as.data.frame(terra::xyFromCell(raster, 1:terra::ncell(raster)))

# The totals to the second order, which for Gaussian data are the exact means.
exact_totals <- function(...) rspde.total(..., nsim = 2, method = "epsilon")

test_that("a grid's total has the area of its cells, and leaves out masked ones", {
  fit <- total_fit()
  raster <- unit_raster()
  means <- unname(predict(fit, raster_table(raster)))
  expect_equal(exact_totals(fit, raster)$estimate, mean(means))
  expect_equal(exact_totals(fit, raster, area = 2)$estimate, 2 * sum(means))
  raster[1:15] <- NA
  as_stars <- stars::st_as_stars(terra::as.data.frame(raster, xy = TRUE, na.rm = FALSE))
  for (grid in list(raster, as_stars)) {
    expect_equal(exact_totals(fit, grid)$estimate, sum(means[-(1:15)]) / 80)
  }
  ones <- list(a = array(1, c(x = 2, y = 2)))
  uneven <- stars::st_as_stars(ones, dimensions = stars::st_dimensions(
    x = c(0, 0.2, 1), y = c(0, 0.5, 0.6), .raster = c("x", "y")
  ))
  cells <- expand.grid(x = c(0.1, 0.6), y = c(0.25, 0.55))
  sizes <- c(0.2, 0.8) * rep(c(0.5, 0.1), each = 2)
  expect_equal(exact_totals(fit, uneven)$estimate, sum(predict(fit, cells) * sizes))
})

test_that("a cell counts in a polygon by its share, whatever the cells are", {
  fit <- total_fit()
  raster <- unit_raster()
  cells <- raster_table(raster)
  zones <- sf::st_sf(name = letters[1:5], geometry = awkward_shapes())
  boxes <- sf::st_sfc(Map(box_polygon, cells$x - 0.05, cells$y - 0.0625, 0.1, 0.125))
  overlap <- function(zone) {
    vapply(boxes, function(box) sf::st_area(sf::st_intersection(box, zone)), 0)
  }
  weights <- t(vapply(zones$geometry, overlap, numeric(80)))
  found <- exact_totals(fit, raster, by = zones)
  expect_equal(found$estimate, drop(weights %*% predict(fit, cells)))
  labels <- data.frame(polygon = 1:5, name = letters[1:5])
  expect_equal(found[c("polygon", "name")], labels, ignore_attr = TRUE)
  blocks <- exact_totals(fit, sf::st_sf(geometry = boxes), area = 1 / 80, by = zones)
  expect_equal(blocks$estimate, drop(weights %*% predict(fit, boxes)))
  halves <- sf::st_sfc(box_polygon(0, 0, 0.45, 1), box_polygon(0.45, 0, 0.55, 1))
  split <- exact_totals(fit, cells, by = halves)$estimate
  expect_equal(split[1], sum(predict(fit, cells) * (sign(round(0.45 - cells$x, 9)) + 1) / 2))
  beyond <- sf::st_sfc(box_polygon(0.5, 0, 1), box_polygon(3, 3, 1))
  expect_warning(
    expect_warning(found <- rspde.total(fit, raster, by = beyond, nsim = 5), "only part.*row 1"),
    "row 2 of `by` meets no cell"
  )
  expect_equal(is.na(found$estimate), c(FALSE, TRUE))
  expect_refusal(rspde.total(fit, raster, by = sf::st_centroid(halves)), "polygons only")
})

test_that("exceedance over a raster and by polygon is that of the normal posterior", {
  fit <- total_fit()
  raster <- unit_raster()
  kriged <- predict(fit, raster_table(raster), se.fit = TRUE)
  level <- mean(kriged$fit)
  map <- rspde.exceedance(fit, raster, level, nsim = 4000, seed = 1)
  expect_close(c(terra::values(map)), pnorm(level, kriged$fit, kriged$se.fit, FALSE), 0.035)
  zones <- districts(4)
  totals <- rspde.total(fit, raster, by = zones, nsim = 500, seed = 1)
  expect_equal(
    unname(rspde.exceedance(fit, raster, level, nsim = 500, seed = 1, by = zones)),
    rowMeans(attr(totals, "draws") / sf::st_area(zones) > level)
  )
})

test_that("cells on the globe have their area in square kilometres, across the date line too", {
  d <- matern_data(40)
  d <- sf::st_as_sf(transform(d, x = 170 + 20 * x, y = 50 + 10 * y),
    coords = c("x", "y"), crs = 4326
  )
  fit <- total_fit(d, loc = NULL, range = 500)
  raster <- terra::rast(
    nrows = 10, ncols = 20, xmin = 170, xmax = 190, ymin = 50, ymax = 60, vals = 1
  )
  means <- terra::values(predict(fit, raster))
  band <- function(south) 6371^2 * pi / 180 * (sinpi((south + 1) / 180) - sinpi(south / 180))
  expect_equal(exact_totals(fit, raster)$estimate, sum(means * rep(band(59:50), each = 20)))
  fit$coefficients[] <- 1e6
  fit$y <- fit$y + 1e6
  corners <- cbind(c(175, -175, -175, 175, 175), c(52, 52, 57, 57, 52))
  zone <- sf::st_sfc(sf::st_polygon(list(corners)), crs = 4326)
  found <- exact_totals(fit, raster, by = zone)$estimate
  expect_equal(found, as.numeric(sf::st_area(zone)), tolerance = 1e-3)
})

test_that("polygons have a total at each time of a stack", {
  d <- transform(matern_data(60), year = 2001:2003)
  fit <- total_fit(d, time = ~year, rho = 0.5)
  stack <- unit_raster(nlyrs = 3, names = 2001:2003)
  halves <- sf::st_sfc(box_polygon(0, 0, 0.5, 1), box_polygon(0.5, 0, 0.5, 1))
  found <- exact_totals(fit, stack, by = halves)
  cells <- merge(raster_table(stack), data.frame(year = 2001:2003))
  sums <- tapply(predict(fit, cells) / 80, list(cells$year, cells$x > 0.5), sum)
  expect_equal(found$estimate, c(sums))
  expect_equal(found$year, rep(2001:2003, 2))
  expect_equal(index_panel(found)$facets, c("1", "2"))
})

test_that("totals that the core sums are those of the draws of each cell", {
  tows <- transform(trawl(120), count = round(exp(eta / 2)), effort = 1 + x, year = 1:3)
  tows$catch <- tows$count * exp(noise(120) / 3)
  cells <- transform(trawl(40, seed = 5), effort = c(0, 1:39), size = 40:1, year = 1:4)
  model <- rspde.matern(nu = 0.5, time = ~year, dynamics = "iid")
  fit_tows <- function(...) suppressWarnings(quietly(rspde.fit(..., tows, ~ x + y, model)))
  formula <- count ~ a + offset(log(effort))
  cases <- list(
    list(fit_tows(formula, family = poisson())),
    list(fit_tows(catch ~ a, family = rspde.delta(link = "poisson"))),
    list(fit_tows(list(n = formula, m = pmin(count, 3) ~ 1), family = poisson()), part = "n")
  )
  for (case in cases) {
    view <- views_of(case[[1]], case$part)[[1]]
    expect_true(is_lognormal(view, read_cells(view$fit, cells, NULL, NULL)$rows))
    found <- rspde.total(case[[1]], cells, "size", ~year, nsim = 300, seed = 1, part = case$part)
    each <- simulate(case[[1]], 300, 1, newdata = cells, type = "link", part = case$part)
    sums <- rowsum(cells$size * exp(as.matrix(each)), cells$year)
    expect_equal(attr(found, "draws"), unname(sums))
  }
})

test_that("antithetic pairs reflect each draw in the posterior mean, and keep the total's law", {
  d <- transform(matern_data(80), count = round(exp(1 + z / 2)), half = x < 0.5)
  fit <- rspde.fit(count ~ y, d, ~ x + y, rspde.matern(nu = 0.5, range = 0.3), poisson())
  plain <- rspde.total(fit, d, by = ~half, nsim = 8000, seed = 1)
  local_constant("antithetic_above", 0)
  paired <- rspde.total(fit, d, by = ~half, nsim = 8001, seed = 2)
  expect_equal(dim(attr(paired, "draws")), c(2, 8001))
  for (name in c("estimate", "lwr", "upr")) expect_each(paired[[name]] / plain[[name]], 1, 0.01)
  expect_each(paired$se / plain$se, 1, 0.05)
  cells <- transform(d[1:3, ], x = x + 0.01, cell = 1:3)
  logs <- log(attr(rspde.total(fit, cells, by = ~cell, nsim = 4, seed = 1), "draws"))
  expect_close(c(logs[, c(1, 3)] + logs[, c(2, 4)]) / 2, rep(unname(predict(fit, cells)), 2), 1e-6)
})

test_that("a model matrix that is made in pieces is the whole one", {
  d <- transform(matern_data(60), kind = letters[1:3], high = y > 0.5)
  model <- rspde.matern(nu = 0.5, range = 0.3, sigma = 1)
  fit <- rspde.fit(z ~ kind * poly(x, 2) + high, d, ~ x + y, model, sigma.e = 0.3)
  sorted <- d[order(d$kind, d$high), ]
  whole <- new_covariates(fit, sorted)
  local_constant("matrix_rows", 7)
  expect_identical(new_covariates(fit, sorted), whole)
  expect_equal(whole$x, fit$x[order(d$kind, d$high), ], ignore_attr = TRUE)
})
