for (package in c("sf", "spatstat.data", "spatstat.linnet")) skip_if_not_installed(package)
crimes <- spatstat.geom::unmark(
  getExportedValue("spatstat.linnet", "as.lpp")(spatstat.data::chicago)
)

test_that("without a field, a pattern on a network is lppm()'s", {
  withr::local_package("spatstat.linnet")
  wanted <- spatstat.linnet::lppm(crimes ~ x + y + I(y^2), eps = 1)
  fit <- rspde.lgcp(~ x + y + I(y^2), crimes, model = NULL)
  se <- unname(sqrt(diag(vcov(wanted))))
  expect_close(unname(coef(fit) - coef(wanted)) / se, numeric(4), 0.05)
  expect_close(unname(sqrt(diag(vcov(fit)))) / se, rep(1, 4), 0.01)
  flat <- rspde.lgcp(~1, crimes, model = NULL)
  expect_equal(exp(coef(flat)[[1]]), 116 / summary(rspde.network(crimes))$length, tolerance = 1e-4)
  expect_refusal(rspde.lgcp(~1, spatstat.data::chicago), "marked")
})

test_that("with a field it has a map, totals and new patterns", {
  fit <- suppressWarnings(rspde.lgcp(~1, crimes, model = rspde.matern(nu = 1)))
  expect_s3_class(fit$model$mesh, "fracspde_network")
  total <- rspde.total(fit, seed = 1)
  expect_close(c(total$estimate, total$se) / c(116, sqrt(116)), c(1, 1), 0.06)
  ends <- as.matrix(unclass(crimes)$domain$lines$ends)
  streets <- sf::st_sf(
    geometry = wkt_lines(
      sprintf("%.12g %.12g, %.12g %.12g", ends[, 1], ends[, 2], ends[, 3], ends[, 4])
    )
  )
  streets$north <- ends[, 2] + ends[, 4] > 1600
  halves <- rspde.total(fit, streets, by = ~north, seed = 1)
  expect_close(sum(halves$estimate) / total$estimate, 1, 0.02)
  north <- sf::st_as_sfc(sf::st_bbox(c(xmin = -10, ymin = 800, xmax = 2000, ymax = 2000)))
  expect_close(rspde.total(fit, by = north, seed = 1)$estimate, sum(crimes$data$y > 800), 8)
  patterns <- simulate(fit, 40, seed = 1)
  expect_s3_class(patterns[[1]], "lpp")
  expect_close(mean(vapply(patterns, spatstat.geom::npoints, 0)), 116, 8)
  expect_gt(rspde.cv(fit, rep(1:4, 29))$LS, rspde.cv(update(fit, model = NULL), rep(1:4, 29))$LS)
  expect_output(print(summary(fit)), "116 points on a length of 31150")
  withr::local_pdf(NULL)
  for (which in list(NULL, "checks")) expect_silent(plot(fit, which))
  points <- data.frame(x = c(crimes$data$x, 5000), y = c(crimes$data$y, 0))
  expect_refusal(rspde.lgcp(~1, points, rspde.network(streets)), "row 117")
})
