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
