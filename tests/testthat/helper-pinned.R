# A wide set of fits, and the values that each gives. `fixtures/pinned.rds` holds them as commit
# 9d02688 computed them, with a core that shares little with the present one. `pinned-subgrid.rds`
# holds those with `subgrid`, and the later kinds of model, as 2845790 computed them.

pinned_data <- function() {
  withr::with_seed(11, {
    d <- data.frame(x = runif(150), y = runif(150), a = rnorm(150), w = sample(1:3, 150, TRUE))
    d[131:150, c("x", "y")] <- d[1:20, c("x", "y")]
    field <- crossprod(chol(exp(-as.matrix(dist(d[1:2])) / 0.25) + diag(1e-9, 150)), rnorm(150))
    eta <- 0.5 + 0.5 * d$a + drop(field)
    cbind(d,
      r = rep(1:3, 50), depth = runif(150), z = eta + rnorm(150, sd = 0.3),
      count = rpois(150, exp(1 + eta)), share = rbinom(150, 4 * d$w, plogis(eta)) / (4 * d$w),
      size = rgamma(150, 4, 4 / exp(eta)), catch = rgamma(150, rpois(150, 2 * exp(eta / 2)))
    )
  })
}

# The arguments of rspde.fit() that differ from `z ~ a` at `~ x + y`.
pinned_cases <- function(d) {
  mesh <- rspde.lattice(-2:12 / 10, -2:12 / 10)
  on_mesh <- function(...) rspde.matern(mesh, ...)
  cube <- do.call(rspde.lattice, rep(list(-1:5 / 4), 3))
  prior <- rspde.prior(range = c(0.1, 0.05), sigma = c(3, 0.05), nu = c(1, 0.5))
  list(
    default = list(),
    plain = list(model = on_mesh(), subgrid = FALSE),
    restricted = list(model = on_mesh(nu = 0.6), REML = TRUE, weights = d$w),
    replicates = list(model = on_mesh(nu = 1), repl = "r"),
    operator = list(model = on_mesh(method = "operator"), subgrid = FALSE),
    markov = list(model = on_mesh(nu = 0.5, method = "markov"), sigma.e = 0.3),
    anisotropic = list(model = on_mesh(nu = 0.7, H = "estimate")),
    varying = list(model = on_mesh(nu = 1, kappa = ~x, tau = ~y), subgrid = FALSE),
    barrier = list(model = on_mesh(nu = 1, barrier = 190:200, boundary = "dirichlet")),
    sum = list(model = on_mesh(nu = 2, range = 1) + on_mesh(nu = 0.4, range = 0.2)),
    prior = list(model = on_mesh(), prior = prior),
    line = list(loc = ~x, model = rspde.matern(nu = 0.5)),
    volume = list(loc = ~ x + y + depth, model = rspde.matern(cube, nu = 0.5), subgrid = FALSE),
    poisson = list(formula = count ~ a, family = poisson(), model = rspde.matern(nu = 0.5)),
    counts = list(formula = count ~ a, family = poisson(), model = on_mesh(), subgrid = FALSE),
    nbinom = list(
      formula = count ~ a, family = rspde.nbinom(), model = on_mesh(nu = 1), repl = "r"
    ),
    probit = list(
      formula = share ~ a, family = binomial("probit"), model = on_mesh(), weights = 4 * d$w,
      prior = prior
    ),
    Gamma = list(formula = size ~ a, family = Gamma("log"), model = on_mesh(nu = 0.8)),
    tweedie = list(
      formula = catch ~ a, family = rspde.tweedie(), model = on_mesh(nu = 1), subgrid = FALSE
    )
  )
}

later_cases <- function() {
  half <- function(...) rspde.matern(nu = 0.5, ...)
  on_mesh <- half(rspde.lattice(-1:6 / 5, -1:6 / 5), range = 0.4)
  delta <- function(positive, link, change = . ~ ., model = half(range = 0.3), ...) {
    formula <- update(I(count * (share > 0.55)) ~ a, change)
    list(formula = formula, family = rspde.delta(positive, link), model = model, ...)
  }
  list(
    quadratic = list(model = half(), control = list(engine = "mesh")),
    terms = list(formula = z ~ s(a, k = 5) + (1 | r), model = half()),
    time = list(model = half(time = ~r, rho = 0.7)),
    delta = delta(rspde.lognormal(), "logit"),
    delta.poisson = delta(Gamma("log"), "poisson", ~ . + offset(depth / 2)),
    delta.mesh = delta(Gamma("log"), "poisson", ~ s(a, k = 4), on_mesh, subgrid = FALSE),
    delta.counts = delta(poisson(), "poisson", model = list(NULL, on_mesh))
  )
}

# A tight `tolerance` makes the values independent of the path of the search.
pinned_fit <- function(case, d, tolerance = 1e-3) {
  case$control$tolerance <- tolerance
  case$control$approximation <- "laplace"
  arguments <- c(case, list(formula = z ~ a, data = d, loc = ~ x + y))
  suppressMessages(suppressWarnings(do.call(rspde.fit, arguments[!duplicated(names(arguments))])))
}

# Those of the Poisson link have plain Wald intervals.
pinned_values <- function(fit, d) {
  # At sites, beside them and far from them.
  new <- d[c(1, 30, 2, 31, 32, 33), ]
  new$x <- new$x + c(0, 0, 0.004, -0.01, 0.05, -0.06)
  values <- list(
    loglik = as.numeric(logLik(fit)), summary = summary(fit)[c("coefficients", "field")],
    intervals = confint(fit, adjust = !is_paired(fit$family)),
    prediction = predict(fit, new, se.fit = TRUE)[1:2],
    loo = if (fit$family$link != "poisson") unlist(rspde.cv(fit, "loo")[c("RMSE", "LS")]),
    folds = unlist(rspde.cv(fit, rep(1:2, 75))[c("RMSE", "LS")])
  )
  if (fit$family$family == "delta") values$amount <- predict(fit, new, se.fit = TRUE, part = 2)[1:2]
  if (isFALSE(fit$subgrid)) {
    values$draws <- as.matrix(simulate(fit, 2, seed = 1, new, type = "link"))
  }
  values
}
