mesh <- unit_square(7)
fem <- rspde.fem(mesh)
penalties <- rspde.prior(range = c(0.2, 0.1), sigma = c(2, 0.05))

# The covariance of the sum of the blocks that have the precision `Q`.
summed_covariance <- function(Q) {
  A <- repeat_columns(diag(49), nrow(Q) / 49)
  A %*% solve(as.matrix(Q), t(A))
}

dense_covariance <- function(kappa, tau, alpha) {
  root <- sqrt(Matrix::diag(fem$c0))
  parts <- eigen(as.matrix(fem$g1) / outer(root, root) + diag(kappa^2, 49), symmetric = TRUE)
  parts$vectors %*% (parts$values^-alpha * t(parts$vectors)) / outer(root * tau, root * tau)
}

# Calls the library as INLA's program does. Gives a function of a model, a command and `theta`.
mock_host <- function() {
  skip_on_cran()
  skip_on_os("windows")
  source <- tempfile(fileext = ".c")
  writeLines(con = source, c(
    "#include <dlfcn.h>", "#include <stdlib.h>", "#include <string.h>",
    "typedef struct { char *name; int n; int *ints; double *x; char *chars; } vector;",
    "typedef struct { int threads[3], n_ints; vector **ints; int n_x; vector **x; } data;",
    "void ask(char **path, int *command, double *theta, double *x, int *n, double *out, int *m) {",
    "  vector other = {\"other\", 1, 0, theta, 0}, own = {\"definition\", *n, 0, x, 0};",
    "  vector *both[] = {&other, &own};",
    "  data given = {{1, 1, 1}, 0, 0, 2, both};",
    "  double *(*model)(int, double *, data *);",
    "  model = dlsym(dlopen(*path, RTLD_NOW), \"fracspde_cgeneric\");",
    "  double *found = model(*command, *command == 4 ? 0 : theta, &given);",
    "  if (found) memcpy(out, found, *m * sizeof(double));",
    "  free(found);",
    "}"
  ))
  system2(file.path(R.home("bin"), "R"), c("CMD SHLIB", source), stdout = FALSE, stderr = FALSE)
  host <- dyn.load(sub("[.]c$", .Platform$dynlib.ext, source))$ask
  function(model, command, theta, count) {
    definition <- latent_definition(model)
    encoded <- latent_form(definition, definition$start)$encoded
    number <- match(command, c("Q", "graph", "mean", "start", "normaliser", "prior"))
    .C(host, getLoadedDLLs()[["fracspde"]][["path"]], number, c(theta, 0), encoded, length(encoded),
      out = rep(NaN, count), as.integer(count), NAOK = TRUE
    )$out
  }
}

test_that("the blocks add up to the field, in every parameterisation", {
  tau <- exp(log_normaliser(0.6, 2) - 0.6 * log(5)) / 1.5
  wanted <- dense_covariance(5, tau, 1.6)
  thetas <- list(spde = c(tau, 5), matern = c(1.5, sqrt(4.8) / 5), matern2 = c(2.25, 0.2))
  for (kind in names(thetas)) {
    model <- rspde.matern(mesh, rspde.order = 4, parameterization = kind)
    expect_close(summed_covariance(precision(model, c(log(thetas[[kind]]), 0.6))), wanted, 1e-4)
  }
  model <- rspde.matern(mesh, nu = 1, kappa = 5)
  expect_equal(dim(precision(model)), rep(ncol(rspde.make.A(mesh, scatter(2), nu = 1)), 2))
  wanted <- dense_covariance(5, 1 / sqrt(100 * pi), 2)
  expect_close(summed_covariance(precision(model, 0)), wanted, 1e-9)
  x <- mesh$loc[, 1]
  varying <- rspde.matern(mesh, nu = 1, B.tau = cbind(0.3, 1, 0, x), B.kappa = cbind(0, 0, 1, x))
  wanted <- dense_covariance(exp(1 + x / 2), exp(0.1 + x / 2), 2)
  expect_close(summed_covariance(precision(varying, c(-0.2, 1, 0.5))), wanted, 1e-9)
})

test_that("the default priors are rSPDE's", {
  # The values that rSPDE 2.5.1 has for a mesh of this width.
  wide <- rspde.lattice(c(0, 0.7, 1.5231814), 0:2 / 2)
  default <- latent_definition(rspde.matern(wide))
  expect_close(default$mean, c(-3.49387, 2.22836), 1e-4)
  expect_equal(default$precision, diag(0.1, 2))
  expect_equal(default$smoothness, list(bound = 2, shapes = c(1.5, 1.5)))
  low <- latent_definition(rspde.matern(wide, prior.nu = list(mean = 0.4)))
  expect_close(c(low$mean, sum(low$smoothness$shapes)), c(-1.51545, 1.77021, 6), 1e-4)
  expect_close(
    latent_definition(rspde.matern(wide, prior.kappa.mean = 3))$mean, c(-2.36412, log(3)), 1e-4
  )
})

test_that("INLA's calls get a graph, a precision, its constant and a proper prior", {
  ask <- mock_host()
  models <- list(
    rspde.matern(mesh, m = 2), rspde.matern(mesh, nu.upper.bound = 1.0002),
    rspde.matern(mesh, m = 0),
    rspde.matern(mesh, nu = 1, sigma = ~x, H = "estimate", barrier = 1:9),
    rspde.matern(unit_interval(9), type.rational.approx = "brasil"),
    rspde.matern(mesh, nu = 0.4, range = 1, sigma = 2)
  )
  for (model in models) {
    start <- latent_definition(model)$start
    expect_equal(ask(model, "start", 0, length(start) + 1), c(length(start), start))
    sizes <- ask(model, "graph", start, 2)
    graph <- matrix(ask(model, "graph", start, 2 + 2 * sizes[2])[-(1:2)], ncol = 2) + 1
    expect_identical(order(graph[, 1], graph[, 2]), seq_len(sizes[2]))
    for (theta in list(start + 0.7, start - 1.5)) {
      values <- ask(model, "Q", theta, 2 + sizes[2])
      Q <- Matrix::sparseMatrix(graph[, 1], graph[, 2], x = values[-(1:2)], symmetric = TRUE)
      log_det <- c(determinant(as.matrix(Q) / (2 * pi))$modulus)
      wanted <- if (identical(model$given$m, 0L)) NaN else log_det / 2
      expect_equal(ask(model, "normaliser", theta, 1), wanted, tolerance = 1e-7)
    }
  }
  theta <- c(0.3, -1, 0.5)
  nu <- 2 * plogis(0.5)
  rates <- -log(c(0.05, 0.1)) * c(1 / 2, 0.2)
  penalised <- sum(dexp(exp(c(0.3, 1)), rates, log = TRUE)) + 1.3
  prior <- do.call(rspde.prior, c(penalties$given, list(nu = c(0.7, 0.5))))
  smooth <- log(dlnorm(nu, log(0.7), 0.5) / plnorm(2, log(0.7), 0.5) * 2 * dlogis(0.5))
  expect_equal(ask(rspde.matern(mesh, prior = prior), "prior", theta, 1), penalised + smooth)
  model <- rspde.matern(mesh, theta.prior.mean = 1:2, prior.nu = list(mean = 0.5, prec = 8))
  wanted <- sum(dnorm(theta[1:2], 1:2, sqrt(10), TRUE)) + log(dbeta(nu / 2, 2, 6) * dlogis(0.5))
  expect_equal(ask(model, "prior", theta, 1), wanted)
  expect_lt(ask(model, "prior", c(0, -40, 0), 1), -1e9)
})

test_that("a field's prior is that of its fit", {
  d <- matern_data(40)
  fit <- rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(mesh, nu = 1, prior = penalties))
  same <- rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(mesh, nu = 1), prior = penalties)
  expect_equal(coef(fit, type = "field"), coef(same, type = "field"))
  expect_equal(logLik(update(fit, model = fit$model))[1], logLik(fit)[1], tolerance = 1e-3)
  other <- rspde.prior(range = c(1, 0.5))
  expect_refusal(update(fit, prior = other), "one prior for all")
  expect_refusal(update(fit, model = rspde.matern(mesh, start.nu = 1)), "`start.nu`.*only INLA")
})

test_that("what INLA cannot take is refused by name", {
  expect_refusal(precision(rspde.matern(mesh, time = ~t)), "`time`.*`group`")
  expect_refusal(precision(rspde.matern(mesh, method = "operator")), "`method")
  expect_refusal(precision(rspde.matern(mesh, B.sigma = diag(3))), "`B.sigma` has no part")
  expect_refusal(precision(rspde.matern(mesh, B.tau = diag(3))), "49 nodes")
  expect_refusal(precision(rspde.matern(mesh, start.nu = 2)), "`start.nu`.*`nu.upper.bound`")
  expect_refusal(precision(rspde.matern(mesh, start.lrange = 2)), "`start.lrange`")
  expect_refusal(precision(rspde.matern(mesh, theta.prior.prec = -1)), "`theta.prior.prec`")
  expect_refusal(precision(rspde.matern(mesh, range = 1, parameterization = "spde")), "both set")
  expect_refusal(rspde.matern(mesh, prior.nu = list(sd = 1)), "`prior.nu`")
  expect_refusal(rspde.matern(mesh, prior = rspde.prior(sigma.e = c(1, 0.1))), "`sigma.e`")
  expect_refusal(rspde.matern(mesh, prior.nuu = 1), "`prior.nuu`")
  expect_refusal(rspde.result(NULL, "u", rspde.matern(mesh)), "`inla`")
  expect_equal(update(rspde.matern(mesh, start.nu = 0.3), m = 2)$given$inla, list(start.nu = 0.3))
})

test_that("the condition number is that of the precision", {
  definition <- latent_definition(rspde.matern(mesh, nu = 2, range = 3, sigma = 1))
  dense <- kappa(dense_covariance(4 / 3, sqrt(1 / Matrix::diag(fem$c0)), 3), exact = TRUE)
  expect_close(log10(latent_form(definition, numeric())$condition), log10(dense), 0.7)
})

test_that("a result has the moments and quantiles of its marginals", {
  x <- seq(-5, 5, length.out = 75)
  normal <- function(mean, sd) cbind(x = mean + sd * x, y = dnorm(x) / sd)
  marginals <- list(normal(2, 1), normal(0.5, 0.3), normal(-1, 0.2), normal(0, 0.5))
  names(marginals) <- c("Log precision", paste0("Theta", 1:3, " for u"))
  fit <- structure(class = "inla", list(
    internal.marginals.hyperpar = marginals, summary.random = list(u = 1),
    mode = list(theta = c(2, 0.5, -1, 0))
  ))
  model <- rspde.matern(mesh, parameterization = "matern")
  result <- rspde.result(fit, "u", model)
  range <- c(
    exp(-0.98) * c(1, sqrt(expm1(0.04))), qlnorm(c(0.025, 0.5, 0.975), -1, 0.2), exp(-1.04)
  )
  expect_close(unlist(summary(result)["range", ]), range, 5e-4)
  expect_close(result$summary.nu$`0.975quant`, 2 * plogis(qnorm(0.975, 0, 0.5)), 1e-3)
  curve <- gg_df(result, "std.dev", restrict_x_axis = "std.dev")
  expect_close(curve$y, dlnorm(curve$x, 0.5, 0.3), 1e-3)
  expect_close(range(curve$x), qlnorm(c(0.001, 0.999), 0.5, 0.3), 0.02)
  expect_refusal(rspde.result(fit, "v", model), "`name`.*`u`")
  expect_refusal(rspde.result(fit, "u", rspde.matern(mesh, nu = 1)), "other parameters")
  fit$internal.marginals.hyperpar[[4]] <- normal(3, 1)
  expect_warning(rspde.result(fit, "u", model), "Raise `nu.upper.bound`")
  fit$mode$theta[3:4] <- c(6, 1)
  expect_warning(expect_warning(rspde.result(fit, "u", model), "condition number"), "bound")
})

test_that("INLA and inlabru fit the field, with replicates and groups", {
  skip_if_not_installed("INLA")
  skip_if_not_installed("inlabru")
  withr::local_package("INLA")
  d <- cbind(matern_data(150), copy = 1:3)
  loc <- cbind(d$x, d$y)
  foreign <- fmesher::fm_rcdt_2d_inla(loc = mesh$loc, tv = mesh$graph$tv)
  theirs <- inla.spde2.pcmatern(foreign, prior.range = c(0.2, 0.1), prior.sigma = c(2, 0.05))
  ours <- rspde.matern(foreign, nu = 1, prior = penalties)
  run <- function(formula, A, index) {
    stack <- inla.stack(list(z = d$z), list(A), list(index))
    inla(formula, data = inla.stack.data(stack), control.predictor = list(A = inla.stack.A(stack)))
  }
  A <- rspde.make.A(foreign, loc, nu = 1, group = d$copy)
  index <- rspde.make.index("u", mesh = foreign, nu = 1, n.group = 3)
  wanted <- run(z ~ 0 + f(u, model = theirs, group = u.group), A, index)
  found <- run(z ~ 0 + f(u, model = ours, group = u.group), A, index)
  result <- summary(rspde.result(found, "u", ours))
  expect_close((result$mean - wanted$summary.hyperpar$mean[3:2]) / result$sd, c(0, 0), 0.1)
  expect_close(found$mlik, wanted$mlik, 0.1)

  free <- rspde.matern(foreign)
  stacked <- run(z ~ 0 + f(u, model = free, replicate = u.repl),
    rspde.make.A(foreign, loc, repl = d$copy), rspde.make.index("u", mesh = foreign, n.repl = 3)
  )
  points <- sf::st_as_sf(d, coords = c("x", "y"))
  fit <- inlabru::bru(z ~ 0 + u(geometry, model = free, replicate = copy), data = points)
  both <- lapply(list(fit, stacked), function(x) summary(rspde.result(x, "u", free)))
  expect_close((both[[1]]$mean - both[[2]]$mean) / both[[2]]$sd, numeric(3), 0.1)
  predicted <- predict(fit, points, ~u, n.samples = 400, seed = 1)
  expect_close(predicted$mean, stacked$summary.fitted.values$mean[1:150], 0.1)
  expect_equal(
    rspde.result(fit, "u", free, parameterization = "matern")$params, c("std.dev", "range", "nu")
  )
  expect_refusal(rspde.matern(foreign, range = 1e3)$f, "condition number")
})
