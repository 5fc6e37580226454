d <- data.frame(day = 18700 + sort(withr::with_seed(1, sample(400, 60))), z = noise(60))
d$date <- as.Date(d$day, origin = "1970-01-01")
d$time <- as.POSIXct(d$day * 86400, origin = "1970-01-01", tz = "UTC")
series <- function(loc, formula = z ~ 1, data = d) quick_fit(formula, data, loc, range = 30)
plain <- series(~day)
fit <- series(~date)

test_that("dates and times are a series in days", {
  exact <- exact_matern(as.matrix(dist(d$day)), 1, 30)
  kriged <- drop(exact %*% solve(exact + diag(0.16, 60), d$z))
  expect_close(predict(series(~date, z ~ 0)), kriged, 0.05)
  d$listed <- as.POSIXlt(d$time)
  d$lag <- as.difftime(24 * d$day, units = "hours")
  for (loc in list(~date, "time", ~listed, ~lag, d$date, d["time"])) {
    other <- series(loc, data = d)
    expect_equal(logLik(other), logLik(plain))
    expect_output(print(summary(other)), "range is in days")
  }
  expect_false(any(grepl("days", capture.output(summary(plain)))))
})

test_that("new dates and times are predicted, whichever the fit had", {
  new <- data.frame(day = 18800 + c(0, 0.5, NA))
  expected <- predict(plain, new)
  times <- as.POSIXct(c("2021-06-22 00:00", "2021-06-22 12:00", NA), tz = "America/Lima")
  expect_equal(predict(fit, data.frame(date = times)), expected)
  local <- series(~time, data = transform(d, time = as.POSIXct(format(date), tz = "Asia/Tokyo")))
  expect_equal(predict(local, data.frame(time = as.Date("2021-06-22"))), expected[1])
  expect_equal(predict(fit, loc = times), expected)
  trend <- series(~date, z ~ date)
  expect_equal(predict(trend, loc = times), predict(series(~day, z ~ day), new))
  expect_equal(predict(trend, data.frame(date = times)), predict(trend, loc = times))
  expect_s3_class(augment(fit)$date, "Date")
  expect_equal(augment(series(~time))$time, d$time)
})

test_that("lengths of time are converted to days", {
  weeks <- quick_fit(z ~ 1, d, ~date, range = as.difftime(30 / 7, units = "weeks"))
  expect_equal(logLik(weeks), logLik(plain))
})

test_that("times are refused where days would be a guess", {
  expect_refusal(series(~ date + z), "`date`.*only coordinate")
  expect_refusal(predict(plain, data.frame(day = d$date)), "`day`.*Date.*are numbers")
  expect_refusal(predict(fit, data.frame(date = d$date - d$date[1])), "difftime.*class Date")
  expect_refusal(rspde.lattice(d$date, 1:3), "`x`.*only coordinate")
})

test_that("meshes and models take dates", {
  expect_equal(rspde.mesh(d$time)$loc, rspde.mesh(d$day)$loc)
  expect_equal(range(rspde.mesh(boundary = range(d$date), max.edge = 5)$knots), range(d$day))
  mesh <- rspde.lattice(d$date[1] + -50:450)
  expect_equal(as.vector(rspde.basis(mesh, d$time) %*% mesh$loc), d$day)
  model <- rspde.matern(mesh, nu = 1, range = 30, sigma = 1)
  expect_equal(rspde.loglik(model, d$z, d$date, 0.4), rspde.loglik(model, d$z, d$day, 0.4))
  expect_equal(rspde.covariance(model, d$time[1:3]), rspde.covariance(model, d$day[1:3]))
  expect_equal(rSPDE.A1d(d$date, d$time[2]), rSPDE.A1d(d$day, d$day[2]))
})

test_that("a series is drawn along an axis of dates", {
  withr::local_pdf(NULL)
  for (name in c("date", "time")) {
    other <- series(name, stats::reformulate(name, "z"))
    panel <- map_panels(other, NULL, NULL)$mean
    expect_equal(panel$points$x, d[[name]])
    expect_null(panel$note)
    expect_s3_class(panel_limits(panel)$x, class(d[[name]])[1])
    plot(other, "mean")
    shares <- graphics::grconvertX(range(d[[name]]), "user", "npc")
    expect_close(shares, c(0, 1), 0.1)
  }
  skip_if_not_installed("ggplot2")
  expect_s3_class(ggplot2::layer_scales(ggplot2::autoplot(fit, "mean"))$x, "ScaleContinuousDate")
})
