# What the benchmarks share.

# The scores of normal predictions, a list of `mean` and `sd`.
scores <- function(truth, predicted) {
  error <- truth - predicted$mean
  z <- error / predicted$sd
  half <- stats::qnorm(0.975) * predicted$sd
  crps <- predicted$sd * (z * (2 * stats::pnorm(z) - 1) + 2 * stats::dnorm(z) - 1 / sqrt(pi))
  c(
    MAE = mean(abs(error)), RMSE = sqrt(mean(error^2)), CRPS = mean(crps),
    INT = mean(2 * half + 40 * pmax(abs(error) - half, 0)), coverage = mean(abs(error) <= half)
  )
}

# A fit's predictions of new observations.
forecast <- function(fit, newdata) {
  found <- stats::predict(fit, newdata, se.fit = TRUE)
  list(mean = found$fit, sd = sqrt(found$se.fit^2 + stats::sigma(fit)^2))
}

package_data <- function(name, package, object = name) {
  holder <- new.env()
  utils::data(list = name, package = package, envir = holder)
  holder[[object]]
}

# Summer rainfall at 1720 stations, from the package fields.
rainfall <- function() {
  stations <- package_data("NorthAmericanRainfall", "fields")
  data.frame(
    x = stations$x.s[, 1], y = stations$x.s[, 2], z = log(stations$precip),
    elev = stations$elevation / 1000
  )
}

# Heights along the contour lines of a glacier, from the same package.
glacier <- function() {
  found <- package_data("glacier", "fields")
  data.frame(x = found$loc[, 1], y = found$loc[, 2], z = c(found$y))
}

matern <- function(distance, nu, range) {
  t <- sqrt(8 * nu) * distance / range
  ifelse(t == 0, 1, 2^(1 - nu) / gamma(nu) * t^nu * besselK(t, nu))
}

# Real data sets from R packages, each with the coordinates `x` and `y` (or only `x`), the response
# `z` and any covariates.
real_data <- function() {
  from_table <- function(table, x, y, z, ...) data.frame(x = table[[x]], y = table[[y]], z = z, ...)
  meuse <- package_data("meuse", "sp")
  jura <- rbind(
    package_data("jura", "gstat", "prediction.dat"), package_data("jura", "gstat", "validation.dat")
  )
  coal <- package_data("coalash", "gstat")
  gamma <- package_data("sic2004", "gstat", "sic.test")
  swiss <- as.data.frame(package_data("sic97", "gstat", "sic_full"))
  walker <- as.data.frame(package_data("walker", "gstat"))
  ozone <- package_data("ozone2", "fields")
  rockies <- package_data("COmonthlyMet", "fields", "CO.loc")
  spring <- package_data("COmonthlyMet", "fields", "CO.tmin.MAM.climate")
  heights <- data.frame(expand.grid(x = 1:87, y = 1:61), z = c(datasets::volcano))
  soil <- package_data("oxford", "gstat")
  sets <- list(
    rainfall = rainfall(),
    meuse = from_table(meuse, "x", "y", log(meuse$zinc), river = sqrt(meuse$dist)),
    "jura, nickel" = from_table(jura, "Xloc", "Yloc", jura$Ni),
    "jura, cadmium" = from_table(jura, "Xloc", "Yloc", log(jura$Cd)),
    coalash = from_table(coal, "x", "y", coal$coalash),
    sic2004 = from_table(gamma, "x", "y", gamma$dayx),
    sic97 = from_table(swiss, "X", "Y", sqrt(swiss$rainfall)),
    walker = from_table(walker, "X", "Y", walker$V),
    ozone2 = data.frame(x = ozone$lon.lat[, 1], y = ozone$lon.lat[, 2], z = ozone$y[16, ]),
    colorado = data.frame(x = rockies[, 1], y = rockies[, 2], z = spring),
    topo = MASS::topo,
    mcycle = data.frame(x = MASS::mcycle$times, z = MASS::mcycle$accel),
    Nile = data.frame(x = seq_along(datasets::Nile), z = as.numeric(datasets::Nile)),
    "glacier, every fourth" = glacier()[seq(1, 8338, by = 4), ],
    "volcano, every second" = heights[heights$x %% 2 == 0 & heights$y %% 2 == 0, ],
    quakes = from_table(datasets::quakes, "long", "lat", datasets::quakes$depth),
    oxford = from_table(soil, "XCOORD", "YCOORD", soil$ELEV)
  )
  lapply(sets, stats::na.omit)
}

seconds <- function(code) system.time(code)[["elapsed"]]

# The largest resident size of this process so far, in GB, where the system tells.
peak_memory <- function() {
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE)))[1] * 1024 / 1e9
}

# A Matérn field with range 0.1 and sigma 1 on a grid of 4000² cells of the unit square, drawn
# exactly by circulant embedding. It takes a minute and 3 GB, so call it in a process of its own.
exact_grid <- function(nu, matern) {
  cells <- 4000
  period <- 6000
  lags <- 0:(period / 2) / cells
  logs <- seq(log(1e-4), log(2), length.out = 4000)
  quarter <- outer(lags^2, lags^2, `+`)
  quarter[] <- c(1, stats::splinefun(logs, matern(exp(logs), nu, 0.1))(log(quarter[-1]) / 2))
  folded <- pmin(seq_len(period) - 1, period + 1 - seq_len(period)) + 1
  spectrum <- pmax(Re(stats::fft(quarter[folded, folded])), 0)
  set.seed(round(10 * nu))
  white <- complex(real = stats::rnorm(period^2), imaginary = stats::rnorm(period^2))
  Re(stats::fft(sqrt(spectrum) / period * white)[seq_len(cells), seq_len(cells)])
}

# Up to a million cells of that grid at random, with noise of 0.2.
scattered_sites <- function(count, nu = 0.7) {
  draw <- function(count, nu, exact_grid, matern) {
    field <- exact_grid(nu, matern)
    at <- sample(length(field), 1e6)
    sites <- data.frame(x = (at - 1) %% nrow(field), y = (at - 1) %/% nrow(field)) / nrow(field)
    cbind(sites, z = field[at] + stats::rnorm(1e6, sd = 0.2))[seq_len(min(count, 1e6)), ]
  }
  callr::r(draw, list(count, nu, exact_grid, matern))
}
