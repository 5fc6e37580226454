# Extracted from test-pattern-input.R:31

# setup ------------------------------------------------------------------------
library(testthat)
test_env <- simulate_test_env(package = "fracspde", path = "..")
attach(test_env, warn.conflicts = FALSE)

# prequel ----------------------------------------------------------------------
for (package in c("sf", "stars", "terra", "spatstat.geom")) skip_if_not_installed(package)
points <- data.frame(x = 10 * sqrt(scatter(100)[, 1]), y = 20 * scatter(100)[, 2])
poisson_fit <- function(window = c(0, 10, 0, 20), formula = ~1, ..., at = points) {
  rspde.lgcp(formula, at, window, ..., model = NULL)
}
searched <- function(fit) nobs(fit) / exp(coef(fit)[[1]])
exact <- function(...) {
  suppressMessages(rspde.total(..., nsim = 2, method = "epsilon"), "fracspde_mean_message")$estimate
}
expect_near <- function(found, expected) expect_equal(found, expected, tolerance = 1e-4)
temp <- terra::rast(nrows = 2, ncols = 10, xmin = 0, xmax = 50, ymin = 0, ymax = 20, crs = "")
temp$temp <- rep(c(0, 1, 0.5, 0.2, 2), 4)
warm <- poisson_fit(formula = ~temp, covariates = temp)
region <- sf::st_sfc(box_polygon(0, 0, 50, 20))

# test -------------------------------------------------------------------------
box <- sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 10, ymax = 20))
owin <- spatstat.geom::owin(c(0, 10), c(0, 20))
mask <- terra::ifel(terra::init(temp, "x") < 10, 1, NA)
forms <- list(
    c(0, 10, 0, 20), c(unclass(box)), c(top = 20, bottom = 0, left = 0, right = 10), as.list(box),
    list(c(0, 10), c(0, 20)), list(ylim = c(0, 20), xlim = c(0, 10)), rbind(c(10, 0), c(0, 20)),
    data.frame(x = c(0, 10), y = c(0, 20)), cbind(min = c(x = 0, y = 0), max = c(10, 20)),
    as.data.frame(as.list(box)), box, terra::ext(0, 10, 0, 20), owin, mask,
    stars::st_as_stars(terra::as.data.frame(mask, xy = TRUE, na.rm = FALSE)),
    terra::rast(terra::ext(0, 10, 0, 20), crs = ""),
    spatstat.geom::as.im(1, owin, dimyx = 4), c(sf::st_sfc(sf::st_polygon()), sf::st_as_sfc(box))
  )
for (window in forms) expect_near(searched(expect_silent(poisson_fit(window))), 200)
