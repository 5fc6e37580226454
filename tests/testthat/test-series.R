yearly <- function(seed = 1) {
  withr::with_seed(seed, {
    d <- data.frame(year = sample(c(1:9, 12, 15:22), 90, TRUE), u = rnorm(90), g = gl(3, 30))
    path <- cumsum(rnorm(22))
    transform(d, z = path[d$year] * (1 + d$u) + rnorm(90, sd = 0.5), x = runif(90), y = runif(90))
  })
}

# Compares a fit of `z ~ u` with the dense model whose `covariance` is a function of two tables.
expect_dense_fit <- function(fit, d, new, covariance) {
  K <- covariance(d, d) + diag(sigma(fit)^2, nrow(d))
  design <- cbind(1, d$u)
  expect_close(c(logLik(fit)), dense_loglik(d$z - drop(design %*% coef(fit)), K), 1e-6)
  dense <- universal_kriging(
    d$z, design, K, cbind(1, new$u), covariance(new, d), diag(covariance(new, new))
  )
  found <- predict(fit, new, se.fit = TRUE)
  expect_close(found$fit, dense$fit, 1e-6)
  expect_close(found$se.fit, dense$se.fit, 1e-6)
}

test_that("ar1() and rw1() are their dense models, with gaps and forecasts", {
  d <- yearly()
  new <- data.frame(year = c(3, 10, 13, 23, 30), u = 1:5 / 2, g = d$g[1:5 * 15], x = 0.5, y = 0.2)
  factors <- list(
    "NULL" = function(a, b) 1, u = function(a, b) outer(a$u, b$u),
    g = function(a, b) outer(a$g, b$g, "==")
  )
  for (kind in c("ar1", "rw1")) {
    for (by in names(factors)) {
      for (model in list(NULL, rspde.matern(nu = 1, range = 0.4, sigma = 0.4))) {
        formula <- reformulate(c("u", sprintf("%s(year, by = %s)", kind, by)), "z")
        fit <- silently(rspde.fit(formula, d, ~ x + y, model))
        p <- coef(fit, type = "random")
        expect_gt(p[[1]], 0.1)
        expect_dense_fit(fit, d, new, function(a, b) {
          time <- if (kind == "ar1") {
            p[[2]]^abs(outer(a$year, b$year, "-"))
          } else {
            outer(a$year, b$year, pmin)
          }
          both <- if (!is.null(model)) field_matern(fit$model, rbind(a[names(new)], b[names(new)]))
          field <- both[seq_len(nrow(a)), nrow(a) + seq_len(nrow(b))] %||% 0
          p[[1]]^2 * time * factors[[by]](a, b) + field
        })
      }
    }
  }
})

test_that("an AR(1) effect of counts has the maximum of glmmTMB", {
  skip_if_not_installed("glmmTMB")
  d <- transform(yearly(), time = glmmTMB::numFactor(year), one = factor(1))
  d$count <- withr::with_seed(1, rpois(90, exp(1 + sin(d$year / 3))))
  fit <- rspde.fit(count ~ u + ar1(year), d,
    model = NULL, family = poisson(), control = list(approximation = "laplace")
  )
  peer <- glmmTMB::glmmTMB(count ~ u + ou(0 + time | one), d, poisson())
  expect_close(c(logLik(fit)), c(logLik(peer)), 0.01)
})

# A grid of 5 by 4, a chain of 6 and two islands.
archipelago <- function() {
  graph <- matrix(0, 28, 28)
  graph[1:20, 1:20] <- as.matrix(dist(expand.grid(1:5, 1:4))) == 1
  graph[21:26, 21:26] <- as.matrix(dist(1:6)) == 1
  graph
}

scaled_intrinsic <- function(graph, components) {
  found <- diag(nrow(graph))
  for (at in components) {
    inverse <- MASS::ginv(diag(rowSums(graph[at, at])) - graph[at, at])
    found[at, at] <- inverse / exp(mean(log(diag(inverse))))
  }
  found
}

test_that("bym2() is its dense model, with islands, components and areas without data", {
  graph <- archipelago()
  intrinsic <- scaled_intrinsic(graph, list(1:20, 21:26))
  d <- withr::with_seed(5, {
    effect <- MASS::mvrnorm(1, numeric(28), 0.6 * intrinsic + 0.4 * diag(28))
    area <- sample(setdiff(1:28, c(8, 28)), 120, TRUE)
    data.frame(area, u = rnorm(120), z = effect[area] + rnorm(120, sd = 0.3))
  })
  fit <- rspde.fit(z ~ u + bym2(area, graph), d, model = NULL)
  p <- coef(fit, type = "random")
  expect_true(p[[2]] > 0.05 && p[[2]] < 0.95)
  K <- p[[1]]^2 * (p[[2]] * intrinsic + (1 - p[[2]]) * diag(28))
  new <- data.frame(area = c(1, 8, 22, 27, 28), u = 1)
  expect_dense_fit(fit, d, new, function(a, b) K[a$area, b$area])

  names <- sprintf("d%02d", 28:1)
  listed <- lapply(1:28, function(at) if (any(graph[at, ] > 0)) which(graph[at, ] > 0) else 0L)
  graphs <- list(
    structure(listed, class = "nb", region.id = names),
    Matrix::Matrix(`dimnames<-`(graph, list(names, names)), sparse = TRUE)
  )
  for (given in graphs) {
    named <- rspde.fit(z ~ u + bym2(name, given), cbind(d, name = names[d$area]), model = NULL)
    expect_close(c(logLik(named)), c(logLik(fit)), 1e-4)
  }
  expect_refusal(predict(fit, data.frame(area = c(1, 29), u = 1)), "[Rr]ow 2")
  expect_refusal(update(fit, data = with_value(d, "area", 5, 31)), "[Rr]ow 5")
  lopsided <- replace(graph, cbind(3, 19), 1)
  expect_refusal(rspde.fit(z ~ bym2(area, lopsided), d, model = NULL), "symmetric")
})

test_that("bym2() finds the neighbours of the data's own polygons", {
  skip_if_not_installed("sf")
  shapes <- districts(40)
  centres <- sf::st_coordinates(sf::st_centroid(shapes))
  cases <- withr::with_seed(1, rpois(40, exp(2 + sin(4 * centres[, 1]))))
  d <- sf::st_sf(id = 1:40, cases, geometry = shapes)
  graph <- sf::st_touches(shapes, sparse = FALSE)
  own <- silently(rspde.fit(cases ~ bym2(id), d, model = NULL, family = poisson()))
  expect_close(c(logLik(own)), c(logLik(silently(update(own, cases ~ bym2(id, graph))))), 1e-4)
})
