d <- monitoring()
mesh <- rspde.lattice(-2:8 / 6, -2:8 / 6)
# At a station and beside one; at a time of the data, between two, and after all.
new <- data.frame(
  x = c(d$x[1:3], 0.5, 0.2, 0.9), y = c(d$y[1:3], 0.5, 0.7, 0.1),
  year = 2000 + c(2, 4, 12, 5, 6.5, 10), depth = 0.3
)
both <- rbind(d[names(new)], new)
seen <- seq_len(nrow(d))

# A fit's likelihood, means and standard errors against those from the covariance of all rows.
expect_dense_fit <- function(fit, covariance, tolerance = 1e-6) {
  v <- covariance[seen, seen] + diag(sigma(fit)^2, nrow(d))
  x <- cbind(1, both$depth)
  dense <- universal_kriging(
    d$z, x[seen, ], v, x[-seen, ], covariance[-seen, seen], diag(covariance)[-seen]
  )
  residual <- d$z - x[seen, ] %*% coef(fit)
  quadratic <- sum(residual * solve(v, residual))
  loglik <- -(nrow(d) * log(2 * pi) + determinant(v)$modulus + quadratic) / 2
  testthat::expect_lt(abs(fit$loglik - loglik), tolerance)
  found <- predict(fit, new, se.fit = TRUE)
  testthat::expect_lt(max(abs(unlist(found[1:2]) - unlist(dense))), tolerance)
}

fitted_covariance <- function(field, exact) {
  in_space <- if (exact) {
    field_matern(field, both)
  } else {
    rspde.covariance(update(field, time = NULL, share = NULL, nu = field$nu), both[1:2])
  }
  if (is.null(field$time)) {
    return(in_space)
  }
  in_space * time_factor(field$dynamics, both$year, both$year, field$rho)
}

cases <- expand.grid(
  way = c("plain", "stations", "nodes", "times"), exact = c(FALSE, TRUE),
  dynamics = c("ar1", "iid", "rw"),
  stringsAsFactors = FALSE
)
cases <- subset(cases, !(exact & way %in% c("nodes", "times") | way == "times" & dynamics != "iid"))
for (case in split(cases, seq_len(nrow(cases)))) {
  test_that(paste("a fit is the dense Kronecker one for", toString(case)), {
    withr::local_options(fracspde.way = case$way)
    model <- rspde.matern(if (!case$exact) mesh, nu = 1.4, range = 0.5, sigma = 0.5) +
      rspde.matern(nu = 0.7, time = ~year, dynamics = case$dynamics)
    fit <- suppressWarnings(rspde.fit(z ~ depth, d, ~ x + y, model, subgrid = case$exact))
    expect_identical(fit$engine == "exact", case$exact)
    term <- posterior_arguments(fit, seen)$model$terms[[2]]
    expect_identical(c(term$condensed, if (!is.null(term$times)) "times", "plain")[1], case$way)
    expect_dense_fit(fit, Reduce(`+`, lapply(fit$model$fields, fitted_covariance, case$exact)))
  })
}

test_that("the ways agree with a subgrid field, which is near the exact field", {
  model <- rspde.matern(nu = 0.5, range = 0.5, sigma = 1, time = ~year, rho = 0.7)
  exact <- predict(rspde.fit(z ~ depth, d, ~ x + y, model, sigma.e = 0.3), new, se.fit = TRUE)
  found <- lapply(c("plain", "stations"), function(way) {
    withr::local_options(fracspde.way = way)
    fit <- rspde.fit(z ~ depth, d, ~ x + y, model, sigma.e = 0.3, control = list(engine = "mesh"))
    c(predict(fit, new, se.fit = TRUE)[1:2], fit["loglik"])
  })
  expect_equal(found[[1]], found[[2]], tolerance = 1e-7)
  expect_lt(max(abs(found[[1]]$se.fit / exact$se.fit - 1)), 0.05)
  expect_lt(max(abs(found[[1]]$fit - exact$fit) / exact$se.fit), 0.1)
})

test_that("the estimate of rho is the dense maximum, in any unit of time", {
  model <- rspde.matern(nu = 1, range = 0.6, sigma = 1, time = "year")
  fit <- rspde.fit(z ~ 0, d, ~ x + y, model, sigma.e = 0.3)
  in_space <- exact_matern(as.matrix(dist(d[1:2])), 1, 0.6, 1)
  loglik <- function(rho) {
    v <- in_space * time_factor("ar1", d$year, d$year, rho) + diag(0.09, nrow(d))
    -(determinant(v)$modulus + sum(d$z * solve(v, d$z))) / 2
  }
  best <- optimize(loglik, c(0, 1), maximum = TRUE)$maximum
  expect_equal(coef(fit, type = "field")[["rho"]], best, tolerance = 0.005)
  limits <- confint(fit, type = "field")["rho", ]
  expect_true(limits[1] < best && best < limits[2] && limits[2] < 1)
  # A step of a minute makes the correlation after a day underflow.
  as_minutes <- function(year) as.POSIXct("2021-03-01", "UTC") + 60 * (year - 2000)
  for (convert in list(function(year) year * 365.25, as_minutes)) {
    other <- update(fit, data = transform(d, year = convert(year)))
    expect_equal(other$loglik, fit$loglik, tolerance = 1e-4)
    expect_equal(predict(other, transform(new, year = convert(year))), predict(fit, new),
      tolerance = 0.01
    )
  }
})

test_that("rho may be negative only with whole gaps", {
  fit <- rspde.fit(I(eta * (-1)^year) ~ 0, d, ~ x + y, rspde.matern(nu = 1, time = ~year),
    sigma.e = 0.5
  )
  plain <- update(fit, eta ~ 0)
  expect_equal(fit$model$rho, -plain$model$rho, tolerance = 0.02)
  expect_lt(fit$model$rho, -0.3)
  expect_refusal(predict(fit, new), "whole gaps")
})

test_that("a model without a fit takes times beside its locations", {
  for (dynamics in c("ar1", "iid", "rw")) {
    still <- rspde.matern(mesh, nu = 0.8, range = 0.5, sigma = 1)
    model <- update(still, time = ~year, dynamics = dynamics, rho = if (dynamics == "ar1") 0.6)
    all <- rspde.covariance(still, both[1:2]) * time_factor(dynamics, both$year, both$year, 0.6)
    expect_equal(rspde.covariance(model, d[1:2], new[1:2], d$year, new$year), all[seen, -seen])
    v <- all[seen, seen] + diag(0.09, nrow(d))
    y <- cbind(d$z, d$eta)
    dense <- -(length(y) * log(2 * pi) + 2 * determinant(v)$modulus + sum(y * solve(v, y))) / 2
    expect_equal(rspde.loglik(model, y, d[1:2], 0.3, time = d$year), c(dense))
    found <- predict(model, new[1:2], y, d[1:2], 0.3, time = d$year, newtime = new$year)
    gain <- all[-seen, seen] %*% solve(v)
    expect_equal(found$mean, gain %*% y)
    expect_equal(found$sd[, 2]^2, diag(all[-seen, -seen] - gain %*% all[seen, -seen]))
    draws <- simulate(model, 4000, 1, both[1:2], time = both$year)
    expect_lt(max(abs(tcrossprod(draws) / 4000 - all) / sqrt(outer(diag(all), diag(all)))), 0.08)
  }
  nodes <- simulate(model, 3000, 1, time = c(1, 4))
  change <- nodes[mesh$n + 60, ] - nodes[60, ]
  expect_equal(var(change), 3 * rspde.sd(model)$sd[60]^2, tolerance = 0.1)
  expect_refusal(rspde.loglik(model, d$z, d[1:2], 0.3), "Give `time`")
  expect_refusal(rspde.covariance(still, d[1:2], time = 1), "no field in time")
  expect_refusal(simulate(model, loc = d[1:2], time = 1:2), "one for each")
})

test_that("draws are whole paths, with the covariance of kriging", {
  for (way in c("plain", "stations")) {
    withr::local_options(fracspde.way = way)
    model <- rspde.matern(nu = 1, range = 0.6, sigma = 1, time = ~year, dynamics = "rw")
    fit <- rspde.fit(z ~ 0, d, ~ x + y, model, sigma.e = 0.3)
    # So many cells are drawn one time after another.
    cells <- expand.grid(x = 1:30 / 30, y = 1:30 / 30, year = c(2003, 2004, 2009, 2013))
    some <- c(outer(c(1, 400), 0:3 * 900, `+`))
    all <- rbind(d[1:3], cells[some, ])
    all <- field_matern(fit$model, all) * time_factor("rw", all$year, all$year)
    gain <- all[-seen, seen] %*% solve(all[seen, seen] + diag(0.09, nrow(d)))
    left <- all[-seen, -seen] - gain %*% all[seen, -seen]
    draws <- as.matrix(simulate(fit, 1500, 1, cells, type = "link"))[some, ] - c(gain %*% d$z)
    expect_lt(max(abs(tcrossprod(draws) / 1500 - left) / sqrt(outer(diag(left), diag(left)))), 0.12)
    expect_equal(predict(fit, cells)[some], c(gain %*% d$z), ignore_attr = TRUE)
  }
})

test_that("time goes with by, replicates, other terms and every kind of field", {
  d$net <- gl(2, 1, nrow(d))
  base <- rspde.matern(mesh, nu = 1, range = 0.5, sigma = 1, time = ~year, rho = 0.6)
  wall <- cbind(c(0.45, 0.55, 0.55, 0.45), c(-1, -1, 0.5, 0.5))
  kinds <- list(
    update(base, H = matrix(c(2, 0.5, 0.5, 1), 2)), suppressWarnings(update(base, barrier = wall)),
    update(base, range = function(s) 0.4 + 0.2 * s[, 1]), update(base, boundary = "dirichlet"),
    update(base, by = ~depth), update(base, by = ~net)
  )
  by <- c(rep(list(1), 4), list(outer(d$depth, d$depth), outer(d$net, d$net, `==`)))
  for (way in c("plain", "stations")) {
    withr::local_options(fracspde.way = way)
    for (at in seq_along(kinds)) {
      fit <- suppressMessages(suppressWarnings(rspde.fit(
        z ~ 0 + (1 | year), d, ~ x + y, kinds[[at]],
        sigma.e = 0.3, subgrid = FALSE, repl = if (at == 1) ~net
      )))
      v <- rspde.covariance(kinds[[at]], d[1:2], time = d$year) * by[[if (at == 1) 6 else at]] +
        coef(fit, type = "random")^2 * outer(d$year, d$year, `==`) + diag(0.09, nrow(d))
      dense <- -(nrow(d) * log(2 * pi) + determinant(v)$modulus + sum(d$z * solve(v, d$z))) / 2
      expect_equal(fit$loglik, c(dense), tolerance = 1e-8)
    }
  }
})

test_that("a field in time lives on the sphere too", {
  skip_if_not_installed("sf")
  globe <- sf::st_as_sf(transform(d, x = 40 * x, y = 30 * y), coords = c("x", "y"), crs = 4326)
  model <- rspde.matern(nu = 1, range = 2000, sigma = 1, time = ~year, rho = 0.7)
  exact <- rspde.fit(z ~ depth, globe, model = model, sigma.e = 0.3)
  meshed <- update(exact, control = list(engine = "mesh"))
  expect_lt(abs(meshed$loglik - exact$loglik), 0.5)
  expect_equal(fitted(meshed), fitted(exact), tolerance = 0.02)
})

test_that("folds leave out stations, or the future", {
  model <- rspde.matern(nu = 1, range = 0.6, sigma = 1, time = ~year, rho = 0.7)
  fit <- rspde.fit(z ~ 0, d, ~ x + y, model, sigma.e = 0.3)
  held <- attr(withr::with_seed(1, rspde.cv(fit, 4, leave = "stations")), "predictions")
  expect_true(all(tapply(held$fold, d$x[held$row], sd) == 0))
  expect_setequal(held$row, seen)
  held <- attr(rspde.cv(fit, 2, leave = "future", horizon = 2), "predictions")
  expect_setequal(held$row, which(d$year >= 2008))
  all <- fitted_covariance(fit$model, TRUE)[seen, seen] + diag(0.09, nrow(d))
  before <- d$year <= 2005
  gain <- all[d$year == 2009, before] %*% solve(all[before, before])
  own <- held[held$fold == "2009", ]
  expect_equal(own$mean, c(gain %*% d$z[before]))
  expect_equal(own$sd^2, 1.09 - unname(diag(gain %*% all[before, d$year == 2009])))
  usual <- attr(rspde.cv(fit, leave = "future"), "predictions")
  expect_setequal(usual$fold, c("2005", "2008", "2009"))
  expect_equal(rspde.cv(fit, "loo"), rspde.cv(fit, seen), ignore_attr = TRUE)
  still <- update(fit, model = update(model, time = NULL))
  expect_refusal(rspde.cv(still, leave = "future"), "needs a field with `time`")
  expect_refusal(rspde.cv(fit, "loo", leave = "stations"), "must be a count")
})

test_that("the sampler draws rho from its posterior, and predictions take those draws", {
  skip_if_not_installed("coda")
  in_space <- exact_matern(as.matrix(dist(d[1:2])), 1, 0.6, 1)
  for (unit in c(1, 0.5)) {
    model <- rspde.matern(nu = 1, range = 0.6, sigma = 1, time = ~ I(unit * year))
    fit <- rspde.fit(z ~ 0, d, ~ x + y, model, sigma.e = 0.3)
    theta <- seq(fit$run$table$lower, fit$run$table$upper, by = 0.05)
    rho <- if (unit == 1) tanh(theta) else exp(-exp(-theta))
    density <- exp(vapply(rho, function(rho) {
      v <- in_space * rho^(unit * as.matrix(dist(d$year))) + diag(0.09, nrow(d))
      -c(determinant(v)$modulus + sum(d$z * solve(v, d$z))) / 2
    }, 0))
    draws <- rspde.mcmc(fit, 1500, 2, seed = 1)
    expect_equal(mean(as.matrix(draws)[, "rho"]), weighted.mean(rho, density), tolerance = 0.02)
    given <- update(fit, model = update(model, rho = 0.1))
    expect_equal(predict(fit, new, draws = cbind(rho = 0.1)), predict(given, new))
  }
})
