d <- survey()
fit <- survey_fit()
field <- function(fit) coef(fit, type = "field")[c("nu", "range", "sigma")]

test_that("the units and the origin of the coordinates do not matter", {
  metres <- transform(d, x = 1e6 * x + 5e6, y = 1e6 * y + 5e6)
  scaled <- rspde.fit(z ~ depth + gear, metres, loc = ~ x + y)
  expect_close(field(scaled) / field(fit) / c(1, 1e6, 1), rep(1, 3), 1e-3)
  expect_equal(predict(scaled, metres), predict(fit, d), tolerance = 1e-3)
  expect_refusal(predict(fit, metres), "120 of the 120 points.*span \\[5.*mesh spans \\[-")
  expect_refusal(predict(scaled, d), "outside the mesh")
  expect_refusal(simulate(fit, newdata = metres), "outside the mesh")
})

test_that("points near or just past the rim of a default mesh are predicted", {
  quick <- quick_fit(z ~ 0, range = 0.6)
  rim <- max(quick$model$mesh$loc[, 1])
  new <- data.frame(x = c(0.5, rim - 0.02, rim + 0.05, rim + 0.5), y = 0.5)
  expect_length(mesh_outside(quick$model$mesh, new), 2)
  found <- expect_silent(predict(quick, new, se.fit = TRUE))
  exact <- exact_matern(as.matrix(dist(rbind(new, d[1:2]))), 1, 0.6)
  gain <- solve(exact[-(1:4), -(1:4)] + diag(0.16, 120), exact[-(1:4), 1:4])
  expect_close(found$fit, drop(d$z %*% gain), 0.1)
  expect_close(found$se.fit, sqrt(1 - colSums(gain * exact[-(1:4), 1:4])), 0.15)
  expect_identical(found$fit[1], predict(quick, new[1, ]))
  expect_true(all(is.finite(as.matrix(simulate(quick, 2, newdata = new)))))
  many <- data.frame(x = rim + 1:30 / 100, y = 0.5)
  expect_warning(predict(quick, many), "30 of the 30 points", class = "fracspde_warning")
  expect_refusal(predict(quick_fit(z ~ 0, mesh = unit_square(9)), new), "3 of the 4 points")
})

test_that("bad coordinates are named, and missing ones follow na.action", {
  expect_refusal(quick_fit(data = with_value(d, "x", 17, Inf)), "row 17")
  expect_refusal(predict(fit, with_value(d, "y", 17, -Inf)), "`newdata`.*row 17")
  expect_refusal(quick_fit(data = transform(d, x = as.character(x))), "`x`.*text")
  expect_refusal(quick_fit(data = transform(d, y = factor(y))), "`y`.*factor")
  expect_refusal(quick_fit(loc = ~ x + north), "no column `north`")
  expect_refusal(quick_fit(loc = as.matrix(d[1:5, 1:2])), "5 rows")
  gap <- with_value(d, "x", 17, NA)
  expect_equal(coef(quick_fit(data = gap)), coef(quick_fit(data = d[-17, ])))
  expect_refusal(rspde.fit(z ~ 1, gap, ~ x + y, na.action = na.fail), "missing values")
  expect_equal(which(is.na(predict(fit, gap))), c("17" = 17))
  expect_identical(predict(fit, gap[17, ]), c("17" = NA_real_))
})

test_that("every form of `loc` gives one fit, and columns are matched by name", {
  expected <- predict(quick_fit(), d)
  for (loc in list(c("x", "y"), as.matrix(d[1:2]), d[1:2])) {
    other <- quick_fit(loc = loc)
    expect_equal(predict(other, d), expected)
    expect_equal(predict(other, d, loc = d[2:1]), expected)
  }
  expect_equal(predict(quick_fit(data = as.list(d)), as.list(d)), expected)
})

test_that("plain degrees are planar, with one message", {
  degrees <- transform(d, lon = x, Latitude = y)
  messages <- capture_messages(quick_fit(data = degrees, loc = ~ lon + Latitude))
  expect_length(messages, 1)
  expect_match(messages, "planar.*st_as_sf")
  expect_silent(quick_fit(data = transform(d, along = x, plate = y), loc = ~ along + plate))
})

test_that("units are converted", {
  skip_if_not_installed("units")
  km <- transform(d, x = measured(x, "km"), y = measured(1000 * y, "m"))
  km$depth <- measured(d$depth, "m")
  quick <- quick_fit(data = km)
  expected <- predict(quick_fit(), d)
  expect_equal(predict(quick, km), expected, tolerance = 1e-6)
  other <- transform(km, x = measured(x, "m"), depth = measured(depth, "ft"))
  expect_equal(predict(quick, other), expected, tolerance = 1e-6)
  expect_refusal(predict(quick, transform(km, depth = measured(d$depth, "s"))), "`depth`.*kind")
})

test_that("coordinates with units are converted for a mesh, and for a fit's own mesh", {
  skip_if_not_installed("units")
  km <- transform(d, x = measured(x, "km"), y = measured(y, "km"))
  metres <- transform(km, x = measured(x, "m"), y = measured(y, "m"))
  lattice <- rspde.lattice(measured(0:8 / 8, "km"), measured(0:8 * 125, "m"))
  expect_equal(lattice$loc, unit_square(9)$loc)
  for (mesh in list(lattice, rspde.mesh(km[1:2]), quick_fit(data = km)$model$mesh)) {
    expect_equal(as.matrix(rspde.basis(mesh, metres[1:2]) %*% mesh$loc[, 1:2]), cbind(d$x, d$y))
  }
  expect_equal(coef(quick_fit(data = metres, mesh = lattice)), coef(quick_fit(mesh = lattice)))
  whole <- measured(1000 * cbind(d$x, d$y), "m")
  expect_equal(rspde.basis(lattice, whole), rspde.basis(lattice, d[1:2]))
  expect_refusal(rspde.basis(lattice, transform(km[1:2], y = measured(d$y, "s"))), "`y`.*kind")
  model <- rspde.matern(lattice, nu = 1, range = 0.3, sigma = 1)
  from <- measured(c(200, 700), "m")
  expect_equal(rspde.correlation(model, from), rspde.correlation(model, c(0.2, 0.7)))
  expect_equal(correlation_panel(model, from), correlation_panel(model, c(0.2, 0.7)))
  globe <- rspde.globe(2)
  radians <- data.frame(lon = measured(d$x, "rad"), lat = measured(d$y, "rad"))
  expect_equal(rspde.basis(globe, radians), rspde.basis(globe, d[1:2] * 180 / pi))
})

test_that("integer64 coordinates and covariates of the field are their values", {
  skip_if_not_installed("bit64")
  whole <- transform(d, x = round(1000 * x), y = round(1000 * y), depth = round(depth))
  long <- whole
  for (name in c("x", "y", "depth")) long[[name]] <- bit64::as.integer64(whole[[name]])
  plain <- quick_fit(z ~ 1, whole, range = 300)
  expect_equal(logLik(quick_fit(z ~ 1, long, range = 300)), logLik(plain))
  expect_equal(predict(plain, long), predict(plain, whole))
  mesh <- rspde.lattice(bit64::as.integer64(0:10 * 100))
  expect_equal(as.vector(rspde.basis(mesh, long$x) %*% mesh$loc), whole$x)
  at_nodes <- function(covariates) node_design(~depth, mesh, covariates)
  expect_equal(at_nodes(long[c("x", "depth")]), at_nodes(whole[c("x", "depth")]))
  expect_equal(unname(at_nodes(long[1:11, "depth", drop = FALSE])[, 2]), whole$depth[1:11])
})
