metals <- function(n = 60, seed = 1) {
  withr::with_seed(seed, {
    d <- data.frame(
      x = runif(n), y = runif(n), u = rnorm(n), g = gl(6, 1, n), year = rep(1:3, n / 3)
    )
    f <- crossprod(chol(exact_matern(as.matrix(dist(d[1:2])), 1, 0.4)), matrix(rnorm(3 * n), n))
    d$a <- f[, 1] + d$u + rnorm(6)[d$g] + rnorm(n, sd = 0.3)
    d$b <- 30 * (f[, 2] - f[, 1] + rnorm(n, sd = 0.4))
    d$c <- f[, 1] + f[, 3] / 2 + rnorm(n, sd = 0.5)
    d$count <- rpois(n, exp(1 + f[, 1] / 2))
    d$catch <- rbinom(n, 1, plogis(1 + f[, 1])) * rgamma(n, 4, 4 / exp(f[, 2] / 2))
    transform(d, a = ifelse(1:n <= 15, NA, d$a), c = ifelse(1:n %in% 10:20, NA, d$c))
  })
}

three <- list(a = a ~ u + (1 | g), b = b ~ 1, c = c ~ 1)

# The responses of `three` in one column, with a row for each value.
in_rows <- function(d) {
  do.call(rbind, lapply(names(three), function(name) cbind(d, name, z = d[[name]])))
}

stacked_design <- function(rows) {
  is <- outer(rows$name, names(three), "==")
  cbind(is[, 1], is[, 1] * rows$u, is[, 2:3])
}

stacked_covariance <- function(fit, rows) {
  of_field <- function(number) {
    B <- matrix(0, 3, 3, dimnames = rep(list(names(three)), 2))
    loadings <- rspde.loadings(fit, number)
    B[rownames(loadings), rownames(loadings)] <- tcrossprod(loadings)
    field <- fields_of(fit$model)[[number]]
    in_time <- if (!is.null(field$given$time)) outer(rows$year, rows$year, "==") else 1
    exact_matern(as.matrix(dist(rows[1:2])), field$nu, field$range) * B[rows$name, rows$name] *
      in_time
  }
  groups <- outer(rows$g, rows$g, "==") * tcrossprod(rows$name == "a")
  Reduce(`+`, lapply(seq_along(fields_of(fit$model)), of_field)) +
    coef(fit, type = "random")[[1]]^2 * groups
}

test_that("Gaussian responses have the dense likelihood, means and variances", {
  d <- metals()
  new <- transform(metals(6, 2), a = NA, b = NA, c = NA)
  rows <- rbind(subset(in_rows(d), !is.na(z)), in_rows(new))
  old <- !is.na(rows$z)
  models <- list(
    rspde.matern(), rspde.matern(nu = 1, loadings = 2),
    rspde.matern(nu = 1, loadings = "independent"),
    rspde.matern(nu = 1, loadings = "equal", responses = c("a", "c")) +
      rspde.matern(nu = 0.5, time = ~year, dynamics = "iid", responses = c("b", "c"))
  )
  for (model in models) {
    fit <- silently(rspde.fit(three, d, ~ x + y, model))
    K <- stacked_covariance(fit, rows)
    V <- K[old, old] + diag(unlist(sigma(fit))[rows$name[old]]^2)
    x <- stacked_design(rows)
    expect_close(c(logLik(fit)), dense_loglik(rows$z[old] - drop(x[old, ] %*% coef(fit)), V), 1e-6)
    dense <- universal_kriging(rows$z[old], x[old, ], V, x[!old, ], K[!old, old], diag(K)[!old])
    found <- predict(fit, new, se.fit = TRUE)
    for (name in names(dense)) expect_close(unlist(lapply(found, `[[`, name)), dense[[name]], 1e-6)
    expect_equal(predict(fit, new, part = "b", se.fit = TRUE), found$b)
  }
  expect_named(coef(fit), c("a:(Intercept)", "a:u", "b:(Intercept)", "c:(Intercept)"))
})

test_that("the draws of all responses are from one posterior", {
  d <- metals()
  new <- transform(metals(3, 2), a = NA, b = NA, c = NA)
  fit <- silently(rspde.fit(three, d, ~ x + y, rspde.matern(nu = 1)))
  rows <- rbind(subset(in_rows(d), !is.na(z)), in_rows(new))
  old <- !is.na(rows$z)
  K <- stacked_covariance(fit, rows) + 1e7 * tcrossprod(stacked_design(rows)) +
    diag(unlist(sigma(fit))[rows$name]^2)
  dense <- K[!old, !old] - K[!old, old] %*% solve(K[old, old], K[old, !old])
  drawn <- simulate(fit, 6000, seed = 1, newdata = new, conditional = TRUE)
  found <- cov(t(do.call(rbind, lapply(drawn, as.matrix))))
  expect_close(cov2cor(found), cov2cor(dense), 0.06)
  expect_each(diag(found) / diag(dense), 1, 0.08)
})

test_that("every engine finds the same joint maximum, under both approximations", {
  d <- metals()
  formulas <- list(c = c ~ 1, count = count ~ 1)
  families <- list(c = gaussian(), count = poisson())
  for (approximation in c("laplace", "ep")) {
    fits <- lapply(c("exact", setdiff(engines, "exact")), function(engine) {
      silently(rspde.fit(formulas, d, ~ x + y, rspde.matern(nu = 1, range = 0.5), families,
        control = list(engine = engine, approximation = approximation)
      ))
    })
    for (fit in fits[-1]) {
      expect_close(c(logLik(fit)), c(logLik(fits[[1]])), 0.3)
      expect_close(tcrossprod(rspde.loadings(fit)), tcrossprod(rspde.loadings(fits[[1]])), 0.06)
    }
  }
})

test_that("responses that share nothing have the sum of their own likelihoods", {
  d <- metals(120)
  formulas <- list(b = b ~ u, count = count ~ 1, catch = catch ~ 1)
  families <- list(b = rspde.student(5), count = poisson(), catch = rspde.delta())
  field <- function(...) rspde.matern(nu = 1, range = 0.4, ...)
  model <- Reduce(
    `+`, lapply(c("b", "count", "catch.1", "catch.2"), function(x) field(responses = x))
  )
  control <- list(approximation = "laplace")
  fit <- silently(rspde.fit(formulas, d, ~ x + y, model, families, control = control))
  alone <- Map(formulas, families, f = function(formula, family) {
    silently(rspde.fit(formula, d, ~ x + y, field(), family, control = control))
  })
  expect_close(c(logLik(fit)), sum(vapply(alone, logLik, 0)), 0.01)
  expect_equal(attr(logLik(fit), "df"), sum(vapply(alone, function(x) attr(logLik(x), "df"), 0)))
  for (name in names(alone)) {
    both <- list(
      predict(fit, d, part = name, se.fit = TRUE), predict(alone[[name]], d, se.fit = TRUE)
    )
    expect_each((both[[1]]$fit - both[[2]]$fit) / both[[2]]$se.fit, 0, 0.03)
    expect_each(both[[1]]$se.fit / both[[2]]$se.fit, 1, 0.02)
  }
  for (name in c("b", "count")) {
    gaps <- confint(fit, part = name) - confint(alone[[name]])
    expect_each(gaps / sqrt(diag(vcov(alone[[name]]))), 0, 0.1)
  }
  expect_close(predict(fit, d, part = "catch.1"), predict(alone$catch, d, part = 1), 0.02)
})

test_that("long data with loadings on a factor are the joint model", {
  d <- metals()
  long <- subset(in_rows(d), name != "a")
  wide <- silently(rspde.fit(three[2:3], d, ~ x + y, rspde.matern(nu = 1)))
  model <- rspde.matern(nu = 1, by = ~name, loadings = "full")
  fit <- silently(rspde.fit(z ~ 0 + name, long, ~ x + y, model, dispersion = ~name))
  expect_close(c(logLik(fit)), c(logLik(wide)), 0.01)
  expect_each(tcrossprod(rspde.loadings(fit)) / tcrossprod(rspde.loadings(wide)), 1, 0.03)
})

test_that("each verb gives a result for each response, and one for a `part`", {
  d <- metals()
  data <- list(a = d[1:50, ], catch = d)
  fit <- silently(rspde.fit(list(a = a ~ u, catch = catch ~ 1), data, ~ x + y,
    rspde.matern(nu = 1, range = 0.4, loadings = 1), list(catch = rspde.delta(), a = gaussian())
  ))
  expect_equal(rownames(rspde.loadings(fit)), c("a", "catch.1", "catch.2"))
  verbs <- list(
    function(...) residuals(fit, ...), function(...) fitted(fit, ...),
    function(...) predict(fit, d, type = "response", ...), function(...) rspde.cv(fit, ...),
    function(...) rspde.exceedance(fit, d, threshold = 1, ...),
    function(...) rspde.total(fit, d, seed = 1, ...), function(...) simulate(fit, seed = 1, ...)
  )
  for (verb in verbs) {
    all <- silently(verb())
    expect_named(all, c("a", "catch"))
    expect_equal(dim(silently(verb(part = "a"))), dim(all$a))
    expect_refusal(verb(part = "z"), "`part`")
  }
  expect_equal(lengths(residuals(fit)), c(a = 35, catch = 60))
  expect_output(print(summary(fit)), "sd_catch.1")
  copy <- unserialize(serialize(fit, NULL))
  expect_equal(predict(copy, d, se.fit = TRUE), predict(fit, d, se.fit = TRUE))
  withr::local_pdf(NULL)
  expect_no_error(plot(fit))
})

test_that("a response's leave-one-out prediction is the dense one", {
  d <- metals()
  fit <- silently(rspde.fit(three, d, ~ x + y, rspde.matern(nu = 1)))
  rows <- subset(in_rows(d), !is.na(z))
  V <- stacked_covariance(fit, rows) + diag(unlist(sigma(fit))[rows$name]^2)
  Q <- solve(V + 1e7 * tcrossprod(stacked_design(rows)))
  gap <- (Q %*% rows$z / diag(Q))[rows$name == "c"]
  expect_close(rspde.cv(fit, "loo", part = "c")$RMSE, sqrt(mean(gap^2)), 1e-4)
})

test_that("the sampler of a joint model centres on its estimates", {
  d <- metals(150)
  fit <- silently(rspde.fit(list(c = c ~ u, count = count ~ 1), d, ~ x + y,
    rspde.matern(nu = 1, range = 0.4, loadings = 1), list(c = gaussian(), count = poisson())
  ))
  draws <- as.matrix(silently(rspde.mcmc(fit, 300, 1, seed = 1)))
  se <- sqrt(diag(vcov(fit)))
  expect_each((colMeans(draws)[names(se)] - coef(fit)) / se, 0, 0.4)
  expect_each(apply(draws, 2, sd)[names(se)] / se, 1.05, 0.3)
})

test_that("bad joint models are refused by their response", {
  d <- metals()
  fit <- function(formula = three[2:3], data = d, ...) rspde.fit(formula, data, ~ x + y, ...)
  expect_refusal(fit(family = list(b = gaussian(), z = gaussian())), "`family`.*`z`")
  expect_refusal(fit(data = list(b = d)), "`data`.*`c`")
  expect_refusal(fit(unname(three)), "name")
  expect_refusal(fit(data = transform(d, c = NA_real_)), "response `c`")
  expect_refusal(fit(model = rspde.matern(loadings = 3)), "3 factors")
  expect_refusal(fit(model = rspde.matern(responses = "z")), "`responses`")
  expect_refusal(fit(family = list(b = gaussian(), c = rspde.beta())), "response `c`.*[Rr]ow")
  expect_refusal(fit(c ~ 1, model = rspde.matern(loadings = 1)), "`loadings`")
  expect_refusal(rspde.matern(loadings = "some"), "`loadings`")
})

test_that("a given noise, for all responses or for one, leaves the dense maximum", {
  d <- matern_data(60)
  d$other <- d$z / 2 + 0.3 * noise(60, 4)
  y <- c(d$z, d$other)
  x <- kronecker(diag(2), rep(1, 60))
  dense <- function(values) {
    M <- exact_matern(as.matrix(dist(d[c("x", "y")])), 0.5, values[1], values[2])
    V <- kronecker(matrix(1, 2, 2), M) + diag(rep(c(0.2, values[3])^2, each = 60))
    dense_loglik(y - drop(x %*% solve(crossprod(x, solve(V, x)), crossprod(x, solve(V, y)))), V)
  }
  model <- rspde.matern(nu = 0.5, loadings = "equal")
  for (given in list(0.2, list(a = 0.2))) {
    fit <- rspde.fit(list(a = z ~ 1, b = other ~ 1), d, ~ x + y, model, sigma.e = given)
    of_logs <- function(logs) dense(c(exp(logs), 0.2))
    best <- optim(rep(-1, 2 + is.list(given)), of_logs, control = list(fnscale = -1))
    expect_true(fit$converged)
    expect_close(c(logLik(fit)), best$value, 0.01)
  }
})

test_that("probes give the Hessian of many loadings on counts under a long range", {
  loc <- scatter(150)
  fields <- crossprod(chol(exp(-as.matrix(dist(loc)))), matrix(noise(450), 150))
  links <- 3 + fields %*% rbind(1, c(0, 1, -1, 0.5, 0, 1), c(1, 0, 0, -1, 1, 0))
  six <- data.frame(x = loc[, 1], y = loc[, 2], z = round(exp(links + noise(900, 3) / 5)))
  formulas <- sapply(paste0("z.", 1:6), reformulate, termlabels = "1")
  fit <- quietly(rspde.fit(formulas, six, ~ x + y, rspde.matern(loadings = 3), poisson()))
  run <- stored_run(fit$joint)
  model <- run_model(run, stored_problem(fit$joint, run))
  slopes <- function(theta) {
    rust("derivatives", model = model, theta = theta, eta = run$eta, working = run$working)$gradient
  }
  hessian <- -optimHess(run$theta, function(theta) 0, slopes)
  expect_gt(sum(run$table$kind != "effect"), 16)
  expect_each(sqrt(diag(solve(run$information)) / diag(solve(hessian))), 1, 0.06)
})

test_that("too few factors leave the standard errors those of the Hessian", {
  loc <- scatter(200)
  fields <- crossprod(chol(exp(-5 * as.matrix(dist(loc)))), matrix(noise(600), 200))
  values <- fields %*% rbind(c(1, 1, 0.5), c(0, 0.6, 0), c(0, 0, 0.6)) + noise(600, 3) / 5
  three <- data.frame(x = loc[, 1], y = loc[, 2], z = values)
  formulas <- list(a = z.1 ~ 1, b = z.2 ~ 1, c = z.3 ~ 1)
  for (engine in c("exact", "vecchia")) {
    joint <- quietly(rspde.fit(
      formulas, three, ~ x + y, rspde.matern(nu = 0.5, loadings = 1),
      control = list(engine = engine)
    ))$joint
    run <- stored_run(joint)
    model <- run_model(run, stored_problem(joint, run))
    value <- function(theta) rust("likelihood", model = model, theta = theta)$value
    hessian <- -optimHess(run$theta, value)
    expect_each(sqrt(diag(solve(run$information)) / diag(solve(hessian))), 1, 0.03)
  }
  # Nor does the information for steps count what the factor leaves unexplained.
  model <- run_model(replace(run, "form", "exact"), stored_problem(joint, run))
  steering <- rust("derivatives", model = model, theta = run$theta)$information
  loadings <- run$table$kind == "loading"
  expect_each(diag(steering)[loadings] / diag(hessian)[loadings], 1, 0.5)
})
