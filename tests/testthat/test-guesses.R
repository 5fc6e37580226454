for (package in c("sf", "stars", "terra")) skip_if_not_installed(package)

d <- transform(matern_data(45), x = 100 * x, y = 80 * y, year = 2016:2018, depth = noise(45, 5))
with_field <- function(formula, ..., data = d) {
  model <- rspde.matern(nu = 0.5, range = 30, sigma = 1, ...)
  rspde.fit(formula, data, ~ x + y, model, sigma.e = 0.3)
}
yearly <- with_field(z ~ depth, time = ~year, rho = 0.5)
exact <- function(...) rspde.total(..., nsim = 2, method = "epsilon")$estimate
# terra takes such an extent for degrees.
raster <- function(values = 1, ...) {
  terra::rast(nrows = 4, ncols = 5, xmin = 0, xmax = 100, ymin = 0, ymax = 80, vals = values, ...)
}
cells <- merge(as.data.frame(terra::xyFromCell(raster(), 1:20)), data.frame(year = 2016:2018))
cells$depth <- 1:60 / 60
stack <- function(names, values = cells$depth) {
  stack <- `names<-`(raster(values, nlyrs = 3), names)
  terra::time(stack) <- 2016:2018
  stack
}
cube <- function(bands, name = "band", values = cells$depth) {
  grid <- stars::st_as_stars(replace(cells, "depth", values), dims = 1:3)
  stars::st_set_dimensions(grid, 3, values = bands, names = name)
}
means <- unname(predict(yearly, cells))
triangle <- sf::st_sfc(sf::st_polygon(list(cbind(c(0, 100, 100, 0), c(0, 0, 70, 0)))))

test_that("polygons have straight sides on a planar fit, whatever CRS the grid was given", {
  ones <- rspde.fit(z ~ 1, transform(d, z = 1 + z - mean(z)), ~ x + y, NULL)
  expect_true(terra::is.lonlat(raster()))
  zones <- list(triangle, terra::vect(triangle), sf::st_set_crs(triangle, 4326))
  for (grid in list(raster(), stars::st_as_stars(raster()), raster(crs = ""))) {
    for (zone in zones) expect_equal(exact(ones, grid, by = zone), 3500)
  }
})

test_that("polygons without a CRS are said to take that of a grid that is not the fit's", {
  points <- sf::st_as_sf(transform(d, z = 1 + z - mean(z)), coords = c("x", "y"), crs = 32633)
  ones <- rspde.fit(z ~ 1, points, model = NULL)
  expect_message(exact(ones, raster(crs = "EPSG:25833"), by = triangle), "`by` has no CRS")
  expect_refusal(exact(ones, raster()), "no place in the fit's CRS")
  expect_equal(expect_silent(exact(ones, raster(crs = "EPSG:32633"), by = triangle)), 3500)
})

test_that("each time of a grid has its own cells", {
  gaps <- replace(cells$depth, 1:10, NA)
  sums <- function(means) c(400 * rowsum(means * !is.na(gaps), cells$year))
  for (grid in list(stack(rep("depth", 3), gaps), cube(2016:2018, "year", gaps))) {
    expect_equal(expect_silent(exact(yearly, grid, by = ~year)), sums(means))
  }
  expect_equal(exact(yearly, stack(rep("depth", 3), gaps)[[1]]), sums(means)[1])
  plain <- with_field(z ~ 1, time = ~year, rho = 0.5)
  masks <- raster(gaps, nlyrs = 3, names = 2016:2018)
  expect_equal(exact(plain, masks, by = ~year), sums(predict(plain, cells)))
  lacking <- stack(rep("depth", 3), replace(cells$depth, 21:40, NA))
  expect_warning(exact(yearly, lacking, by = ~year), "no usable cell at the time 2017")
})

test_that("a stack keeps the layers that `area` and `by` name", {
  both <- c(stack(rep("depth", 3)), stack(rep("water", 3), 1:60))
  expect_equal(exact(yearly, both, "water", ~year), c(rowsum(means * 1:60, cells$year)))
})

test_that("the first of several layers of one name is used, with one message", {
  fit <- with_field(z ~ depth)
  layers <- raster(cells$depth, nlyrs = 3, names = rep("depth", 3))
  said <- capture_messages(found <- exact(fit, layers))
  expect_match(said, "several layers named `depth`")
  expect_length(said, 1)
  expect_equal(found, 400 * sum(predict(fit, cells[1:20, ])))
  twice <- c(stack(rep("depth", 3)), stack(rep("depth", 3), 0))
  expect_length(capture_messages(found <- predict(yearly, twice)), 1)
  expect_equal(c(terra::values(found)), means)
  expect_message(exact(fit, cube(1:3), by = triangle), "cells of `newdata` repeat")
})

test_that("bands that are only numbered are no times", {
  bare <- stars::st_as_stars(array(1, c(x = 5, y = 4, band = 3)))
  bare <- `names<-`(stars::st_set_dimensions(bare, xy = c("x", "y")), "depth")
  counted <- stack(rep("depth", 3))
  terra::time(counted) <- 1:3
  layers <- `names<-`(stars::st_as_stars(raster(nlyrs = 3)), "depth")
  cubes <- list(cube(1:3), cube(0:2), cube(1:3, "year"), bare, bare[, , , 2:3], layers)
  for (grid in c(cubes, list(counted))) {
    expect_refusal(predict(yearly, grid), "does not tell the time.*2016")
  }
  expect_refusal(simulate(yearly, newdata = bare), "does not tell the time")
  expect_refusal(rspde.total(yearly, bare), "does not tell the time")
  expect_refusal(plot(yearly, newdata = bare), "does not tell the time")
  labelled <- with_field(z ~ depth, time = ~year, dynamics = "iid", data = within(d, {
    year <- factor(year)
  }))
  expect_refusal(predict(labelled, bare), "does not tell the time")
})

test_that("a dimension of another name is the time, with a message", {
  for (bands in list(2016:2018, paste0("X", 2016:2018))) {
    expect_message(found <- predict(yearly, cube(bands)), "`band`.*taken for the time `year`")
    expect_equal(c(found$fit), means)
  }
  found <- expect_silent(predict(yearly, cube(2050:2052, "time")))
  expect_equal(c(found$fit), unname(predict(yearly, transform(cells, year = year + 34))))
  early <- with_field(z ~ depth, time = ~year, rho = 0.5, data = transform(d, year = year - 2015))
  expect_equal(c(suppressMessages(predict(early, cube(1:3)))$fit), means)
})

test_that("layers of another name serve as the one covariate, and each verb says so once", {
  sst <- stack(paste0("sst", 1:3))
  expect_equal(c(terra::values(suppressMessages(predict(yearly, sst)))), means)
  withr::local_pdf(NULL)
  verbs <- list(
    predict, simulate, plot, function(...) exact(..., by = ~year),
    function(...) rspde.exceedance(..., threshold = 0, nsim = 2)
  )
  for (verb in verbs) {
    said <- capture_messages(verb(yearly, newdata = sst))
    expect_length(said, 1)
    expect_match(said, "`sst1`, `sst2`, `sst3` will serve as the covariate `depth`")
  }
  two <- with_field(z ~ depth + sst, time = ~year, rho = 0.5, data = transform(d, sst = depth^2))
  expect_refusal(predict(two, stack(rep("sst", 3))), "no column `depth`")
})

blocks <- sf::st_sf(geometry = sf::st_make_grid(sf::st_sfc(box_polygon(0, 0, 100, 80)), n = 2))

test_that("polygons count 1 each, which a fit to points says", {
  fit <- with_field(z ~ 1)
  sum <- sum(predict(fit, blocks))
  for (shapes in list(blocks, blocks$geometry, terra::vect(blocks))) {
    expect_message(found <- exact(fit, shapes), "area = sf::st_area\\(newdata\\)")
    expect_equal(found, sum)
  }
  expect_equal(expect_silent(exact(fit, blocks, sf::st_area(blocks))), 2000 * sum)
  expect_warning(exact(fit, blocks[1:2, ], 1, sf::st_union(blocks)), "only part.*50 %")
  blocks$z <- c(1, 4, 2, 3)
  for (model in list(NULL, rspde.matern(nu = 0.5, range = 30, sigma = 1))) {
    areal <- rspde.fit(z ~ 1, blocks, model = model, sigma.e = 0.3)
    expect_equal(expect_silent(exact(areal, blocks)), sum(predict(areal)))
  }
})

test_that("an empty polygon in `by` gets NA, and the others keep their rows", {
  fit <- with_field(z ~ 1)
  zones <- c(blocks$geometry[1], sf::st_sfc(sf::st_polygon()), blocks$geometry[2])
  for (new in list(raster(), cells[1:20, ], blocks)) {
    expect_warning(found <- exact(fit, new, 1, zones), "row 2 of `by` is empty")
    expect_equal(found, append(exact(fit, new, 1, zones[-2]), NA, 1))
  }
  found <- suppressWarnings(rspde.exceedance(fit, raster(), -99, nsim = 2, by = zones))
  expect_equal(unname(found), c(1, NA, 1))
  withr::local_pdf(NULL)
  expect_no_error(plot(suppressWarnings(rspde.total(fit, raster(), by = zones, nsim = 2))))
  expect_refusal(exact(fit, raster(), by = zones[2]), "`by` is empty")
})

test_that("a missing area, threshold or weight is named by its row", {
  gap <- replace(rep(1, 60), 17, NA)
  expect_refusal(exact(yearly, cells, gap, ~year), "`area` is NA in row 17")
  expect_refusal(exact(yearly, cbind(cells, gap), "gap", ~year), "`area` is NA in row 17")
  masked <- stack(rep("depth", 3), replace(cells$depth, 1:10, NA))
  expect_refusal(exact(yearly, masked, replace(gap, 3, NA), ~year), "`area` is NA in row 17\\.")
  expect_refusal(exact(yearly, masked, replace(gap, 17, -1), ~year), "negative in row 17")
  expect_refusal(rspde.exceedance(yearly, cells, gap), "`threshold` is NA in row 17")
  expect_refusal(simulate(yearly, newdata = cells, weights = gap), "NA in row 17")
})

test_that("more draws than can be kept are refused", {
  expect_refusal(rspde.total(yearly, cells, by = ~year, nsim = 2e9), "`nsim`")
  expect_refusal(rspde.exceedance(yearly, cells, 0, nsim = 2e9), "`nsim`")
})
