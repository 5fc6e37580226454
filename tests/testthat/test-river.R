skip_if_not_installed("sf")
case <- small_river()
lines <- sf::st_sf(area = case$area, geometry = case$lines)
river <- rspde.network(lines, flow = "area")
places <- places_along(case, 90)
places[2, ] <- places[1, ]
up <- river_correlation(case, places, 4, "up")
down <- river_correlation(case, places, 2, "down")
tail_up <- rspde.matern(river, nu = 0.5, range = 4, sigma = 1, direction = "up")
tail_down <- rspde.matern(river, range = 2, sigma = 0.5, direction = "down")

test_that("the covariances are the tail-up and tail-down ones", {
  expect_close(rspde.covariance(tail_up, places[3:4]), up, 1e-6)
  expect_close(
    rspde.covariance(tail_down, places[1:9, 3:4], places[5:20, 3:4]), down[1:9, 5:20] / 4, 1e-6
  )
  expect_close(rspde.sd(tail_up, rbind(c(0, 1), c(0, 0), c(2, 4))), rep(1, 3), 1e-6)
  expect_close(
    cov(t(simulate(tail_up, 20000, seed = 1, loc = places[1:20, 3:4]))), up[1:20, 1:20], 0.04
  )
  expect_equal(nrow(simulate(tail_down)), river$n)
  z <- dense_draw(up, 0.3)
  expect_close(
    rspde.loglik(tail_up + tail_down, z, places[3:4], 0.3),
    dense_loglik(z, up + down / 4 + diag(0.09, 90)), 1e-5
  )
})

test_that("a fit with both and a field in the plane is the dense one", {
  covariance <- function(x) {
    x[1]^2 * river_correlation(case, places, 4, "up") + x[2]^2 * down^(2 / x[3]) +
      exact_matern(as.matrix(dist(places[3:4])), 0.5, 3, x[4])
  }
  d <- cbind(places[1:75, ], z = dense_draw(covariance(c(1, 1, 2, 1))[1:75, 1:75], 0.2))
  model <- update(tail_up, sigma = NULL) + rspde.matern(river, direction = "down") +
    rspde.matern(nu = 0.5, range = 3, sigma = 1)
  fit <- suppressWarnings(rspde.fit(z ~ 1, d, ~ x + y, model, sigma.e = 0.2))
  found <- unname(coef(fit, type = "field")[c("sigma.1", "sigma.2", "range.2")])
  dense <- function(x) dense_fit(d$z, covariance(c(x, 1)), 0.2)
  wanted <- dense(found)
  expect_close(c(logLik(fit)), wanted$loglik, 1e-4)
  kriged <- predict(fit, places[76:90, ], se.fit = TRUE)
  expect_close(unname(c(kriged$fit, kriged$se.fit)), unname(c(wanted$fit, wanted$se)), 1e-5)
  slopes <- central_differences(function(x) dense(exp(x))$loglik, log(found), 1e-3)
  expect_close(c(slopes), numeric(3), 0.1)
  draws <- simulate(fit, 3000, seed = 1, newdata = places[76:90, ], type = "link")
  expect_close(unname(apply(draws, 1, sd) / wanted$se), rep(1, 15), 0.06)
})

test_that("the gradient is that of differences, with parameters that vary and with time", {
  d <- cbind(places, z = noise(90), t = 1:3, count = round(exp(noise(90))))
  for (direction in c("up", "down")) {
    model <- rspde.matern(river, range = ~y, sigma = ~x, direction = direction, time = ~t)
    for (way in c("plain", "stations")) {
      withr::local_options(fracspde.way = way)
      made <- latent_case(count ~ 1, d, model = model, family = poisson())
      value <- function(theta, ...) rust("likelihood", model = made$model, theta = theta, ...)
      differences <- central_differences(function(theta) value(theta)$value, made$theta, 1e-4)
      expect_slopes(value(made$theta, gradient = TRUE)$gradient, differences)
    }
  }
})

test_that("a river in time is the dense one, and can be cross-validated", {
  d <- cbind(places, t = 1:3)
  K <- up * 0.5^as.matrix(dist(d$t))
  d$z <- dense_draw(K, 0.2)
  fit <- rspde.fit(z ~ 0, d, ~ x + y, update(tail_up, time = ~t, rho = 0.5), sigma.e = 0.2)
  inverse <- solve(K + diag(0.04, 90))
  expect_close(c(logLik(fit)), dense_loglik(d$z, solve(inverse)), 1e-5)
  errors <- drop(inverse %*% d$z) / diag(inverse)
  expect_close(rspde.cv(fit, 90)$RMSE, sqrt(mean(errors^2)), 1e-5)
  withr::local_pdf(NULL)
  expect_silent(plot(fit))
})

test_that("a line drawn backwards, a braid and a wrong weight are named", {
  for (row in 1:5) {
    turned <- lines
    turned$geometry[row] <- sf::st_reverse(turned$geometry[row])
    expect_refusal(rspde.network(turned, flow = "area"), paste("row", row, ".*backwards"))
  }
  braid <- rbind(lines, sf::st_sf(area = 0.5, geometry = wkt_lines("0.5 2, 1 1.5, 0 0.5")))
  expect_refusal(rspde.network(braid, flow = "area"), "row 7 .*braid")
  expect_equal(summary(rspde.network(braid))$junctions, 4)
  expect_refusal(rspde.network(lines, flow = c(1, 1, 0, 1, 1, 1)), "is 0 in row 3")
  expect_refusal(rspde.network(lines, flow = "depth"), "`flow` must name.*`area`")
  expect_refusal(rspde.matern(rspde.network(lines), direction = "up"), "needs a river")
  expect_refusal(rspde.matern(river, nu = 1, direction = "up"), "`nu = 0.5`")
  expect_refusal(rspde.matrices(tail_up), "`direction`")
  expect_refusal(precision(tail_up), "`direction`")
})
