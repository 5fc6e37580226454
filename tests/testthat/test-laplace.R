test_that("the likelihood, mode and predictions equal a dense Laplace approximation", {
  for (family in test_families) {
    d <- family_data(family)
    d[101:120, 1:2] <- d[1:20, 1:2]
    d$r <- rep(1:2, c(110, 10))
    fit <- suppressWarnings(fit_family(family, d, known_field(), repl = "r", subgrid = FALSE))
    K <- rspde.covariance(fit$model, d[1:2]) * outer(d$r, d$r, `==`)
    X <- cbind(1, d$a)
    trend <- drop(X %*% coef(fit)) + d$o
    dense <- dense_laplace(row_densities(family, coef(fit, "family"), d$z, d$w), trend, K)
    expect_true(fit$converged)
    expect_close(as.numeric(logLik(fit)), dense$value, 1e-6)
    found <- predict(fit, se.fit = TRUE)
    expect_close(found$fit, trend + dense$field, 1e-6)
    gain <- K %*% dense$precision
    leverage <- X - gain %*% X
    variance <- diag(K - gain %*% K) + rowSums((leverage %*% vcov(fit)) * leverage)
    expect_close(found$se.fit, sqrt(variance), 1e-6)
  }
})

test_that("with a subgrid field it is near the dense one of the exact field", {
  d <- family_data(poisson())
  d[101:120, 1:2] <- d[1:20, 1:2]
  model <- rspde.matern(nu = 0.4, range = 0.3, sigma = 0.8)
  fit <- fit_family(poisson(), d, model, control = c(by_laplace, engine = "mesh"))
  K <- exact_matern(as.matrix(dist(d[1:2])), 0.4, 0.3, 0.8)
  trend <- coef(fit)[1] + coef(fit)[2] * d$a + d$o
  dense <- dense_laplace(row_densities(poisson(), NULL, d$z, d$w), trend, K)
  expect_close(as.numeric(logLik(fit)), dense$value, 1)
  expect_close(predict(fit), trend + dense$field, 0.1)
})

laplace_case <- function(family, subgrid, ...) {
  d <- with_groupings(family_data(family, 60))
  d[51:60, 1:2] <- d[1:10, 1:2]
  d$part <- rep(1:2, c(55, 5))
  latent_case(data = d, family = family, weights = d$w, subgrid = subgrid, ...)
}

expect_laplace_gradient <- function(case, label = NULL) {
  at <- function(theta, ...) rust("likelihood", model = case$model, theta = theta, ...)
  differences <- central_differences(function(theta) at(theta)$value, case$theta, 1e-4)
  expect_slopes(at(case$theta, gradient = TRUE)$gradient, differences, label)
}

field_case <- function(family, model, subgrid) {
  laplace_case(family, subgrid, formula = z ~ a + offset(o), model = model, repl = "part")
}

# Priors enter only in a search. One that is abandoned reports on the point where it stands.
expect_prior_gradient <- function(case, prior) {
  parameters <- parameter_spec(case$table, prior)
  at <- function(theta) {
    rust("fit",
      model = case$model, theta = theta, parameters = parameters, stage = "abandon",
      tolerance = 1, maxit = 1
    )
  }
  found <- at(case$theta)
  testthat::expect_equal(found$theta, case$theta)
  testthat::expect_gt(abs(found$log_prior), 0.1)
  value <- function(theta) sum(unlist(at(theta)[c("loglik", "log_prior")]))
  expect_slopes(found$gradient, central_differences(value, case$theta, 1e-4))
}

test_that("the gradient equals finite differences for each family", {
  for (family in test_families) {
    for (subgrid in c(FALSE, TRUE)) {
      expect_laplace_gradient(field_case(family, rspde.matern(unit_square(7)), subgrid))
    }
  }
})

test_that("the gradient is right for other methods, general operators, sums and priors", {
  mesh <- unit_square(7)
  models <- list(
    rspde.matern(mesh, method = "operator"), rspde.matern(mesh, method = "quadrature"),
    rspde.matern(mesh, method = "markov"),
    rspde.matern(mesh, kappa = ~x, tau = ~y, boundary = "dirichlet"),
    rspde.matern(mesh, nu = 1.4, barrier = 20:30) + rspde.matern(H = "estimate")
  )
  for (model in models) expect_laplace_gradient(field_case(rspde.nbinom(), model, TRUE))
  prior <- rspde.prior(range = c(0.2, 0.1), sigma = c(1, 0.1), nu = c(1, 0.5))
  expect_prior_gradient(field_case(rspde.tweedie(1.3), rspde.matern(mesh), TRUE), prior)
  grouped <- laplace_case(poisson(), TRUE, formula = z ~ (1 + a | g), model = rspde.matern(mesh))
  expect_prior_gradient(grouped, rspde.prior(sigma = c(1, 0.1), random = c(1, 0.1)))
})

test_that("the gradient is right for groupings, smooths, varying coefficients and several meshes", {
  cases <- term_cases()
  # The families take turns, so that each meets several kinds of term.
  families <- matrix(rep_len(names(test_families), 2 * length(cases)), 2)
  for (at in seq_along(cases)) {
    for (subgrid in c(FALSE, TRUE)) {
      family <- families[1 + subgrid, at]
      settings <- list(family = test_families[[family]], subgrid = subgrid)
      case <- do.call(laplace_case, c(settings, cases[[at]]$arguments))
      expect_equal(sum(case$table$term > 0), cases[[at]]$count)
      expect_laplace_gradient(case, paste(names(cases)[at], family, subgrid, sep = ", "))
    }
  }
})

test_that("as sigma goes to zero, the fit becomes that of glm()", {
  tight <- list(tolerance = 1e-10)
  for (family in test_families[1:5]) {
    d <- family_data(family)
    if (family$family == "Gamma") d$w <- 1
    fit <- fit_family(family, d, known_field(1e-6), control = tight)
    plain <- glm(z ~ a + offset(o), family, d, weights = w, epsilon = 1e-14)
    expect_close(coef(fit), coef(plain), 1e-5)
    # For Gamma data, glm() takes a dispersion that is near the best one but not at it.
    gap <- as.numeric(logLik(fit) - logLik(plain))
    if (family$family == "Gamma") expect_true(gap > 0 && gap < 2) else expect_close(gap, 0, 1e-6)
    expect_equal(attr(logLik(fit), "df"), attr(logLik(plain), "df"))
    if (family$link == "logit" || family$family == "poisson") {
      expect_equal(vcov(fit), vcov(plain), tolerance = 1e-5)
    }
  }
  skip_if_not_installed("MASS")
  d <- family_data(rspde.nbinom())
  fit <- fit_family(rspde.nbinom(), d, known_field(1e-6), control = tight)
  plain <- MASS::glm.nb(z ~ a + offset(o), d, weights = w)
  expect_close(c(coef(fit), coef(fit, "family")), c(coef(plain), plain$theta), 1e-4)
  expect_close(as.numeric(logLik(fit)), as.numeric(logLik(plain)), 1e-6)
  skip_if_not_installed("mgcv")
  d <- family_data(rspde.tweedie())
  fit <- fit_family(rspde.tweedie(1.4), d, known_field(1e-6), control = tight)
  plain <- glm(z ~ a + offset(o), mgcv::Tweedie(1.4), d, weights = w, epsilon = 1e-14)
  expect_close(coef(fit), coef(plain), 1e-5)
})

test_that("a Tweedie fit does not depend on the response's units", {
  d <- family_data(rspde.tweedie())
  fit <- fit_family(rspde.tweedie(), d)
  scaled <- fit_family(rspde.tweedie(), transform(d, z = 1e8 * z))
  expect_equal(coef(scaled, "field"), coef(fit, "field"), tolerance = 1e-3)
  expect_equal(coef(scaled), coef(fit) + c(log(1e8), 0), tolerance = 1e-3)
  power <- coef(scaled, "family")[["power"]]
  expect_equal(coef(scaled, "family") / c(1e8^(2 - power), 1), coef(fit, "family"),
    tolerance = 1e-3
  )
})

test_that("huge counts are fitted, and a search that fails never counts as converged", {
  d <- family_data(poisson())
  d$z <- round(1e6 * exp(3 * sin(6 * d$x) + d$a))
  fit <- fit_family(poisson(), d, known_field(2))
  expect_true(fit$converged)
  expect_close(predict(fit), log(d$z), 0.01)
  cut_short <- capture_warnings(fit <- fit_family(poisson(), control = list(maxit = 1)))
  expect_match(cut_short, "did not converge", all = FALSE)
  expect_false(fit$converged)
  fit$offset[3] <- 5000
  fit$mode <- list(use = integer())
  expect_refusal(predict(fit), "Newton iteration")
})

test_that("a fit says so if its zeros have misled Laplace's approximation", {
  withr::local_seed(1)
  d <- data.frame(row = factor(1:600), x = runif(600), y = runif(600))
  d$count <- rpois(600, exp(-3.5 + rnorm(600, sd = 1.5)))
  expect_warning(
    fit <- rspde.fit(count ~ (1 | row), d, model = NULL, family = poisson()), "far off"
  )
  expect_gt(coef(fit, type = "random")[[1]], 3)

  # A species that keeps to one side has as many zeros and a large variance, but is no such case.
  d$count <- rpois(600, exp(3 - 14 * d$x))
  expect_no_warning(
    fit <- rspde.fit(count ~ 1, d, ~ x + y, rspde.matern(nu = 1.5), poisson(), control = by_laplace)
  )
  expect_gt(coef(fit, type = "field")[["sigma"]], 2.45)
})
