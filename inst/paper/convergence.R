# The rate min(2 beta - d / 2, 2) at which Bolin and Kirchner prove the field to converge in mean
# square, measured on the unit interval and the unit square with Dirichlet boundaries.
#
# The error is the root of E |u - v|^2 for the exact field u and the discrete field v, joined so as
# to make it least: the Wasserstein distance of their laws. The exact field is a series of sines,
# whose products with the basis functions are known, so that nothing is simulated.
# Usage: Rscript convergence.R [output.csv]
library(fracspde)
output <- c(commandArgs(TRUE), "convergence.csv")[1]
kappa <- 1

sinc <- function(x) ifelse(x == 0, 1, sin(x) / x)

waves_up_to <- function(count, dim) pi * as.matrix(expand.grid(rep(list(seq_len(count)), dim)))

# The integrals of the normalised sines, by rows, against the basis functions of the inner `nodes`.
# In the plane, each cell is cut from its lower left corner to its upper right.
sine_products <- function(waves, nodes, h) {
  if (ncol(waves) == 1) {
    return(sqrt(2) * h * sinc(waves[, 1] * h / 2)^2 * sin(tcrossprod(waves, nodes)))
  }
  with_cosine <- function(waves) {
    sides <- sinc(cbind(waves, rowSums(waves)) * h / 2)
    h^2 * sides[, 1] * sides[, 2] * sides[, 3] * cos(tcrossprod(waves, nodes))
  }
  with_cosine(waves %*% diag(c(1, -1))) - with_cosine(waves)
}

# E |u|^2: the first eigenvalues, and an integral for the rest.
exact_energy <- function(beta, dim) {
  count <- if (dim == 1) 1e5 else 1000
  first <- sum((kappa^2 + rowSums(waves_up_to(count, dim)^2))^(-2 * beta))
  shape <- if (dim == 1) 1 else 2 * integrate(function(t) (1 + t^2)^(-2 * beta), 0, 1)$value
  first + shape * pi^(-4 * beta) * (count + 0.5)^(dim - 4 * beta) / (4 * beta - dim)
}

strong_error <- function(dim, beta, cells) {
  mesh <- do.call(rspde.lattice, rep(list(seq(0, 1, length.out = cells + 1)), dim))
  nodes <- as.matrix(mesh$loc)[, seq_len(dim), drop = FALSE]
  inner <- rowSums(nodes %% 1 == 0) == 0
  nodes <- nodes[inner, , drop = FALSE]
  mass <- as.matrix(rspde.fem(mesh)$c1[inner, inner])
  stopifnot(dim == 1 || mass[1, cells + 1] > 0)
  model <- rspde.matern(mesh, 2 * beta - dim / 2,
    kappa = kappa, tau = 1, method = "operator", m = 8, boundary = "dirichlet"
  )
  root <- t(chol(rspde.covariance(model, nodes)))
  waves <- waves_up_to(if (dim == 1) 20 * cells else 4 * cells, dim)
  across <- (kappa^2 + rowSums(waves^2))^-beta * sine_products(waves, nodes, 1 / cells)
  shared <- sum(svd(across %*% root, 0, 0)$d)
  sqrt(exact_energy(beta, dim) + sum(root * (mass %*% root)) - 2 * shared)
}

cases <- rbind(
  expand.grid(dim = 1, cells = c(16, 32, 64, 128), beta = c(0.4, 0.6, 0.8, 1.1, 1.6)),
  expand.grid(dim = 2, cells = c(8, 12, 17, 24), beta = c(0.65, 0.75, 0.9, 1.25, 1.8))
)
cases$error <- signif(mapply(strong_error, cases$dim, cases$beta, cases$cells), 5)
write.csv(cases, output, row.names = FALSE)
