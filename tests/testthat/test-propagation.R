presences <- function(n, sigma, level, link = "logit", seed = 1) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(n), y = runif(n))
    field <- crossprod(chol(exact_matern(as.matrix(dist(d)), 0.5, 0.2, sigma)), rnorm(n))
    d$z <- rbinom(n, 1, binomial(link)$linkinv(level + field))
    d
  })
}

test_that("the likelihood and the posterior equal a dense expectation propagation", {
  for (name in names(test_families)) {
    family <- test_families[[name]]
    d <- family_data(family, 30)
    # Both engines, in turn.
    exact <- match(name, names(test_families)) %% 2 == 1
    model <- if (exact) rspde.matern(nu = 0.8, range = 0.4, sigma = 0.8) else known_field()
    fit <- suppressWarnings(fit_family(family, d, model, subgrid = exact, control = by_ep))
    K <- rspde.covariance(known_field(), d[1:2])
    if (exact) K <- exact_matern(as.matrix(dist(d[1:2])), 0.8, 0.4, 0.8)
    X <- cbind(1, d$a)
    trend <- drop(X %*% coef(fit)) + d$o
    dense <- dense_propagation(row_densities(family, coef(fit, "family"), d$z, d$w), trend, K)
    expect_equal(fit$approximation, "ep")
    expect_close(as.numeric(logLik(fit)), dense$value, 1e-4)
    found <- predict(fit, se.fit = TRUE)
    expect_close(found$fit, trend + dense$field, 1e-3)
    leverage <- X - K %*% dense$precision %*% X
    variance <- diag(dense$covariance) + rowSums((leverage %*% vcov(fit)) * leverage)
    expect_close(found$se.fit, sqrt(variance), 1e-3)
  }
})

test_that("a fit to rare presences has the dense maximum, Hessian, cavities and draws", {
  d <- presences(100, 2.5, -2)
  model <- rspde.matern(nu = 0.5, range = 0.2)
  fit <- suppressWarnings(rspde.fit(z ~ 1, d, ~ x + y, model, binomial()))
  correlation <- exact_matern(as.matrix(dist(d[1:2])), 0.5, 0.2)
  density <- row_densities(binomial(), NULL, d$z, 1)
  at <- function(theta) {
    dense_propagation(density, rep(theta[1], 100), exp(2 * theta[2]) * correlation)
  }
  theta <- c(coef(fit), log(coef(fit, "field")[["sigma"]]))
  value <- function(theta) at(theta)$value
  covariance <- solve(-stats::optimHess(theta, value, control = list(ndeps = c(0.02, 0.02))))
  gradient <- central_differences(value, theta, 0.01)
  expect_lt(sum(gradient * covariance %*% gradient) / 2, 0.01)
  # The Hessian in the fixed effects is that of the working values.
  expect_each(sqrt(c(vcov(fit), fit$parameters$vcov) / diag(covariance)), 1, 0.08)

  # Without a fixed effect to estimate again, a row that is left out has its cavity.
  d$o <- theta[1]
  known <- rspde.fit(z ~ 0 + offset(o), d, ~ x + y, update(fit$model, mesh = NULL, m = NULL),
    family = binomial()
  )
  dense <- at(theta)
  left <- leave_one_out(known)
  expect_close(left$mean, d$o + dense$cavity, 2e-3)
  expect_close(left$variance, dense$cavity.variance, 2e-3)
  draws <- as.matrix(simulate(known, 4000, seed = 1, type = "link"))
  spread <- sqrt(diag(dense$covariance))
  expect_close((rowMeans(draws) - d$o - dense$field) / spread, 0 * spread, 0.07)
  expect_close(apply(draws, 1, sd) / spread, 1 + 0 * spread, 0.05)
})

test_that("the likelihood of probit rows is near their orthant probability", {
  skip_if_not_installed("mvtnorm")
  withr::local_seed(1)
  d <- presences(60, 2, -1, "probit")
  d$o <- -1
  model <- rspde.matern(nu = 0.5, range = 0.2, sigma = 2)
  fit <- rspde.fit(z ~ 0 + offset(o), d, ~ x + y, model, binomial("probit"))
  sign <- 2 * d$z - 1
  K <- (exact_matern(as.matrix(dist(d[1:2])), 0.5, 0.2, 2) + diag(60)) * outer(sign, sign)
  orthant <- mvtnorm::pmvnorm(upper = sign * d$o, sigma = unname(K), maxpts = 1e5, abseps = 0)
  expect_close(as.numeric(logLik(fit)), log(c(orthant)), 0.1)
})

test_that("one grouping has the fit of adaptive quadrature, and Laplace's warns that it has not", {
  skip_if_not_installed("lme4")
  withr::local_seed(1)
  d <- data.frame(g = gl(600, 3), a = rnorm(1800))
  effect <- rnorm(600)[d$g]
  responses <- list(
    binomial = rbinom(1800, 1, plogis(2 * effect + d$a)), poisson = rpois(1800, exp(effect - 1.7))
  )
  for (family in names(responses)) {
    d$z <- responses[[family]]
    fit <- rspde.fit(z ~ a + (1 | g), d, model = NULL, family = family, control = by_ep)
    peer <- lme4::glmer(z ~ a + (1 | g), d, family, nAGQ = 25)
    expect_close(c(coef(fit), coef(fit, "random")), c(lme4::fixef(peer), peer@theta), 0.005)
    expect_close(sqrt(diag(vcov(fit)) / diag(as.matrix(vcov(peer)))), c(1, 1), 0.02)
  }
  d$z <- responses$binomial
  expect_warning(
    fit <- rspde.fit(z ~ a + (1 | g), d, model = NULL, family = binomial()), "far off.*\"ep\""
  )
  expect_equal(fit$approximation, "laplace")
  expect_match(capture.output(summary(fit)), "Laplace approximation", all = FALSE)
  smaller <- update(fit, . ~ . - a, control = by_ep)
  expect_warning(anova(fit, smaller), "different approximations")
})

test_that("under the Poisson link, independent tows have their exact likelihood", {
  withr::local_seed(1)
  d <- expand.grid(x = 1:15, y = 1:10)
  density <- exp(rnorm(150, 0, 1))
  p <- 1 - exp(-density)
  d$z <- rbinom(150, 1, p) * rlnorm(150, log(density / p) + rnorm(150, 1), 0.4)
  family <- rspde.delta(rspde.lognormal(), link = "poisson")
  white <- rspde.matern(nu = 0.5, range = 0.01, sigma = 0.9)
  fit <- suppressWarnings(rspde.fit(z ~ 1, d, ~ x + y, white, family))
  sdlog <- coef(fit, "family")[[1]]
  of_tow <- function(y) {
    given <- function(eta) {
      p <- -expm1(-exp(eta))
      centre <- coef(fit)[[2]] + eta - log(p) - sdlog^2 / 2
      likelihood <- if (y == 0) 1 - p else p * dlnorm(y, centre, sqrt(sdlog^2 + 0.9^2))
      likelihood * dnorm(eta, coef(fit)[[1]], 0.9)
    }
    ends <- coef(fit)[[1]] + c(-8, 8) * 0.9
    log(integrate(given, ends[1], ends[2], rel.tol = 1e-9)$value)
  }
  expect_close(as.numeric(logLik(fit)), sum(vapply(d$z, of_tow, 0)), 1e-3)
})

test_that("every engine gives the exact one's fit, and a tight tolerance is reached", {
  d <- presences(300, 2.5, -1)
  model <- rspde.matern(nu = 0.5, range = 0.2)
  exact <- rspde.fit(z ~ 1, d, ~ x + y, model, binomial(), control = list(tolerance = 1e-7))
  expect_true(exact$converged)
  expected <- predict(exact, se.fit = TRUE)
  for (engine in c("mesh", "vecchia")) {
    fit <- update(exact, control = list(engine = engine))
    expect_equal(c(fit$engine, fit$approximation), c(engine, "ep"))
    expect_close(fit$loglik, exact$loglik, 0.5)
    found <- predict(fit, se.fit = TRUE)
    expect_each((found$fit - expected$fit) / expected$se.fit, 0, 0.3)
    expect_each(found$se.fit / expected$se.fit, 1, error_limits["warn", "se"])
  }
})

test_that("presences that a field decides give a warning, and nearly the limit's likelihood", {
  d <- presences(150, 100, 0)
  model <- rspde.matern(nu = 0.5, range = 0.2)
  expect_warning(fit <- rspde.fit(z ~ 0, d, ~ x + y, model, binomial()), "`sigma` is at its upper")
  limit <- suppressWarnings(update(fit, model = update(model, sigma = 100)))
  expect_close(fit$loglik, limit$loglik, 1)
})

test_that("a fit says which approximation ran, and a saved one predicts the same", {
  d <- presences(100, 2, 0)
  model <- rspde.matern(nu = 0.5, range = 0.2)
  fit <- suppressWarnings(rspde.fit(z ~ 1, d, ~ x + y, model, binomial()))
  expect_match(capture.output(summary(fit)), "expectation propagation", all = FALSE)
  ran <- function(...) suppressWarnings(update(fit, ...))$approximation
  expect_equal(
    c(ran(subgrid = FALSE), ran(model = NULL), ran(control = by_laplace)),
    rep("laplace", 3)
  )
  expect_equal(ran(family = gaussian(), control = by_ep), "exact")
  expect_refusal(ran(control = list(approximation = "vb")), "control\\$approximation")
  before <- predict(fit, se.fit = TRUE)
  rust("handles", forget = TRUE)
  expect_equal(predict(unserialize(serialize(fit, NULL)), se.fit = TRUE), before, tolerance = 1e-9)
})
