x <- seq(0, 1, length.out = 41)
model <- matern.operators(
  nu = 1.5, range = 0.3, sigma = 1, loc_mesh = x, parameterization = "matern"
)
sites <- drop(scatter(60, 1))
A <- as.matrix(rSPDE.A1d(x, sites))
d <- data.frame(s = sites, w = noise(60), r = rep(c("b", "a", "c"), each = 60))
d$y <- 1 + d$w + as.vector(A %*% simulate(model, 3, seed = 1)) + 0.2 * noise(180, 5)
fit <- rspde_lme(
  y ~ w, "s", data = d, model = model, repl = d$r, model_options = list(fix_nu = 1.5)
)

test_that("the estimates maximise the dense likelihood, and have its standard errors", {
  # At fixed effects and the logarithms of tau, kappa and sigma.e.
  exact_loglik <- function(p) {
    residuals <- matrix(d$y - p[1] - p[2] * d$w, 60)
    observed_loglik(line_covariance(x, exp(p[4]), exp(p[3]), 2), A, residuals, exp(p[5]))
  }
  positive <- c(fit$alt_par_coeff$coeff[c("tau", "kappa")], fit$coeff$measurement_error)
  estimates <- c(fit$coeff$fixed_effects, log(positive))
  expect_equal(fit$loglik, exact_loglik(estimates))
  best <- optim(estimates, function(p) -exact_loglik(p), method = "BFGS", hessian = TRUE)
  expect_lt(-best$value - fit$loglik, 0.01)
  errors <- c(fit$alt_par_coeff$std_random[-1], fit$std_errors$std_meas) / positive
  expect_close(
    c(fit$std_errors$std_fixed, errors) / sqrt(diag(solve(best$hessian))), rep(1, 5), 0.25
  )
  improved <- update(fit, improve_hessian = TRUE)
  errors <- c(improved$alt_par_coeff$std_random[-1], improved$std_errors$std_meas) / positive
  expect_close(errors / sqrt(diag(solve(best$hessian)))[3:5], rep(1, 3), 0.01)
  expect_equal(unname(fit$matern_coeff$random_effects), unname(fit$coeff$random_effects))
  expect_named(fit$coeff$random_effects, c("nu (fixed)", "sigma", "range"))
  expect_equal(generics::glance(fit)$AIC, 10 - 2 * fit$loglik)
  expect_output(print(summary(fit)), "kappa")
  expect_output(print(fit), "Measurement error")
})

test_that("predictions are plug-in kriging, one replicate after another", {
  new <- data.frame(s = c(0.7, 0.1), w = 1:2)
  found <- predict(
    fit, new, "s", compute_variances = TRUE, posterior_samples = TRUE, n_samples = 4000
  )
  effects <- fit$coeff$fixed_effects
  covariance <- line_covariance(x, fit$latent_model$kappa, fit$latent_model$tau, 2)
  residuals <- d$y - effects[1] - effects[2] * d$w
  exact <- dense_kriging(
    covariance, rspde.lattice(x), new$s, residuals[61:120], sites, fit$fit$sigma.e
  )
  expect_equal(found$repl, rep(c("b", "a", "c"), each = 2))
  expect_equal(found$mean[3:4], exact$mean + effects[1] + effects[2] * 1:2)
  expect_equal(found$variance[3:4], exact$sd^2)
  expect_close(rowMeans(found$samples), found$mean, 0.03)
  expect_equal(predict(fit, new, return_as_list = TRUE)$mean[[2]], found$mean[3:4])
  table <- generics::augment(fit, new, which_repl = "a", pred_int = TRUE)
  spread <- sqrt(exact$sd^2 + fit$fit$sigma.e^2)
  expect_equal(table$.fitteduprpred, found$mean[3:4] + qnorm(0.975) * spread)
  expect_equal(generics::augment(fit)$.resid, unname(residuals(fit$fit)))
  expect_length(predict(fit, data.frame(w = x), mesh = TRUE)$mean, 123)
  new$s[2] <- 3
  expect_warning(
    beyond <- predict(fit, new, which_repl = "a", compute_variances = TRUE), "outside the mesh",
    class = "fracspde_warning"
  )
  expect_equal(beyond$mean, c(found$mean[3], sum(effects * 1:2)))
  expect_equal(beyond$variance, c(found$variance[3], NA))
  expect_refusal(predict(fit, loc = 0.5), "no column `w`")
})

test_that("replicates may be columns or a choice, and earlier fits carry over", {
  wide <- list(y = matrix(d$y, 60), w = d$w[1:60])
  held <- rspde_lme(y ~ w, sites, data = wide, model = model, previous_fit = fit, fix_coeff = TRUE)
  expect_equal(held$loglik, fit$loglik)
  expect_true(all(is.na(held$std_errors$std_random)))
  again <- rspde_lme(y ~ w, "s", data = d, model = model, repl = "r", nu = 1.5, previous_fit = fit)
  expect_lt(again$niter, fit$niter)
  one <- rspde_lme(y ~ w, "s", data = d, model = model, repl = "r", which_repl = "a", alpha = 2)
  expect_equal(
    one$loglik, rspde_lme(y ~ w, "s", data = d[61:120, ], model = model, nu = 1.5)$loglik
  )
  expect_warning(
    capped <- rspde_lme(y ~ w, "s", NULL, d, model, "r", smoothness_upper_bound = 0.5),
    "smoothness_upper_bound"
  )
  expect_equal(capped$latent_model$nu, 0.5)
})

test_that("the latent model of every kind of fit has the fit's likelihood", {
  check <- function(fit, y, A) {
    level <- fit$coeff$fixed_effects[[1]]
    found <- rSPDE.loglike(fit$latent_model, y - level, A, fit$coeff$measurement_error)
    expect_equal(found, fit$loglik, tolerance = 1e-6)
  }
  varying <- spde.matern.operators(
    B.sigma = cbind(0.3, 1, 0, 0, 0), B.range = cbind(0, 0, 1, x, x^2), loc_mesh = x,
    parameterization = "matern"
  )
  options <- list(fix_theta4 = 0.2, start_theta2 = -1)
  found <- rspde_lme(
    I(y - w) ~ 1, "s", data = d, model = varying, repl = "r", model_options = options
  )
  expect_named(found$coeff$random_effects, c("nu", paste("Theta", 1:3), "Theta 4 (fixed)"))
  check(found, matrix(d$y - d$w, 60), A)
  tilted <- matern2d.operators(0.25, 0.12, 0.5, mesh = unit_square(16))
  points <- scatter(300)
  B <- tilted$make_A(points)
  plane <- data.frame(z = as.vector(B %*% simulate(tilted, seed = 1)) + 0.1 * noise(300))
  for (options in list(list(), list(fix_hx = 0.25, fix_hy = 0.12, fix_hxy = 0.5))) {
    check(
      rspde_lme(z ~ 1, points, data = plane, model = tilted, nu = 1, model_options = options),
      plane$z, B
    )
  }
})

test_that("a coefficient in both matrices is estimated as one", {
  both <- spde.matern.operators(
    B.tau = cbind(-1, 1, 0, x), B.kappa = cbind(0, 0, 1, -x), loc_mesh = x, m = 2
  )
  found <- rspde_lme(y ~ w, "s", NULL, d, both, "r", alpha = 2, improve_hessian = TRUE)
  exact_loglik <- function(p) {
    covariance <- line_covariance(x, exp(p[4] - p[5] * x), exp(p[3] - 1 + p[5] * x), 2)
    observed_loglik(covariance, A, matrix(d$y - p[1] - p[2] * d$w, 60), exp(p[6]))
  }
  estimates <- with(found$coeff, c(fixed_effects, random_effects[-1], log(measurement_error)))
  expect_equal(found$loglik, exact_loglik(estimates))
  best <- optim(estimates, function(p) -exact_loglik(p), method = "BFGS", hessian = TRUE)
  expect_lt(-best$value - found$loglik, 0.01)
  errors <- sqrt(diag(solve(best$hessian)))[3:5]
  expect_close(found$std_errors$std_random[-1] / errors, rep(1, 3), 0.01)
  expect_equal(AIC(found), 12 - 2 * found$loglik)
  free <- rspde_lme(y ~ w, "s", NULL, d, both, "r", model_options = list(fix_sigma_e = 0.2))
  residuals <- matrix(d$y - cbind(1, d$w) %*% free$coeff$fixed_effects, 60)
  expect_equal(rSPDE.loglike(free$latent_model, residuals, A, 0.2), free$loglik, tolerance = 1e-6)
  expect_gt(free$loglik, exact_loglik(replace(estimates, 6, log(0.2))) - 0.01)
  expect_equal(free$df.residual, 174)
})

test_that("a model without a mesh is fitted and kriged with the Matern covariance", {
  line <- matern.rational(loc = sites, m = 3)
  found <- rspde_lme(y ~ w, "s", data = d, model = line, repl = "r")
  at <- found$latent_model
  expect_equal(at$m, 3)
  covariance <- function(a, b) exact_matern(abs(outer(a, b, `-`)), at$nu, at$range, at$sigma)
  noise <- unname(found$coeff$measurement_error)
  residuals <- matrix(d$y - cbind(1, d$w) %*% found$coeff$fixed_effects, 60)
  expect_equal(found$loglik, observed_loglik(covariance(sites, sites), diag(60), residuals, noise))
  new <- data.frame(s = c(0.31, 1.2), w = 1:2)
  kriged <- withr::with_seed(1, predict(
    found, new, compute_variances = TRUE, posterior_samples = TRUE, n_samples = 2000,
    sample_latent = TRUE
  ))
  gain <- covariance(new$s, sites) %*% solve(covariance(sites, sites) + diag(noise^2, 60))
  variance <- at$sigma^2 - diag(gain %*% covariance(sites, new$s))
  expect_equal(kriged$re_mean, c(gain %*% residuals))
  expect_equal(kriged$variance, rep(variance, 3))
  expect_close((rowMeans(kriged$samples) - kriged$re_mean) / sqrt(variance), numeric(6), 0.1)
  expect_equal(generics::augment(found)$.resid, unname(residuals(found$fit)))
  expect_refusal(rspde_lme(y ~ 1, c("s", "w"), data = d, model = line), "one coordinate")
})

test_that("without a model the fit is a regression", {
  plain <- rspde_lme(y ~ w, data = d)
  expect_equal(plain$coeff$fixed_effects, coef(lm(y ~ w, d)))
  expect_equal(
    plain$loglik, sum(dnorm(residuals(plain$fit), sd = plain$coeff$measurement_error, log = TRUE))
  )
  expect_equal(generics::augment(plain)$.resid, unname(residuals(plain$fit)))
})

test_that("options that cannot be honoured are errors", {
  attempt <- function(..., field = model) rspde_lme(y ~ w, "s", data = d, model = field, ...)
  expect_refusal(attempt(loc_time = "w"), "`loc_time`")
  expect_refusal(attempt(optim_method = "Nelder-Mead"), "`optim_method`")
  expect_refusal(attempt(optim_controls = list(factr = 1)), "`optim_controls`")
  expect_refusal(attempt(model_options = list(fix_gamma = 1)), "`fix_gamma`")
  expect_refusal(attempt(repl = 1:2), "`repl`")
  idle <- spde.matern.operators(B.tau = cbind(0, x, 0), B.kappa = cbind(0, x, 0), loc_mesh = x)
  expect_refusal(attempt(field = idle), "`theta2` is in neither")
  twice <- spde.matern.operators(B.tau = cbind(0, x, x), B.kappa = cbind(0, x, x), loc_mesh = x)
  expect_refusal(attempt(field = twice), "`theta2` are a combination")
  fem <- rSPDE.fem1d(x)
  expect_refusal(
    attempt(field = matern.operators(G = 2 * fem$G, C = fem$C, d = 1, loc_mesh = x)), "matrices"
  )
})
