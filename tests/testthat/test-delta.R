d <- tows()
amounts <- list(Gamma("log"), rspde.lognormal(), poisson(), rspde.nbinom())

# The log-density of a catch, from R's own distributions.
delta_density <- function(y, first, second, offset, family, value) {
  paired <- family$link == "poisson"
  p <- if (paired) 1 - exp(-exp(first + offset)) else plogis(first)
  r <- exp(second + offset) * if (paired) exp(first) / p else 1
  z <- ifelse(y == 0, 1, y) + 0 * r
  amount <- switch(family$positive$family,
    Gamma = dgamma(z, 1 / value, 1 / (value * r), log = TRUE),
    lognormal = dlnorm(z, log(r) - value^2 / 2, value, log = TRUE),
    poisson = dpois(z, r, log = TRUE) - ppois(0, r, FALSE, TRUE),
    nbinom = dnbinom(z, value, mu = r, log = TRUE) - log(1 - dnbinom(0, value, mu = r))
  )
  (y == 0) * log(1 - p) + (y > 0) * (log(p) + amount)
}

plain_fit <- function(positive, link) {
  d$y0 <- if (positive$family %in% c("poisson", "nbinom")) d$count else d$catch
  rspde.fit(y0 ~ depth + offset(log(effort)), d, NULL, NULL, rspde.delta(positive, link))
}

test_that("the lognormal family is a linear model of the logarithms, with a link for the mean", {
  caught <- d[d$catch > 0, ]
  model <- rspde.matern(nu = 1.5)
  fit <- rspde.fit(catch ~ depth, caught, ~ x + y, model, rspde.lognormal())
  logs <- rspde.fit(log(catch) ~ depth, caught, ~ x + y, model)
  expect_equal(fit$loglik, logs$loglik - sum(log(caught$catch)), tolerance = 1e-5)
  expect_equal(sigma(fit), sigma(logs), tolerance = 0.005)
  expect_equal(coef(fit), coef(logs) + c(sigma(logs)^2 / 2, 0), tolerance = 0.005)
  draws <- unlist(simulate(fit, 20000, 1, caught[1, ]))
  expect_equal(sd(log(draws))^2, sigma(fit)^2 + predict(fit, caught[1, ], TRUE)$se.fit[[1]]^2,
    tolerance = 0.05
  )
  expect_gt(shapiro.test(residuals(fit, "quantile", seed = 1))$p.value, 0.001)
  expect_refusal(update(fit, data = d), "is zero in rows.*rspde.delta")
})

for (link in c("logit", "poisson")) {
  test_that(paste("without a field, the", link, "link gives the direct maximum"), {
    for (positive in amounts) {
      fit <- plain_fit(positive, link)
      loglik <- function(theta) {
        sum(delta_density(
          fit$y, theta[1] + theta[2] * d$depth, theta[3] + theta[4] * d$depth, log(d$effort),
          fit$family, exp(theta[5])
        ))
      }
      theta <- c(coef(fit), log(coef(fit, type = "family")))
      expect_equal(fit$loglik, loglik(theta))
      best <- optim(theta, loglik, method = "BFGS", control = list(fnscale = -1), hessian = TRUE)
      expect_lt(best$value - fit$loglik, 0.005)
      expect_equal(vcov(fit), solve(-best$hessian)[1:4, 1:4], tolerance = 0.03, ignore_attr = TRUE)
      expect_identical(attr(logLik(fit), "df"), length(theta))
      expect_equal(fitted(fit), fitted(fit, part = 1) * fitted(fit, part = 2))
      draws <- as.matrix(simulate(fit, 300, 1, conditional = FALSE))
      expect_equal(mean(draws), mean(fitted(fit)), tolerance = 0.02)
      expect_equal(mean(draws > 0), mean(fitted(fit, part = 1)), tolerance = 0.02)
      # Given its own draw as data, the residuals are standard normal.
      fit$y <- draws[, 1]
      fit$parts[[2]]$y <- ifelse(fit$y == 0, 1, fit$y)
      eta <- structure(0, parts = lapply(1:2, function(part) predict(fit, part = part)))
      expect_gt(ks.test(withr::with_seed(1, delta_residuals(fit, eta)), "pnorm")$p.value, 0.001)
    }
  })
}

# Laplace's approximation from dense matrices and numerical derivatives.
dense_delta <- function(fit, new) {
  all <- rbind(d[names(new)], new)
  covariance <- lapply(fit$model, function(field) {
    field_matern(field, all) * time_factor("ar1", all$year, all$year, field$rho)
  })
  covariance <- as.matrix(Matrix::bdiag(covariance))
  own <- c(outer(seq_len(nrow(d)), c(0, nrow(all)), `+`))
  trend <- cbind(1, all$depth) %*% matrix(coef(fit), 2)
  k <- covariance[own, own]
  u <- numeric(length(own))
  for (step in 1:15) {
    at <- function(a, b) {
      eta <- matrix(trend[own] + u, ncol = 2)
      value <- coef(fit, type = "family")
      delta_density(fit$y, eta[, 1] + a / 1e3, eta[, 2] + b / 1e3, log(d$effort), fit$family, value)
    }
    slope <- 500 * c(at(1, 0) - at(-1, 0), at(0, 1) - at(0, -1))
    across <- diag(at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    w <- -1e6 * rbind(
      cbind(diag(at(1, 0) + at(-1, 0) - 2 * at(0, 0)), across),
      cbind(across, diag(at(0, 1) + at(0, -1) - 2 * at(0, 0)))
    )
    system <- diag(length(own)) + w %*% k
    alpha <- solve(system, w %*% u + slope)
    move <- drop(k %*% alpha) - u
    u <- u + move / max(1, abs(move))
  }
  cross <- covariance[-own, own]
  list(
    loglik = sum(at(0, 0)) - (sum(alpha * u) + c(determinant(system)$modulus)) / 2,
    mean = drop(trend[-own] + cross %*% alpha),
    covariance = covariance[-own, -own] - cross %*% solve(system, w %*% t(cross))
  )
}

model <- rspde.matern(nu = 1.5, range = 0.5, time = ~year, rho = 0.8)
new <- data.frame(x = c(0.3, 0.8), y = 0.5, year = c(3, 6), depth = c(0, 1), effort = 1)
fits <- lapply(c(logit = "logit", poisson = "poisson"), function(link) {
  rspde.fit(catch ~ depth + offset(log(effort)), d, ~ x + y, model, rspde.delta(link = link))
})

test_that("with fields, both links give the dense Laplace approximation", {
  at_mode <- lapply(fits, function(fit) update(fit, family = fit$family, control = by_laplace))
  counts <- update(at_mode$poisson, count ~ ., family = rspde.delta(rspde.nbinom(), "poisson"))
  for (fit in c(at_mode, list(counts))) {
    dense <- dense_delta(fit, new)
    expect_lt(abs(fit$loglik - dense$loglik), 1e-4)
    expect_equal(c(sapply(1:2, function(part) predict(fit, new, part = part))), dense$mean,
      tolerance = 1e-5
    )
    held <- with_known_effects(fit)
    found <- krige_link(held, target_rows(held, new), TRUE)$moments
    # Under the Poisson link the posterior has the expected curvature of presence.
    within <- if (fit$family$link == "logit") 1e-4 else 0.08
    expect_equal(c(found$sd.1, found$sd.2), sqrt(diag(dense$covariance)), tolerance = within)
    expect_lt(max(abs(found$correlation - cov2cor(dense$covariance)[cbind(1:2, 3:4)])), within)
  }
})

test_that("a mesh gives nearly the exact fit under the Poisson link", {
  still <- update(fits$poisson, model = update(model, time = NULL), family = fits$poisson$family)
  meshed <- update(still, control = list(engine = "mesh"))
  expect_identical(c(still$engine, meshed$engine), c("exact", "mesh"))
  expect_lt(abs(meshed$loglik - still$loglik), 0.5)
  expect_equal(predict(meshed, new, TRUE), predict(still, new, TRUE), tolerance = 0.05)
})

test_that("standard errors, intervals, scores and totals are those of the draws", {
  for (fit in fits) {
    link <- as.matrix(simulate(fit, 8000, 1, new, type = "link"))
    expect_equal(predict(fit, new, TRUE)$se.fit, apply(link, 1, sd), tolerance = 0.08)
    expect_equal(predict(fit, new, type = "response"), exp(predict(fit, new)))
    total <- rspde.total(fit, new, by = ~year, nsim = 8000, seed = 1)
    expect_equal(total$estimate, unname(rowMeans(exp(link))), tolerance = 0.03)
    draws <- as.matrix(simulate(fit, 8000, 1, new))
    limits <- predict(fit, new, interval = "prediction", type = "response", level = 0.8)
    expect_equal(limits[, 2:3], t(apply(draws, 1, quantile, c(0.1, 0.9))),
      tolerance = 0.1, ignore_attr = TRUE
    )
    held <- attr(rspde.cv(fit, ifelse(seq_len(nrow(d)) <= 4, 1, NA)), "predictions")
    known <- lapply(fit$model, update, mesh = NULL, m = NULL)
    rest <- update(fit, data = d[-(1:4), ], model = known, family = fit$family)
    drawn <- withr::with_seed(1, draw_link(rest, target_rows(rest, d[1:4, ]), 8000, TRUE))
    parts <- attr(drawn, "parts")
    density <- delta_density(d$catch[1:4], parts[[1]], parts[[2]], 0, fit$family, sigma(fit)^2)
    expect_equal(held$LS, log(rowMeans(exp(density))), tolerance = 0.03)
  }
  by_rows <- attr(rspde.cv(fits$logit, ifelse(seq_len(nrow(d)) <= 6, 1:6, NA)), "predictions")
  singly <- attr(rspde.cv(fits$logit, "loo"), "predictions")
  expect_equal(singly$LS[1:6], by_rows$LS, tolerance = 0.05)
  expect_equal(rspde.cv(fits$poisson, d$year, refit = TRUE), rspde.cv(fits$poisson, d$year),
    tolerance = 0.05, ignore_attr = TRUE
  )
})

test_that("the epsilon estimate is the expansion of the mean to the second order", {
  fit <- rspde.fit(count ~ 0, d, ~ x + y, update(model, sigma = 0.3), poisson())
  found <- predict(fit, new, TRUE)
  shift <- rowMeans(simulate(fit, 20000, 1, new, type = "link")) - found$fit
  expect_equal(
    rspde.total(fit, new, by = ~year, nsim = 2, method = "epsilon")$estimate,
    unname(exp(found$fit) * (1 + shift + found$se.fit^2 / 2)),
    tolerance = 0.005
  )
  for (fit in fits) {
    both <- lapply(c("mean", "epsilon"), function(method) {
      rspde.total(fit, d[1:50, ], seed = 1, method = method)$estimate
    })
    expect_equal(both[[2]], both[[1]], tolerance = 0.04)
  }
})

test_that("the mean of a truncated count is never below one", {
  withr::local_seed(1)
  rare <- data.frame(y = rbinom(4000, 1, 0.5) * qpois(runif(4000, exp(-0.1)), 0.1))
  fit <- rspde.fit(y ~ 1, rare, model = NULL, family = rspde.delta(poisson()))
  mu <- exp(coef(fit, part = 2)[[1]])
  expect_equal(mu, 0.1, tolerance = 0.25)
  expect_equal(fitted(fit, part = 2)[[1]], mu / (1 - exp(-mu)))
  expect_equal(fitted(fit)[[1]], mean(rare$y), tolerance = 1e-3)
})

test_that("each part may have its own formula and model, on the rows that both can use", {
  d$depth[3] <- NA
  formulas <- list(catch ~ s(depth, k = 4), catch ~ year + (1 | boat))
  models <- list(rspde.matern(nu = 1.5, range = 0.5), NULL)
  fit <- suppressMessages(
    rspde.fit(formulas, d, ~ x + y, models, rspde.delta(), offset = log(effort))
  )
  caught <- subset(d[-3, ], catch > 0)
  alone <- suppressMessages(list(
    rspde.fit(catch > 0 ~ s(depth, k = 4), d, ~ x + y, models[[1]], binomial()),
    rspde.fit(formulas[[2]], caught, NULL, NULL, Gamma("log"), offset = log(effort))
  ))
  expect_equal(fit$loglik, alone[[1]]$loglik + alone[[2]]$loglik)
  new$boat <- c(2, 99)
  for (part in 1:2) {
    expect_equal(summary(fit, part = part)[2:5], summary(alone[[part]])[2:5], tolerance = 1e-6)
    expect_equal(confint(fit, part = part), confint(alone[[part]]), tolerance = 1e-6)
    expect_equal(predict(fit, new, TRUE, type = "terms", part = part)[1:2],
      predict(alone[[part]], new, TRUE, type = "terms")[1:2],
      tolerance = 1e-6
    )
  }
  expect_equal(ranef(fit, part = 2), ranef(alone[[2]]), tolerance = 1e-6)
  expect_identical(tidy(fit, conf.int = TRUE)$term, names(coef(fit)))
  expect_identical(names(coef(fit))[c(1, 4)], c("presence:(Intercept)", "amount:year"))
  paired <- suppressMessages(update(fit, family = rspde.delta(link = "poisson")))
  smaller <- suppressMessages(update(fit, list(. ~ ., . ~ . - year)))
  expect_identical(names(coef(smaller)), setdiff(names(coef(fit)), "amount:year"))
  terms <- lapply(1:2, function(part) predict(paired, new, type = "terms", part = part))
  sum <- Reduce(`+`, lapply(terms, function(x) rowSums(x) + attr(x, "constant")))
  expect_equal(predict(paired, new), sum, tolerance = 1e-5)
  for (own in list(fit, paired)) {
    expect_output(print(summary(own)), "Family: delta-Gamma")
    expect_equal(augment(own)$.resid, unname(own$y - fitted(own)))
    expect_identical(glance(own)$nobs, nrow(d) - 1L)
    expect_length(predict(own, new[-6], re.form = NA), 2)
    titles <- vapply(fit_panels(own, c("mean", "terms", "residuals")), `[[`, "", "title")
    expect_identical(unname(titles[2:3]), c("presence: s(depth)", "amount: boat"))
  }
  skip_if_not_installed("emmeans")
  means <- function(...) {
    summary(emmeans::emmeans(..., specs = "year", at = list(year = 2), offset = 0))$emmean
  }
  expect_equal(means(fit, part = 2), means(alone[[2]]), tolerance = 1e-6)
})

test_that("what a delta model cannot do is named", {
  fit <- fits$poisson
  plain <- function(...) rspde.fit(..., model = NULL, family = rspde.delta())
  expect_refusal(rspde.delta(gaussian()), "`positive` must be")
  expect_refusal(plain(catch + 1 ~ 1, d), "has no zeros")
  expect_refusal(plain(0 * catch ~ 1, d), "all zeros")
  expect_refusal(plain(catch - 1 ~ 1, d), "is negative in rows")
  expect_refusal(plain(list(catch ~ 1, count ~ 1), d), "different responses")
  expect_refusal(plain(list(catch ~ offset(x), catch ~ offset(y)), d), "different offsets")
  expect_refusal(plain(list(catch ~ 1), d), "list of two")
  expect_refusal(rspde.fit(list(catch ~ 1, catch ~ 1), d), "or else `family = rspde.delta")
  expect_refusal(predict(fit, type = "terms"), "Give `part")
  expect_refusal(predict(fit, type = "response", interval = "prediction", part = 1), "both parts")
  expect_refusal(coef(fit, part = 3), "`part`")
  expect_refusal(rspde.cv(fit, "loo"), "Poisson link")
  expect_refusal(rspde.sd(fit), "two models")
})

test_that("a year without a catch is named, and its total is near zero", {
  d$catch[d$year == 4] <- 0
  for (link in c("logit", "poisson")) {
    warnings <- capture_warnings(
      fit <- rspde.fit(catch ~ factor(year), d, model = NULL, family = rspde.delta(link = link))
    )
    expect_match(warnings, "separation", all = FALSE)
    expect_match(warnings, "No catch is there to estimate `factor\\(year\\)4`", all = FALSE)
    years <- data.frame(year = 4:5)
    expect_warning(total <- rspde.total(fit, years, by = ~year, seed = 1), "Jeffreys")
    expect_lt(total$upr[1], 0.1 * total$estimate[2])
  }
})
