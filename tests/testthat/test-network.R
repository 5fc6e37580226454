skip_if_not_installed("sf")
cases <- small_networks()

test_that("the reference is the spectral sum on a line and a circle", {
  for (name in c("line", "circle")) {
    places <- places_along(cases[[name]], 6)
    length <- as.numeric(sf::st_length(cases[[name]]$lines))
    rates <- (0:40000) * pi / length * if (name == "circle") 2 else 1
    modes <- cos(outer(rates, places$along))
    if (name == "circle") modes <- rbind(modes, sin(outer(rates, places$along)))
    spectrum <- (6.4 + rates^2)^-1.3 * ifelse(rates == 0, 1, 2) / length
    wanted <- crossprod(modes * sqrt(spectrum)) * 6.4^0.8 / exp(2 * log_normaliser(0.8, 1))
    expect_close(network_covariance(cases[[name]], places, 0.8, 1), wanted, 1e-4)
  }
})

test_that("a default fit has the exact likelihood and standard errors", {
  for (name in names(cases)) {
    case <- cases[[name]]
    places <- places_along(case, 70)
    for (nu in c(0.25, 0.5, 0.9, 1.5)) {
      K <- network_covariance(case, places, nu, 0.8, 1.3)
      d <- cbind(places[1:50, ], z = dense_draw(K[1:50, 1:50], 0.15))
      model <- rspde.matern(rspde.network(case$lines), nu = nu, range = 0.8, sigma = 1.3)
      fit <- rspde.fit(z ~ 1, d, ~ x + y, model, sigma.e = 0.15)
      wanted <- dense_fit(d$z, K, 0.15)
      found <- predict(fit, places[51:70, ], se.fit = TRUE)
      # An exponential field has only the error of the reference.
      expect_close(c(logLik(fit)), wanted$loglik, if (nu == 0.5) 1e-4 else 0.2)
      expect_close(found$se.fit / wanted$se, rep(1, 20), if (nu == 0.5) 1e-4 else 0.05)
      expect_close((found$fit - wanted$fit) / wanted$se, numeric(20), 0.1)
    }
  }
})

test_that("the variance at a vertex falls with its degree", {
  star <- rspde.network(cases$star$lines)
  model <- rspde.matern(star, nu = 1.2, range = 0.2, sigma = 2)
  expect_close(rspde.sd(model, rbind(0, 1:0, c(0.5, 0)))^2 / 4, c(2 / 3, 2, 1), 0.04)
  expect_lt(rspde.sd(update(model, boundary = "dirichlet"), cbind(1, 0)), 1e-8)
})

star_data <- function(count = 60) {
  places <- places_along(cases$star, count)
  cbind(places, z = dense_draw(network_covariance(cases$star, places, 0.5, 1.5), 0.2))
}

test_that("a vertex of degree two, and the way that a line is drawn, change nothing", {
  d <- star_data()
  fit <- function(lines) rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(rspde.network(lines), nu = 0.7))
  split <- fit(wkt_lines("0 0, 0.31 0", "1 0, 0.31 0", "0 0, -1 1", "0 -2, 0 -1", "0 -1, 0 0"))
  expect_equal(logLik(split), logLik(fit(cases$star$lines)), tolerance = 1e-5)
})

test_that("the estimates are those of the dense maximum", {
  d <- star_data()
  fit <- rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(rspde.network(cases$star$lines), nu = 0.5))
  dense <- function(x) {
    K <- network_covariance(cases$star, d, 0.5, exp(x[1]), exp(x[2]))
    dense_fit(d$z, K[c(1:60, 1), c(1:60, 1)], exp(x[3]))$loglik
  }
  best <- optim(
    c(0, 0, -1), dense, method = "L-BFGS-B", lower = -4, upper = 4, control = list(fnscale = -1)
  )
  expect_output(print(summary(fit)), "exact along the network")
  expect_close(c(logLik(fit)), best$value, 0.02)
  expect_close(dense(log(c(fit$model$range, fit$model$sigma, sigma(fit)))), best$value, 0.02)
})

test_that("a field in the plane joins one on a network, by either engine", {
  places <- places_along(cases$star, 70)
  K <- network_covariance(cases$star, places, 0.5, 0.6) +
    exact_matern(as.matrix(dist(places[3:4])), 1, 2, 0.7)
  d <- cbind(places[1:50, ], z = dense_draw(K[1:50, 1:50], 0.2))
  along <- rspde.matern(rspde.network(cases$star$lines), nu = 0.5, range = 0.6, sigma = 1)
  planar <- rspde.matern(nu = 1, range = 2, sigma = 0.7)
  wanted <- dense_fit(d$z, K, 0.2)
  for (engine in c("auto", "mesh")) {
    for (model in list(along + planar, planar + along)) {
      fit <- rspde.fit(z ~ 1, d, ~ x + y, model, sigma.e = 0.2, control = list(engine = engine))
      expect_equal(fit$engine, sub("auto", "exact", engine))
      expect_close(c(logLik(fit)), wanted$loglik, 0.15)
      expect_close(
        predict(fit, places[51:70, ], se.fit = TRUE)$se.fit / wanted$se, rep(1, 20), 0.03
      )
      draws <- simulate(fit, 2000, seed = 1, newdata = places[51:70, ], type = "link")
      expect_close(apply(draws, 1, sd) / wanted$se, rep(1, 20), 0.08)
    }
  }
})

test_that("a field on a network changes in time, in every layout", {
  places <- cbind(places_along(cases$lollipop, 25)[rep(1:25, 4), ], t = rep(1:4, each = 25))
  K <- network_covariance(cases$lollipop, places[1:25, ], 0.9, 1)[rep(1:25, 4), rep(1:25, 4)]
  network <- rspde.network(cases$lollipop$lines)
  for (rho in c(0, 0.6)) {
    timed <- K * rho^as.matrix(dist(places$t))
    d <- cbind(places[1:90, ], z = dense_draw(timed[1:90, 1:90], 0.2))
    wanted <- dense_fit(d$z, timed, 0.2)
    model <- rspde.matern(
      network, 0.9, 1, 1, time = ~t, dynamics = if (rho == 0) "iid" else "ar1",
      rho = if (rho > 0) rho
    )
    for (way in list(NULL, "plain", "stations", "times")) {
      withr::local_options(fracspde.way = way)
      fit <- rspde.fit(z ~ 1, d, ~ x + y, model, sigma.e = 0.2)
      expect_close(c(logLik(fit)), wanted$loglik, 0.2)
      expect_close(
        predict(fit, places[91:100, ], se.fit = TRUE)$se.fit / wanted$se, rep(1, 10), 0.03
      )
    }
  }
})

test_that("a parameter varies along the lines", {
  lines <- sf::st_sf(kind = c("lane", "lane", "main"), geometry = cases$star$lines)
  places <- places_along(cases$star, 80)
  scale <- ifelse(places$line == 3, 2, 0.5)
  K <- network_covariance(cases$star, places, 0.5, 0.5) * outer(scale, scale)
  d <- cbind(places, z = dense_draw(K, 0.1))
  model <- rspde.matern(
    rspde.network(lines), nu = 0.5, range = 0.5, sigma = ~kind, covariates = lines
  )
  fit <- rspde.fit(z ~ 1, d, ~ x + y, model, sigma.e = 0.1)
  found <- exp(cumsum(coef(fit, type = "field")[c("sigma.(Intercept)", "sigma.kindmain")]))
  scale <- found[1 + (places$line == 3)] / scale
  expect_close(
    c(logLik(fit)), dense_fit(d$z, (K * outer(scale, scale))[c(1:80, 1), c(1:80, 1)], 0.1)$loglik,
    0.3
  )
  expect_close(log(unname(found)), log(c(0.5, 2)), 0.4)
})

streets <- sf::st_sf(id = 1:40, geometry = street_grid(4))
town <- rspde.network(streets)
visits <- places_along(list(lines = streets$geometry), 150)
visits$u <- simulate(rspde.matern(town, 1, 3, 1), loc = visits[3:4], seed = 2)[, 1]
visits[c("z", "g", "w")] <- list(visits$u + noise(150) / 4, gl(5, 1, 150), noise(150, 7))
visits$count <- withr::with_seed(1, rpois(150, exp(visits$u + 1)))

test_that("every verb works, at points and on the lines", {
  fit <- rspde.fit(count ~ w + (1 | g), visits, ~ x + y, rspde.matern(town, nu = 1), poisson()) |>
    suppressMessages()
  expect_gt(cor(fitted(fit), exp(visits$u)), 0.8)
  lines <- cbind(streets, w = 0)
  middles <- sf::st_sf(w = 0, geometry = sf::st_centroid(streets$geometry))
  expect_equal(
    predict(fit, lines, re.form = NA), predict(fit, middles, re.form = NA), tolerance = 1e-5
  )
  total <- rspde.total(fit, lines, area = 1, seed = 1, re.form = NA)
  expect_close(total$estimate / sum(predict(fit, lines, type = "mean", re.form = NA)), 1, 0.02)
  expect_message(rspde.total(fit, lines, nsim = 10, re.form = NA), "by length")
  expect_equal(predict(unserialize(serialize(fit, NULL))), predict(fit))
  plain <- update(fit, model = NULL) |> suppressMessages()
  expect_lt(rspde.cv(fit, rep(1:6, 25))$RMSE, 0.7 * rspde.cv(plain, rep(1:6, 25))$RMSE)
  expect_true(all(rspde.check(fit)$ok[1:3]))
  expect_close(
    suppressMessages(drop1(fit))$AIC[2], AIC(suppressMessages(update(fit, . ~ . - w))), 0.1
  )
  expect_output(print(summary(fit)), "nodes on the network")
  panel <- fit_panels(fit, "mean")$mean
  expect_close(with(panel$strokes, sum(sqrt((xend - x)^2 + (yend - y)^2))), 40, 1e-4)
  drawn <- fit_panels(fit, "mean", cbind(lines, g = visits$g[1]))$mean$strokes
  expect_equal(drawn$value, unname(predict(fit, cbind(lines, g = visits$g[1]))))
  withr::local_pdf(NULL)
  for (x in list(fit, town, fit$model, rspde.sd(fit), rspde.correlation(fit, c(1, 1.5)))) {
    expect_silent(plot(x))
  }
  expect_s3_class(ggplot2::ggplot_build(ggplot2::autoplot(fit, "mean")), "ggplot_built")
})

test_that("joint and delta models, replicates and varying coefficients work on a network", {
  field <- rspde.matern(town, nu = 1)
  joint <- rspde.fit(
    list(z = z ~ 1, count = count ~ 1), visits, ~ x + y, field,
    list(z = gaussian(), count = poisson())
  )
  expect_close(c(rspde.loadings(joint)[, 1] / sd(visits$u)), c(z = 1, count = 1), 0.45)
  visits$catch <- (visits$count > 1) * exp(visits$z)
  for (link in c("logit", "poisson")) {
    delta <- suppressWarnings(
      rspde.fit(catch ~ 1, visits, ~ x + y, field, rspde.delta(link = link))
    )
    expect_gt(cor(predict(delta, visits), visits$u), 0.9)
  }
  fixed <- update(field, range = 3, sigma = 1)
  fit <- rspde.fit(
    z ~ 0, visits, ~ x + y, fixed + update(fixed, by = ~w, sigma = 0.3), sigma.e = 0.3, repl = ~g
  )
  K <- rspde.covariance(fixed, visits[3:4]) * (1 + 0.09 * outer(visits$w, visits$w)) *
    outer(visits$g, visits$g, `==`)
  expect_close(c(logLik(fit)), dense_loglik(visits$z, K + diag(0.09, 150)), 0.1)
})

test_that("what a network cannot do is refused", {
  field <- rspde.matern(town, nu = 1)
  fit <- function(...) rspde.fit(z ~ 1, visits, ~ x + y, ...)
  for (engine in c("exact", "vecchia")) {
    expect_refusal(fit(field, control = list(engine = engine)), "on a network")
  }
  expect_refusal(fit(field + rspde.matern(), control = list(engine = "vecchia")), "on a network")
  expect_refusal(fit(field, control = list(tiles = 2)), "`control\\$tiles`")
  expect_refusal(rspde.matern(town, H = "estimate"), "no `H`")
  expect_refusal(rspde.matern(town, barrier = 1), "no `barrier`")
  expect_refusal(predict(fit(field), sf::st_buffer(streets, 0.1)), "Polygons")
  expect_refusal(predict(fit(field), data.frame(x = c(1, 1.5), y = 1.5)), "every line \\(row 2\\)")
  visits[c(3, 9), c("x", "y", "z")] <- list(c(1, 9), 1, c(NA, 1))
  expect_refusal(fit(field), "every line \\(row 9\\)")
})

test_that("a network with `max.edge` keeps its elements, and warns if they are too few", {
  coarse <- rspde.network(streets, max.edge = 0.5)
  visits$z <- simulate(rspde.matern(town, 1.5, 0.8, 1), loc = visits[3:4], seed = 2)[, 1]
  model <- rspde.matern(coarse, 1.5, 0.8, 1)
  expect_warning(
    fit <- rspde.fit(z ~ 1, visits, ~ x + y, model, sigma.e = 0.01), "elements fall short"
  )
  expect_equal(fit$model$mesh$n, coarse$n)
})
