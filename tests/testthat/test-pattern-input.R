for (package in c("sf", "stars", "terra", "spatstat.geom")) skip_if_not_installed(package)

points <- data.frame(x = 10 * sqrt(scatter(100)[, 1]), y = 20 * scatter(100)[, 2])
poisson_fit <- function(window = c(0, 10, 0, 20), formula = ~1, ..., at = points) {
  rspde.lgcp(formula, at, window, ..., model = NULL)
}
searched <- function(fit) nobs(fit) / exp(coef(fit)[[1]])
# These totals hold the fixed effects, so far from the data they rightly say that they are no means.
exact <- function(...) {
  suppressMessages(rspde.total(..., nsim = 2, method = "epsilon"), "fracspde_mean_message")$estimate
}
expect_near <- function(found, expected) expect_equal(found, expected, tolerance = 1e-4)
temp <- terra::rast(nrows = 2, ncols = 10, xmin = 0, xmax = 50, ymin = 0, ymax = 20, crs = "")
temp$temp <- rep(c(0, 1, 0.5, 0.2, 2), 4)
warm <- poisson_fit(formula = ~temp, covariates = temp)
region <- sf::st_sfc(box_polygon(0, 0, 50, 20))

test_that("every usual form of a window gives its area", {
  box <- sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 10, ymax = 20))
  owin <- spatstat.geom::owin(c(0, 10), c(0, 20))
  mask <- terra::ifel(terra::init(temp, "x") < 10, 1, NA)
  forms <- list(
    c(0, 10, 0, 20), c(unclass(box)), c(top = 20, bottom = 0, left = 0, right = 10), as.list(box),
    list(c(0, 10), c(0, 20)), list(ylim = c(0, 20), xlim = c(0, 10)), rbind(c(10, 0), c(0, 20)),
    data.frame(x = c(0, 10), y = c(0, 20)), cbind(min = c(x = 0, y = 0), max = c(10, 20)),
    as.data.frame(as.list(box)), box, terra::ext(0, 10, 0, 20), owin, mask,
    setNames(stars::st_as_stars(terra::as.data.frame(mask, xy = TRUE, na.rm = FALSE)), "x"),
    terra::rast(terra::ext(0, 10, 0, 20), crs = ""),
    spatstat.geom::as.im(1, owin, dimyx = 4), c(sf::st_sfc(sf::st_polygon()), sf::st_as_sfc(box))
  )
  for (window in forms) expect_near(searched(expect_silent(poisson_fit(window))), 200)
  expect_message(fit <- poisson_fit(c(0, 0, 10, 20)), "c\\(xmin, ymin, xmax, ymax\\)")
  expect_near(searched(fit), 200)
  expect_near(searched(suppressMessages(poisson_fit(c(-2, -1, 10, 20)))), 12 * 21)
  expect_near(searched(poisson_fit(at = points[2:1])), 200)
  expect_refusal(poisson_fit(c(0, 10, 0, NA)), "`window` is no rectangle")
  expect_refusal(poisson_fit(c(0, 10)), "`window` must be polygons")
  holed <- sf::st_polygon(list(box_ring(-5, -5, 30), box_ring(15, 0, 5)))
  expect_near(searched(poisson_fit(sf::st_coordinates(holed))), 875)
  expect_refusal(poisson_fit(c(0, 5, 0, 20)), "outside the window")
  expect_equal(sum(rspde.fem(rspde.mesh(boundary = c(0, 10, 0, 20), max.edge = 5))$c0), 200)
})

test_that("a rectangle in degrees may cross the date line, and polygons there have their area", {
  far <- sf::st_as_sf(transform(points, x = (x + 355) %% 360 - 180), coords = 1:2, crs = 4326)
  fit <- poisson_fit(c(175, -175, 0, 20), at = far)
  expect_near(searched(fit), 6371^2 * pi / 18 * sinpi(1 / 9))
  zone <- sf::st_sfc(box_polygon(-178, 10, 20, 30), crs = 4326)
  expect_near(exact(fit, zone), as.numeric(sf::st_area(zone)) / 1e4 / searched(fit))
})

test_that("covariates that a scenario lacks are named once", {
  scenario <- `names<-`(temp + 2, "temp_2050")
  table <- terra::as.data.frame(scenario, xy = TRUE)
  withr::local_pdf(NULL)
  verbs <- list(predict, exact, plot, function(...) simulate(..., type = "link"))
  for (new in list(scenario, stars::st_as_stars(table), table)) {
    for (verb in verbs) {
      said <- capture_messages(verb(warm, newdata = new))
      expect_length(said, 1)
      expect_match(said, "has `temp_2050` but no `temp`")
    }
  }
  found <- expect_silent(exact(warm, temp + 2))
  expect_equal(found, exp(2 * coef(warm)[[2]]) * suppressMessages(exact(warm, scenario)))
  expect_silent(predict(warm, points))
})

test_that("a pattern's intensity is integrated over polygons", {
  expect_near(expect_silent(exact(poisson_fit(), sf::st_sf(geometry = region))), 500)
  strips <- sf::st_sf(name = c("a", "b"), geometry = sf::st_make_grid(region, n = c(2, 1)))
  half <- 100 * sum(exp(coef(warm)[[1]] + coef(warm)[[2]] * c(0, 1, 0.5, 0.2, 2)))
  expect_equal(suppressMessages(exact(warm, strips, by = ~name)), c(half, half))
  expect_equal(exact(warm, terra::vect(strips$geometry), area = 1:2), 3 * half / 500)
  expect_equal(exact(warm, cbind(strips, temp = 1)), 1000 * exp(sum(coef(warm))))
  slope <- poisson_fit(formula = ~x)
  b <- unname(coef(slope))
  integral <- 20 * exp(b[1]) * expm1(25 * b[2]) / b[2]
  expect_equal(exact(slope, strips[1, ]), integral, tolerance = 2e-3)
  expect_near(exact(poisson_fit(), cbind(strips, x = 1, y = 1)), 500)
  expect_refusal(exact(warm, region + c(12, 0)), "`temp` is missing in part.*row 1")
})

test_that("a total by a region that was searched in part warns, and its advice gives the whole", {
  advice <- "window covers only part.*\\(20 %\\).*newdata = sf::st_union\\(polygons\\)"
  flat <- poisson_fit()
  expect_warning(found <- exact(flat, by = region), advice, class = "fracspde_warning")
  expect_near(found, 100)
  expect_warning(rspde.exceedance(flat, threshold = 1, by = region, nsim = 2), advice)
  polygons <- c(region, sf::st_sfc(box_polygon(3, 3, 4, 5)))
  expect_near(expect_silent(exact(flat, sf::st_union(polygons), by = polygons)), c(500, 10))
  expect_near(exact(flat, polygons, by = polygons), c(510, 20))
  empty <- c(sf::st_sfc(sf::st_polygon()), polygons[2])
  expect_warning(found <- exact(flat, by = empty), "row 1 of `by` is empty")
  expect_near(found, c(NA, 10))
  expect_refusal(simulate(flat, 2e9), "`nsim`")
})

test_that("a Cox process has the same total in a polygon as `newdata` and as `by`", {
  model <- rspde.matern(nu = 0.5, range = 8, sigma = 1)
  cox <- rspde.lgcp(~temp, points, c(0, 10, 0, 20), temp, model, control = list(cell = 2))
  corner <- sf::st_sfc(sf::st_polygon(list(cbind(c(0, 9, 9, 0), c(0, 0, 17, 0)))))
  expect_equal(exact(cox, corner), exact(cox, by = corner))
})
