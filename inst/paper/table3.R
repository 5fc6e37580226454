# Table 3 of Bolin and Kirchner: estimates from 50 replicates at 1000 sites of a field with
# nu = 0.5, variance 1 and range 0.2, which is kappa = 10, under noise of variance 0.1. The table is
# written after each run.
# Usage: Rscript table3.R [runs] [output.csv]
library(fracspde)
arguments <- commandArgs(TRUE)
runs <- as.integer(c(arguments, 100)[1])
output <- c(arguments[-1], "table3.csv")[1]

# An even lattice on the unit square, and four growing steps that reach two ranges beyond it.
lattice_of <- function(side) {
  outwards <- c(0.04, 0.1, 0.22, 0.4)
  axis <- c(-rev(outwards), seq(0, 1, length.out = side - 8), 1 + outwards)
  rspde.lattice(axis, axis)
}
coarse <- lattice_of(59)
fine <- lattice_of(83)
discrete <- rspde.matern(coarse, nu = 0.5, range = 0.2, sigma = 1)

estimates <- function(fields, loc, mesh) {
  d <- data.frame(
    x = loc[, 1], y = loc[, 2], year = c(col(fields)),
    value = c(fields) + rnorm(length(fields), sd = sqrt(0.1))
  )
  fit <- rspde.fit(value ~ 0, d, ~ x + y, rspde.matern(mesh), repl = "year", subgrid = FALSE)
  stopifnot(fit$converged)
  field <- fit$model
  c(kappa = field$kappa, variance = field$sigma^2, nugget = sigma(fit)^2, nu = field$nu)
}

one_run <- function(seed) {
  set.seed(seed)
  loc <- matrix(runif(2000), 1000)
  exact <- crossprod(chol(exp(-10 * as.matrix(dist(loc)))), matrix(rnorm(50000), 1000))
  cbind(
    rational = estimates(simulate(discrete, nsim = 50, loc = loc), loc, coarse),
    coarse = estimates(exact, loc, coarse),
    fine = estimates(exact, loc, fine)
  )
}

table <- data.frame(
  case = rep(c("rational", "coarse", "fine"), each = 4),
  parameter = c("kappa", "variance", "nugget", "nu"), truth = c(10, 1, 0.1, 0.5),
  printed = c(
    10.026, 1.0014, 0.1001, 0.5011, 10.966, 1.1089, 0.3016, 0.5554,
    10.864, 0.9743, 0.2320, 0.5462
  ),
  printed.sd = c(
    0.5661, 0.0228, 0.0009, 0.0168, 1.8060, 0.6155, 0.0036, 0.0991,
    0.4414, 0.0210, 0.0044, 0.0138
  )
)
found <- NULL
for (run in seq_len(runs)) {
  found <- cbind(found, c(one_run(run)))
  table[c("mean", "sd")] <- signif(cbind(rowMeans(found), apply(found, 1, sd)), 5)
  table$runs <- run
  write.csv(table, output, row.names = FALSE)
}
