d <- monitoring()
known <- rspde.matern(nu = 1, range = 0.6, sigma = 1, time = ~when, rho = 0.7)
with_time <- function(when, model = known, formula = z ~ depth) {
  d$when <- when
  rspde.fit(formula, d, ~ x + y, model, sigma.e = 0.3)
}
fit <- with_time(d$year)
at <- function(when) data.frame(x = 0.5, y = 0.5, depth = 0, when = when)
dates <- as.Date("2021-03-01") + d$year - 2001

test_that("dates, instants, their text and factors give the fit of their numbers", {
  noon <- as.POSIXct(paste(dates, "14:00"), "UTC")
  forms <- list(
    dates, noon, as.POSIXlt(noon), format(dates), format(noon, "%Y-%m-%d %H:%M"),
    format(noon, "%Y-%m-%dT%H:%M:%SZ"), factor(d$year, 2001:2009), as.integer(d$year),
    as.difftime(24 * d$year, units = "hours")
  )
  withr::local_timezone("UTC")
  for (when in forms) {
    other <- with_time(when)
    expect_equal(other$loglik, fit$loglik)
    expect_equal(predict(other, at(when[nrow(d)])), predict(fit, at(2009)))
  }
})

test_that("an instant is the same in any zone", {
  noon <- as.POSIXct(paste(dates, "12:00"), "UTC")
  timed <- with_time(noon, update(known, dynamics = "iid"))
  expected <- predict(timed, at(noon[1]))
  expect_false(isTRUE(all.equal(expected, predict(timed, at(noon[1] + 3600)))))
  elsewhere <- list(
    as.POSIXct("2021-03-01 21:00", "Asia/Tokyo"), "2021-03-01T07:00-05:00", "2021-03-01 12:00"
  )
  for (when in elsewhere) expect_equal(predict(timed, at(when)), expected)
})

test_that("times that differ by rounding are one", {
  iid <- update(known, dynamics = "iid")
  jittered <- d$year / 10 * ifelse(seq_len(nrow(d)) %% 2 == 0, 1, 1 + 3e-16)
  expect_equal(with_time(jittered, iid)$loglik, with_time(d$year, iid)$loglik)
})

test_that("other text is a factor for independent times, and otherwise refused", {
  iid <- update(known, dynamics = "iid")
  for (text in list(paste0(d$year, "/", d$year - 1999), format(dates, "%d/%m/%Y"))) {
    expect_equal(with_time(text, iid)$loglik, with_time(d$year, iid)$loglik)
    expect_refusal(with_time(text), "`when` is text that is no ISO date.*as.Date")
  }
  expect_refusal(with_time(replace(format(dates), 3, "2021-02-30")), "2021-02-30.* row 3")
})

test_that("a factor's new levels need a place in time", {
  steps <- with_time(factor(d$year, 2001:2009))
  expect_equal(predict(steps, at(2004)), predict(fit, at(2004)))
  expect_equal(predict(steps, at(factor(2011, 1999:2011))), predict(fit, at(2011)))
  expect_refusal(predict(steps, at("2011")), "new level \"2011\"")
})

test_that("faults of times are named", {
  expect_refusal(predict(fit, at(1)[1:3]), "no column `when`, which `time` needs")
  expect_identical(unname(is.na(predict(fit, at(c(2003, NA))))), c(FALSE, TRUE))
  expect_identical(nobs(with_time(replace(d$year, 2, NA))), nrow(d) - 1L)
  expect_refusal(with_time(2001, update(known, rho = NULL)), "All rows are at one time, 2001")
  expect_refusal(with_time(replace(d$year, 4, Inf)), "infinite in row 4")
  walk <- with_time(dates, update(known, dynamics = "rw"))
  expect_refusal(predict(walk, at(dates[1] - 1)), "before the start of the random walk, 2021-03-01")
  expect_refusal(predict(walk, at(18700)), "must hold dates")
  expect_refusal(predict(fit, at(dates[1])), "must be numeric")
  expect_refusal(rspde.fit(z ~ 1, d, ~ x + y, known), "no column `when`")
  expect_refusal(rspde.matern(rho = 0.5), "`rho` needs `time`")
  expect_refusal(rspde.matern(dynamics = "rw"), "`dynamics` needs `time`")
  expect_refusal(rspde.matern(time = ~t, rho = 1), "between -1 and 1")
  expect_refusal(rspde.matern(time = ~t, dynamics = "iid", rho = 0.1), "is for")
  expect_refusal(rspde.matern(time = ~ a + b), "one variable")
})

cells <- expand.grid(x = 1:4 / 5, y = 1:3 / 4, when = c(2003, 2010, 2017))
cells$depth <- cells$x * (cells$when - 2000)
expected <- predict(fit, cells, se.fit = TRUE)

test_that("a cube comes back as a cube", {
  skip_if_not_installed("stars")
  cube <- stars::st_as_stars(cells, dims = 1:3, y_decreasing = FALSE)
  for (grid in list(cube, stars::st_set_dimensions(cube, names = c("x", "y", "time")))) {
    found <- predict(fit, grid, se.fit = TRUE)
    expect_identical(stars::st_dimensions(found), stars::st_dimensions(grid))
    expect_equal(lapply(found, c), lapply(expected[1:2], unname), ignore_attr = TRUE)
  }
  days <- transform(cells, when = as.Date("2021-03-01") + when - 2001)
  found <- predict(with_time(dates), stars::st_as_stars(days, dims = 1:3, y_decreasing = FALSE))
  expect_equal(c(found$fit), unname(expected$fit))
})

test_that("a raster with a layer for each time comes back as one", {
  skip_if_not_installed("terra")
  wide <- function(x) terra::rast(cbind(cells[1:12, 1:2], matrix(x, 12)), type = "xyz")
  named <- `names<-`(wide(cells$depth), paste0("X", unique(cells$when)))
  found <- predict(fit, named, se.fit = TRUE)
  expect_identical(names(found)[c(1, 6)], c("fit.2003", "se.fit.2017"))
  layers <- sapply(expected[1:2], function(x) terra::values(wide(x)))
  expect_equal(c(terra::values(found)), c(layers))
  stamped <- wide(cells$depth)
  expect_refusal(predict(fit, stamped), "does not tell the time")
  terra::time(stamped) <- as.Date("2021-03-01") + unique(cells$when) - 2001
  found <- predict(with_time(dates), stamped)
  expect_equal(terra::time(found), terra::time(stamped))
  expect_equal(c(terra::values(found)), c(terra::values(wide(expected$fit))))
})

test_that("a total without `by` says that its cells repeat", {
  expect_message(all <- rspde.total(fit, cells, nsim = 50, seed = 1), "repeat.*`by = ~ when`")
  expect_silent(each <- rspde.total(fit, cells, by = ~when, nsim = 50, seed = 1))
  expect_equal(sum(each$estimate), all$estimate)
  panel <- index_panel(each)
  expect_equal(panel$band, data.frame(x = each$when, lower = each$lwr, upper = each$upr))
  expect_equal(panel$points$y, each$estimate)
})

test_that("maps have a panel for each time, on one scale, with the effect of that time", {
  years <- with_time(d$year, formula = z ~ factor(when))
  panel <- fit_panels(years, NULL)$mean
  expect_identical(panel$facets, as.character(unique(d$year)))
  some <- panel$cells[seq(1, nrow(panel$cells), 9973), ]
  some$when <- as.numeric(as.character(some$facet))
  expect_equal(some$value, unname(predict(years, some)))
  each <- split_facets(panel)
  expect_identical(unique(lapply(each, `[[`, "ends")), list(range(panel$cells$value)))
  expect_identical(fit_panels(fit, "se", time = 2005)$se$facets, "2005")
  expect_equal(fit_panels(fit, "se", cells)$se$cells$value, unname(expected$se.fit))
  expect_refusal(plot(fit, time = 2004), "times of the data")
  skip_if_not_installed("ggplot2")
  built <- ggplot2::ggplot_build(ggplot2::autoplot(fit, "mean", cells))
  expect_identical(nrow(built$layout$layout), 3L)
})
