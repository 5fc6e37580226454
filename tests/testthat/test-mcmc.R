# Penalised-complexity log-densities of the logarithms, from their tail probabilities.
log_sd_prior <- function(sd, pair) dexp(sd, -log(pair[2]) / pair[1], log = TRUE) + log(sd)

log_range_prior <- function(range, pair, dim) {
  dexp(range^(-dim / 2), -log(pair[2]) * pair[1]^(dim / 2), log = TRUE) - dim / 2 * log(range)
}

line_data <- withr::with_seed(3, {
  d <- data.frame(t = sort(runif(30)))
  transform(d, z = 2 + sin(7 * t) + rnorm(30, sd = 0.3))
})
line_prior <- rspde.prior(range = c(0.1, 0.1), sigma = c(2, 0.05), sigma.e = c(1, 0.05))
line_fit <- rspde.fit(z ~ 1, line_data, ~t, rspde.matern(unit_interval(25), nu = 1.5),
  prior = line_prior, subgrid = FALSE, control = list(tolerance = 1e-8)
)

test_that("with a prior, the fit is the posterior mode", {
  parts <- function(x) {
    model <- rspde.matern(line_fit$model$mesh, nu = 1.5, range = exp(x[1]), sigma = exp(x[2]))
    covariance <- rspde.covariance(model, line_data$t) + diag(exp(2 * x[3]), 30)
    c(
      dense_loglik(line_data$z - x[4], covariance), log_range_prior(exp(x[1]), c(0.1, 0.1), 1),
      log_sd_prior(exp(x[2]), c(2, 0.05)), log_sd_prior(exp(x[3]), c(1, 0.05))
    )
  }
  found <- c(line_fit$parameters$estimate, coef(line_fit))
  depth <- function(x) -sum(parts(x))
  best <- optim(found + 0.1, depth, method = "BFGS", control = list(reltol = 1e-12))
  expect_close(found, best$par, 2e-3)
  expect_close(as.numeric(logLik(line_fit)), parts(found)[1], 1e-6)
  firm <- rspde.fit(z ~ 1, line_data, ~t, prior = rspde.prior(nu = c(1.2, 0.01)))
  expect_close(coef(firm, "field")[["nu"]], 1.2, 0.005)
})

test_that("priors are checked", {
  expect_refusal(rspde.prior(range = c(1, 1)), "`range` must be")
  expect_refusal(rspde.prior(nu = 1), "`nu` must be")
  expect_refusal(rspde.fit(z ~ 1, line_data, ~t, prior = list()), "`prior` must be")
  expect_refusal(rspde.fit(z ~ 1, line_data, ~t, sigma.e = 1, prior = line_prior), "has `sigma.e`")
  expect_output(print(line_prior), "P(range < 0.1) = 0.1", fixed = TRUE)
})

test_that("the draws and their predictions match integration on a grid", {
  skip_if_not_installed("coda")
  at_range <- function(range) {
    model <- rspde.matern(line_fit$model$mesh, nu = 1.5, range = range, sigma = 1)
    K <- rspde.covariance(model, c(1, line_data$t))
    parts <- eigen(K[-1, -1], symmetric = TRUE)
    turned <- crossprod(parts$vectors, cbind(1, line_data$z, K[-1, 1]))
    grid <- expand.grid(sigma = exp(seq(-2.5, 2.5, 0.1)), sigma.e = exp(seq(-2.5, 0.5, 0.05)))
    inverse <- 1 / (outer(grid$sigma^2, parts$values) + grid$sigma.e^2)
    form <- function(a, b) drop(inverse %*% (turned[, a] * turned[, b]))
    beta <- form(1, 2) / form(1, 1)
    cbind(grid,
      range = range, beta = beta, beta.variance = 1 / form(1, 1),
      mean = beta + grid$sigma^2 * (form(3, 2) - beta * form(3, 1)),
      variance = grid$sigma^2 * K[1, 1] - grid$sigma^4 * form(3, 3) +
        (1 - grid$sigma^2 * form(3, 1))^2 / form(1, 1),
      height = (rowSums(log(inverse)) - log(form(1, 1)) - form(2, 2) + beta * form(1, 2)) / 2 +
        log_range_prior(range, c(0.1, 0.1), 1) + log_sd_prior(grid$sigma, c(2, 0.05)) +
        log_sd_prior(grid$sigma.e, c(1, 0.05))
    )
  }
  grid <- do.call(rbind, lapply(exp(seq(-4, 3, 0.15)), at_range))
  mass <- proportions(exp(grid$height - max(grid$height)))
  moments <- function(x, variance = 0) {
    c(sum(mass * x), sqrt(sum(mass * (x^2 + variance)) - sum(mass * x)^2))
  }
  draws <- expect_silent(rspde.mcmc(line_fit, 4000, 2, seed = 1))
  expect_s3_class(draws, "mcmc.list")
  all <- as.matrix(draws)
  for (name in c("range", "sigma", "sigma.e")) {
    exact <- moments(log(grid[[name]]))
    expect_close(c(mean(log(all[, name])), sd(log(all[, name]))), exact, 0.06 * exact[2])
  }
  exact <- moments(grid$beta, grid$beta.variance)
  expect_close(c(mean(all[, 1]), sd(all[, 1])), exact, 0.06 * exact[2])
  exact <- moments(grid$mean, grid$variance)
  found <- predict(line_fit, data.frame(t = 1), se.fit = TRUE, draws = draws)
  expect_close(c(found$fit, found$se.fit), exact, 0.1 * exact[2])
})

test_that("the draws for counts match integration of the dense approximation", {
  skip_if_not_installed("coda")
  d <- withr::with_seed(1, transform(line_data, z = rpois(30, exp(z - 1))))
  model <- rspde.matern(unit_interval(25), nu = 1.5, range = 0.4)
  prior <- rspde.prior(sigma = c(1, 0.05))
  fit <- rspde.fit(z ~ 1, d, ~t, model, poisson(), prior = prior, subgrid = FALSE)
  K <- rspde.covariance(update(model, sigma = 1), d$t)
  grid <- expand.grid(beta = seq(-1.5, 3.5, 0.2), sigma = exp(seq(-2.6, 1, 0.2)))
  height <- function(beta, sigma) {
    dense_laplace(row_densities(poisson(), NULL, d$z, 1), rep(beta, 30), sigma^2 * K)$value
  }
  heights <- mapply(height, grid$beta, grid$sigma)
  mass <- proportions(exp(heights + log_sd_prior(grid$sigma, c(1, 0.05))))
  draws <- rspde.mcmc(fit, 2000, 2, seed = 1)
  for (at in 1:2) {
    centre <- sum(mass * grid[[at]])
    spread <- sqrt(sum(mass * (grid[[at]] - centre)^2))
    expect_close(unlist(attr(draws, "diagnostics")[at, 1:2]), c(centre, spread), 0.1 * spread)
  }
  expect_equal(rspde.total(fit, d, seed = 1, draws = draws)$estimate, sum(d$z), tolerance = 0.03)
  expect_equal(dim(simulate(fit, 7, 1, draws = draws)), c(30, 7))
  expect_refusal(predict(line_fit, draws = draws), "`draws` must come from")
})

test_that("short chains warn, weak priors are announced, and a seed repeats a run", {
  skip_if_not_installed("coda")
  fit <- rspde.fit(z ~ 1, line_data, ~t, rspde.matern(unit_interval(25), nu = 1.5))
  short <- function() rspde.mcmc(fit, 20, 2, seed = 1)
  expect_message(expect_warning(first <- short(), "have not mixed"), "weak priors")
  expect_identical(suppressMessages(suppressWarnings(short())), first)
  expect_false(identical(first[[1]], first[[2]]))
  expect_output(print(first), "Rhat")
  expect_gt(split_rhat(cbind(noise(100), noise(100, 3) + 2)), 1.3)
  expect_refusal(rspde.mcmc(fit, iter = 5), "`iter`")
})
