# The analysis of section 7 of Bolin and Kirchner, on data simulated at its size: 5021 nodes,
# 26 replicates of 4112 observations and 38 parameters. It reports how well the fit recovers the
# fields kappa and tau, and its time in units of one log-likelihood of the fitted model.
# Usage: Rscript nonstationary.R [method]. With "operator" the order is 1, as in the paper.
library(fracspde)
method <- c(commandArgs(TRUE), "covariance")[1]
order <- if (method == "operator") 1
set.seed(1)

# The mesh has 81 by 62 nodes, less the corner that only one triangle uses.
lattice <- rspde.lattice(seq(-4, 54, length.out = 81), seq(-4, 29, length.out = 62))
cells <- lattice$graph$tv
corner <- which(tabulate(cells) == 1)[1]
cells <- cells[rowSums(cells == corner) == 0, ]
cells <- cells - (cells > corner)
mesh <- as.rspde.mesh(list(loc = lattice$loc[-corner, ], graph = list(tv = cells)))
loc <- cbind(x = runif(4112, 0, 50), y = runif(4112, 0, 25))

# A level, an altitude and 16 products of waves over the area of the sites.
east <- mesh$loc[, 1] / 50
north <- mesh$loc[, 2] / 25
waves <- function(s) cbind(sinpi(s), cospi(s), sinpi(2 * s), cospi(2 * s))
altitude <- exp(-((east - 0.25 - 0.05 * sinpi(3 * north)) / 0.08)^2)
basis <- cbind(1, altitude, waves(east)[, rep(1:4, 4)] * waves(north)[, rep(1:4, each = 4)])
colnames(basis) <- c("level", "altitude", paste0("wave", 1:16))
truth <- basis %*% cbind(
  kappa = c(log(0.3), 0.5, rnorm(16, sd = 0.15)), tau = c(log(10), -0.5, rnorm(16, sd = 0.15))
)
model <- rspde.matern(mesh,
  nu = 0.45, kappa = exp(truth[, 1]), tau = exp(truth[, 2]), m = order, method = method
)
values <- simulate(model, nsim = 26, loc = loc) + rnorm(26 * 4112, sd = 0.012)
d <- data.frame(x = loc[, 1], y = loc[, 2], year = c(col(values)), value = c(values))

free <- rspde.matern(mesh, kappa = basis, tau = basis, m = order, method = method)
fitting <- system.time(
  fit <- rspde.fit(value ~ 0, d, ~ x + y, free, repl = "year", subgrid = FALSE)
)[["elapsed"]]
once <- function() system.time(rspde.loglik(fit$model, values, loc, sigma(fit)))[["elapsed"]]
likelihood <- median(replicate(9, once()))

inside <- pmin(east, north) >= 0 & pmax(east, north) <= 1
found <- log(cbind(fit$model$kappa, fit$model$tau))
cat(sprintf(
  "%d nodes, %d observations, %d parameters; converged: %s, in %d evaluations\n",
  mesh$n, nobs(fit), attr(logLik(fit), "df"), fit$converged, fit$evaluations
))
cat(sprintf("nu %.3f (true 0.45), sigma.e %.4f (true 0.012)\n", fit$model$nu, sigma(fit)))
cat(sprintf(
  "log %s: RMSE %.3f, against a spread of %.3f; correlation %.3f\n", colnames(truth),
  sqrt(colMeans((found - truth)[inside, ]^2)), apply(truth[inside, ], 2, sd),
  diag(cor(found[inside, ], truth[inside, ]))
), sep = "")
ratio <- fitting / likelihood
cat(sprintf("fit %.2f s, log-likelihood %.3f s, ratio %.0f\n", fitting, likelihood, ratio))
