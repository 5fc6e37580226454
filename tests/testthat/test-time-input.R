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
    expect_refusal(with_time(text), "`when` is text that.*as.Date")
  }
  expect_refusal(with_time(replace(format(dates), 3, "2021-02-30")), "2021-02-30.* row 3")
})

march <- dates + 8
write_dates <- function(pattern, dates = march) {
  withr::with_locale(c(LC_TIME = "C"), format(dates, pattern))
}

test_that("text that has one reading gives the fit of its dates", {
  patterns <- c(
    "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d %b %Y", "%e-%b-%Y", "%d%b%Y", "%B %dth, %Y", "%d.%m.%Y",
    "%m/%d/%Y", "%a, %d %b %Y", "%d/%m/%Y %H:%M", "%m/%d/%Y 12:00 AM", " %d. %m. %Y "
  )
  withr::local_timezone("UTC")
  for (pattern in patterns) {
    other <- expect_silent(with_time(write_dates(pattern)))
    expect_equal(other$loglik, fit$loglik)
    # Alone, 10 March could be 3 October.
    expect_equal(predict(other, at(write_dates(pattern, min(march) + 1))), predict(fit, at(2002)))
    expect_equal(predict(other, at(min(march) + 1)), predict(fit, at(2002)))
  }
  instants <- text_times(c("3/13/2021 2:05 PM", "3/1/2021 12:30:15 am +01:00"), "x")
  expect_equal(format(instants), c("2021-03-13 14:05:00", "2021-02-28 23:30:15"))
})

test_that("text that has two readings, or none, is refused", {
  expect_refusal(with_time(write_dates("%d.%m.%Y", dates)), "row 1 is 2021-03-01 or 2021-01-03")
  expect_refusal(with_time(write_dates("%d-%b-%y")), "year of four digits")
  expect_refusal(with_time(replace(write_dates("%d/%m/%Y"), 5, "03/14/2021")), "03/14/2021.*row 5")
  expect_refusal(predict(with_time(march), at("10.03.2021")), "day or the month first")
  expect_refusal(predict(with_time(write_dates("%d.%m.%Y")), at("03/10/2021")), "month first")
  labels <- with_time(write_dates("%d.%m.%Y", dates), update(known, dynamics = "iid"))
  expect_refusal(predict(labels, at(dates[1])), "holds dates, but the fit has labels")
})

test_that("text is a series' coordinate too", {
  series <- function(when) {
    rspde.fit(z ~ 1, cbind(d, when), ~when, rspde.matern(nu = 0.5, range = 4, sigma = 1))
  }
  text <- series(write_dates("%d.%m.%Y"))
  expect_equal(predict(text, at("10.03.2021")), predict(series(march), at(min(march) + 1)))
})

test_that("labels with gaps, and dates as numbers, get one message", {
  step <- match(d$year, unique(d$year))
  even <- with_time(step)
  uneven <- list(
    `have gaps: "2005" follows "2003"` = d$year, `have gaps` = paste0("Y", d$year),
    `have gaps` = format(dates), `out of order` = as.character(step + 5),
    `have gaps` = month.abb[step]
  )
  for (at in seq_along(uneven)) {
    said <- capture_messages(other <- with_time(factor(uneven[[at]])))
    expect_length(said, 1)
    expect_match(said, names(uneven)[at])
    if (at == 1) expect_equal(other$loglik, even$loglik)
  }
  expect_silent(drop1(other))
  quiet <- list(
    factor(d$year, 2001:2009), factor(2 * step), factor(letters[step]),
    factor(sprintf("2021-%02d", step)),
    factor(month.abb[(step + 8) %% 12 + 1], month.abb[c(10:12, 1:3)])
  )
  for (when in quiet) expect_silent(with_time(when))
  expect_silent(with_time(factor(d$year), update(known, dynamics = "iid")))
  expect_message(with_time(as.integer(write_dates("%Y%m%d"))), "20210309, whose gaps are not days")
  model <- update(known, mesh = unit_square(4))
  expect_message(simulate(model, loc = d[1:2], time = factor(d$year)), "have gaps")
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
  expect_message(found <- predict(fit, named, se.fit = TRUE), "covariate `depth`")
  expect_identical(names(found)[c(1, 6)], c("fit.2003", "se.fit.2017"))
  layers <- sapply(expected[1:2], function(x) terra::values(wide(x)))
  expect_equal(c(terra::values(found)), c(layers))
  stamped <- wide(cells$depth)
  expect_refusal(predict(fit, stamped), "does not tell the time")
  terra::time(stamped) <- as.Date("2021-03-01") + unique(cells$when) - 2001
  expect_message(found <- predict(with_time(dates), stamped), "covariate `depth`")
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
