# The figures of docs/accuracy.md on the rational approximation.
#
#   Rscript inst/bench/accuracy.R [parts]
#
# `parts` is a comma-separated choice of likelihood and distance; by default both.

library(fracspde)
options(width = 160, fracspde.progress = FALSE)
core <- asNamespace("fracspde")

show <- function(title, table) {
  cat("\n", title, "\n", sep = "")
  print(noquote(formatC(signif(as.matrix(table), 3), format = "g")), right = TRUE)
}

# The eigenvalues of a mesh's Laplacian, and its eigenvectors at `loc`. On the interval they are
# known in closed form, which a numerical decomposition could not match at long ranges.
modes <- function(mesh, loc) {
  basis <- rspde.basis(mesh, loc)
  if (ncol(loc) == 1) {
    wave <- seq_len(mesh$n) - 1
    size <- sqrt(ifelse(wave %in% c(0, mesh$n - 1), 1, 2))
    vectors <- t(cospi(outer(wave, wave) / (mesh$n - 1)) * size)
    values <- (2 * (mesh$n - 1) * sinpi(wave / (2 * (mesh$n - 1))))^2
    return(list(values = values, vectors = as.matrix(basis %*% vectors)))
  }
  fem <- rspde.fem(mesh)
  root <- sqrt(diag(fem$c0))
  parts <- eigen(as.matrix(fem$g1) / outer(root, root), symmetric = TRUE)
  # The last is the constant, whose eigenvalue is exactly zero.
  list(values = c(parts$values[-mesh$n], 0), vectors = as.matrix(basis %*% (parts$vectors / root)))
}

# A root of the covariance at the sites, for the model's rational function or the exact power.
model_root <- function(model, modes, exact) {
  alpha <- model$nu + core$mesh_dim(model$mesh) / 2
  lambda <- 1 + modes$values / model$kappa^2
  power <- lambda^-alpha
  if (!exact) {
    power <- core$rust("describe", fields = core$field_specs(model), lambda = lambda)[[1]]$spectrum
  }
  modes$vectors * rep(sqrt(power) / (model$kappa^alpha * model$tau), each = nrow(modes$vectors))
}

# From a QR decomposition, which does not square the condition number.
root_loglik <- function(y, root, sigma.e) {
  upper <- qr.R(qr(rbind(t(root), diag(sigma.e, length(y))), tol = 0))
  -sum(backsolve(upper, y, transpose = TRUE)^2 + log(2 * pi * diag(upper)^2)) / 2
}

likelihood_errors <- function(size, dim) {
  axis <- seq(0, 1, length.out = size)
  mesh <- do.call(rspde.lattice, rep(list(axis), dim))
  loc <- matrix(stats::runif(200 * dim), 200)
  eigenmodes <- modes(mesh, loc)
  whole <- if (dim == 1) c(0.5, 1.5) else c(1, 2)
  cases <- expand.grid(
    nu = c(0.05, 0.5, 0.8, whole - 1e-6, whole + 1e-6, 2.8, 4),
    range = c(2 / (size - 1), 0.3, 5, 50),
    method = c("covariance", "operator"), stringsAsFactors = FALSE
  )
  errors <- vapply(seq_len(nrow(cases)), function(at) {
    case <- cases[at, ]
    sigma.e <- sample(c(0.1, 1e-3), 1)
    model <- rspde.matern(mesh, case$nu, case$range, 1, m = sample(12, 1), method = case$method)
    error <- function(model, exact) {
      root <- model_root(model, eigenmodes, exact)
      y <- drop(root %*% stats::rnorm(mesh$n)) + stats::rnorm(200, sd = sigma.e)
      abs(rspde.loglik(model, y, loc, sigma.e) - root_loglik(y, root, sigma.e))
    }
    own <- error(model, FALSE)
    c(own, if (case$method == "covariance") error(update(model, m = 12), TRUE) else 0)
  }, c(0, 0))
  c(tapply(errors[1, ], cases$method, max), "m = 12 against exact" = max(errors[2, ]))
}

likelihood <- function() {
  errors <- mapply(likelihood_errors, size = c(501, 2001, 25, 57), dim = c(1, 1, 2, 2))
  colnames(errors) <- c("501", "2001", "25 x 25", "57 x 57")
  show("Largest error in the log-likelihood", t(errors))
}

distance <- function() {
  axis <- seq(0, 1, length.out = 45)
  mesh <- rspde.lattice(axis, axis)
  eigenmodes <- modes(mesh, matrix(stats::runif(2000), 1000))
  cases <- expand.grid(nu = c(0.1, 0.5, 1.3, 2.5), range = c(0.15, 0.6, 3))
  found <- mapply(nu = cases$nu, range = cases$range, function(nu, range) {
    model <- rspde.matern(mesh, nu, range, 1)
    both <- lapply(c(FALSE, TRUE), function(exact) {
      chol(tcrossprod(model_root(model, eigenmodes, exact)) + diag(0.01, 1000))
    })
    ratio <- backsolve(both[[1]], t(both[[2]]), transpose = TRUE)
    c(m = model$m, error = model$error, KL = (sum(ratio^2) - 1000) / 2 - sum(log(diag(ratio))))
  })
  show("Kullback-Leibler distance at the default order", cbind(cases, t(found)))
}

parts <- c("likelihood", "distance")
if (length(commandArgs(TRUE)) > 0) parts <- strsplit(commandArgs(TRUE)[1], ",")[[1]]
for (part in parts) {
  set.seed(1)
  do.call(part, list())
}
