# Dense references, from eigendecompositions and closed forms.

unit_square <- function(n) rspde.lattice(seq(0, 1, length.out = n), seq(0, 1, length.out = n))

unit_interval <- function(n) rspde.lattice(seq(0, 1, length.out = n))

scatter <- function(n, dim = 2, seed = 1) withr::with_seed(seed, matrix(runif(n * dim), n))

noise <- function(n, seed = 2) withr::with_seed(seed, rnorm(n))

# The covariance of a field's weights, with `power(lambda)` in place of lambda^-alpha on the
# spectrum scaled to start at one. `stiffness` and `free` allow for H and Dirichlet nodes.
dense_weights <- function(model, power = NULL, stiffness = NULL, free = TRUE) {
  fem <- rspde.fem(model$mesh)
  mass <- diag(fem$c0)
  alpha <- model$nu + mesh_dim(model$mesh) / 2
  floor <- min(model$kappa)^2
  operator <- as.matrix(stiffness %||% fem$g1) / sqrt(outer(mass, mass))
  diag(operator) <- diag(operator) + model$kappa^2
  parts <- eigen(operator[free, free] / floor, symmetric = TRUE)
  values <- if (is.null(power)) parts$values^-alpha else power(parts$values)
  root <- matrix(0, length(mass), length(values))
  root[free, ] <- t(t(parts$vectors) * sqrt(values / floor^alpha))
  tcrossprod(root / (sqrt(mass) * model$tau))
}

# The model's own rational function.
rational_power <- function(model) {
  function(lambda) rust("describe", fields = field_specs(model), lambda = lambda)[[1]]$spectrum
}

at_places <- function(weights, mesh, loc, loc2 = loc) {
  as.matrix(rspde.basis(mesh, loc) %*% weights %*% t(rspde.basis(mesh, loc2)))
}

dense_loglik <- function(y, covariance) {
  root <- chol(covariance)
  -sum(backsolve(root, y, transpose = TRUE)^2 + log(2 * pi * diag(root)^2)) / 2
}

dense_kriging <- function(weights, mesh, newloc, y, loc, sigma.e) {
  across <- at_places(weights, mesh, newloc, loc)
  gain <- t(solve(at_places(weights, mesh, loc) + diag(sigma.e^2, length(y)), t(across)))
  variance <- diag(at_places(weights, mesh, newloc)) - rowSums(gain * across)
  list(mean = drop(gain %*% y), sd = sqrt(variance))
}

exact_matern <- function(distance, nu, range, sigma = 1) {
  t <- sqrt(8 * nu) * distance / range
  if (identical(nu, 0.5)) {
    return(sigma^2 * exp(-t))
  }
  sigma^2 * ifelse(t == 0, 1, 2^(1 - nu) / gamma(nu) * t^nu * besselK(t, nu))
}

# Noisy values of an exact Matérn field at scattered sites, with a covariate.
matern_data <- function(n, nu = 0.5, range = 0.3, sigma.e = 0.3, seed = 1) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(n), y = runif(n), depth = runif(n, 10, 200))
    field <- crossprod(chol(exact_matern(as.matrix(dist(d[1:2])), nu, range)), rnorm(n))
    d$z <- 2 + 0.01 * d$depth + drop(field) + rnorm(n, sd = sigma.e)
    d
  })
}

# The core's `model` for the arguments of rspde.fit(), at the order 2, with the `table` of its
# parameters and a `theta` that is a little off their starting values.
latent_case <- function(formula, data, ..., loc = ~ x + y, engine = "auto",
                        approximation = "laplace") {
  control <- list(maxit = 1, engine = engine, approximation = approximation)
  arguments <- list(formula, data, loc, ..., control = control)
  fit <- suppressMessages(suppressWarnings(do.call(rspde.fit, arguments)))
  table <- stored_run(fit)$table
  orders <- rep(2, length(fields_of(table$model)))
  list(
    model = latent_model(fit_problem(fit), table, orders, fit$form), table = table,
    theta = table$start + 0.1 * noise(length(table$start), 7)
  )
}

central_differences <- function(f, theta, step) {
  vapply(seq_along(theta), function(k) {
    move <- step * (seq_along(theta) == k)
    (f(theta + move) - f(theta - move)) / (2 * step)
  }, 0)
}

# Every element on its own, so that a large one cannot hide an error in another.
expect_slopes <- function(gradient, differences, label = NULL) {
  testthat::expect_gt(length(differences), 0)
  testthat::expect_length(gradient, length(differences))
  testthat::expect_lt(max(abs(gradient - differences) / (1 + abs(differences))), 1e-5, label)
}

# The data with two crossed groupings `g` and `h`, a covariate `b`, a factor `f` and replicates `r`.
with_groupings <- function(d) {
  at <- seq_len(nrow(d))
  cbind(d,
    g = factor(at %% 7), h = factor(at %/% 11), b = noise(nrow(d), 5), f = factor(at %% 3),
    r = 1 + (at %% 4 == 0)
  )
}

# Arguments of rspde.fit() for such data, with each kind of term and each way to join them. `count`
# is the number of the terms' parameters.
term_cases <- function() {
  mesh <- unit_square(6)
  field <- rspde.matern(mesh)
  other <- rspde.matern(rspde.lattice(0:3 / 3, c(-0.1, 0.2, 0.5, 0.7, 1.2)))
  case <- function(terms, model, count, ...) {
    formula <- stats::reformulate(c("a", "offset(o)", terms), "z")
    list(count = count, arguments = list(formula = formula, model = model, ...))
  }
  cases <- list(
    "a slope in each group" = case("(1 + a | g)", field, 6),
    "groupings alone" = case(c("(1 + a + b | g)", "(1 | h)"), NULL, 7),
    "a varying coefficient" = case(NULL, field + rspde.matern(by = ~a), 6),
    "a field for each level" = case(NULL, rspde.matern(mesh, by = ~f), 3),
    "shared nu and range" = case(NULL, field + rspde.matern(by = ~a, share = c("nu", "range")), 4),
    "a shared sigma" = case(NULL, field + rspde.matern(by = ~f, share = "sigma"), 5),
    "two meshes" = case(NULL, field + other, 6),
    "replicates and a grouping" = case("(1 | g)", field, 4, repl = "r"),
    "replicates of levels" = case("(1 | g)", other + rspde.matern(mesh, by = ~f), 7, repl = "r")
  )
  smooths <- list(
    "a smooth" = case("s(a, k = 6)", field, 4),
    "smooths alone" = case(c("s(b, by = f, k = 4)", "t2(x, y, k = 4)"), NULL, 6),
    "every term" = case(
      c("s(b, k = 5)", "(1 + a | g)"), other + rspde.matern(mesh, by = ~a, share = "nu"), 9,
      repl = "r"
    )
  )
  c(cases, if (requireNamespace("mgcv", quietly = TRUE)) smooths)
}

expect_close <- function(object, expected, within) {
  testthat::expect_equal(length(object), length(expected))
  testthat::expect_lt(max(abs(object - expected)), within)
}

expect_refusal <- function(object, pattern) {
  testthat::expect_error(object, pattern, class = "fracspde_error")
}

# Each element is close to one number.
expect_each <- function(object, expected, within) {
  expect_close(object, rep(expected, max(length(object), 1)), within)
}
