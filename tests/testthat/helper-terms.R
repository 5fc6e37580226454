# A survey with a curve, groups and a coefficient that varies, and dense algebra for its models.

trawl <- function(n = 160, seed = 3) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(n), y = runif(n), depth = runif(n, 10, 200), a = rnorm(n))
    d$vessel <- factor(sample(101:108, n, TRUE))
    d$gear <- sample(c("net", "trap"), n, TRUE)
    root <- t(chol(exact_matern(as.matrix(dist(d[1:2])), 1, 0.5)))
    groups <- rnorm(8, sd = 0.6)[d$vessel] + d$a * rnorm(8, sd = 0.8)[d$vessel]
    d$eta <- drop(sin(d$depth / 30) + groups + 0.7 * (root %*% rnorm(n) + d$a * root %*% rnorm(n)))
    d$z <- d$eta + rnorm(n, sd = 0.3)
    d
  })
}

trawl_field <- function(..., cells = 8) {
  rspde.matern(rspde.lattice(-1:(cells + 1) / cells, -1:(cells + 1) / cells), nu = 1, ...)
}

quietly <- function(code) suppressMessages(code, classes = "fracspde_message")

silently <- function(code) suppressWarnings(quietly(code))

# One fit with a term of each kind.
trawl_fit <- local({
  fit <- NULL
  function() {
    model <- trawl_field() + trawl_field(by = ~a, share = "range", cells = 5)
    formula <- z ~ a + s(depth, k = 6) + (1 + a | vessel)
    fit <<- fit %||% quietly(rspde.fit(formula, trawl(), ~ x + y, model, subgrid = FALSE))
    fit
  }
})

# The fixed effects `x` of that fit at the rows `d`, and the prior covariance of each of its terms,
# from what the fit reports and from mgcv's own penalty.
trawl_covariances <- function(fit, d) {
  random <- coef(fit, type = "random")
  sd <- random[c("sd_(Intercept)|vessel", "sd_a|vessel")]
  rho <- random[["cor_a.(Intercept)|vessel"]]
  slopes <- cbind(1, d$a) %*% (outer(sd, sd) * matrix(c(1, rho, rho, 1), 2)) %*% rbind(1, d$a)
  spec <- do.call(mgcv::s, list(as.name("depth"), k = 6))
  smooth <- mgcv::smoothCon(spec, trawl(), absorb.cons = TRUE)[[1]]
  basis <- mgcv::PredictMat(smooth, d)
  penalty <- eigen(smooth$S[[1]], symmetric = TRUE)
  wiggly <- basis %*% penalty$vectors[, 1:4] %*% diag(1 / sqrt(penalty$values[1:4]))
  field <- function(number) rspde.covariance(fit$model$fields[[number]], d[c("x", "y")])
  list(x = cbind(1, d$a, basis %*% penalty$vectors[, 5]), terms = list(
    smooth = random[["sd_s(depth)"]]^2 * tcrossprod(wiggly),
    vessel = slopes * outer(d$vessel, d$vessel, `==`),
    field = field(1), varying = field(2) * outer(d$a, d$a)
  ))
}

# Universal kriging of `x %*% beta` plus a term that has the covariance `across` with the data `z`.
universal_kriging <- function(z, design, covariance, x, across, variance) {
  solved <- solve(covariance, cbind(z, design, t(across)))
  weights <- solved[, -seq_len(1 + ncol(design)), drop = FALSE]
  vcov <- solve(crossprod(design, solved[, 1 + seq_len(ncol(design))]))
  beta <- vcov %*% crossprod(design, solved[, 1])
  gap <- x - crossprod(weights, design)
  list(
    fit = drop(crossprod(weights, z) + gap %*% beta),
    se.fit = sqrt(variance - colSums(t(across) * weights) + rowSums(gap %*% vcov * gap))
  )
}
