# rspde.posterior() beside a long rspde.mcmc(), and the ranks of parameters drawn from the priors.
#
#   Rscript inst/bench/posterior.R DATA_FOLDER [CASES]
#
# The folder holds pacific-cod.rds. `CASES` are among the names of `fits`, and ranks.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE, warn = 1)
words <- commandArgs(TRUE)

fits <- list(
  cod = function() {
    cod <- readRDS(file.path(words[1], "pacific-cod.rds"))
    rspde.fit(present ~ depth_scaled + depth_scaled2, as.data.frame(cod$tows), ~ X + Y,
      rspde.matern(as.rspde.mesh(cod$mesh), nu = 1), binomial(),
      prior = rspde.prior(range = c(5, 0.05), sigma = c(5, 0.05)), subgrid = FALSE
    )
  },
  rainfall = function() rspde.fit(z ~ elev, shared$rainfall()[1:430 * 4, ], ~ x + y),
  districts = function() {
    d <- data.frame(expand.grid(x = 1:12, y = 1:12), area = 1:144)
    graph <- as.matrix(stats::dist(d[1:2])) == 1
    d$cases <- stats::rpois(144, 8 * exp(sin(d$x / 3) / 2 + stats::rnorm(144, sd = 0.3)))
    rspde.fit(cases ~ bym2(area, unname(graph)), d, model = NULL, family = poisson())
  }
)

beside_chains <- function(make) {
  time <- shared$seconds(posterior <- suppressMessages(rspde.posterior(fit <- make(), seed = 1)))
  chains <- attr(suppressMessages(rspde.mcmc(fit, 4000, 1, 500, seed = 1)), "diagnostics")
  gaps <- (summary(posterior)[c(1, 3, 5)] - chains[c(1, 3, 5)]) / chains$sd
  cat(sprintf("%.1f s with the fit, %d points\n", time, attr(posterior, "evaluations")))
  print(round(cbind(gaps, ESS = chains$ESS), 2))
}

# The p-values of uniformity, for 200 Gaussian data sets of 60 sites.
ranks <- function() {
  prior <- rspde.prior(range = c(0.1, 0.1), sigma = c(2, 0.05), sigma.e = c(1, 0.05))
  found <- replicate(200, {
    truth <- stats::rexp(3, -log(c(0.1, 0.05, 0.05)) * c(0.1, 1 / 2, 1))^c(-1, 1, 1)
    d <- data.frame(x = stats::runif(60), y = stats::runif(60))
    covariance <- truth[2]^2 * shared$matern(as.matrix(stats::dist(d)), 0.5, truth[1])
    d$z <- drop(crossprod(chol(covariance + diag(truth[3]^2, 60)), stats::rnorm(60)))
    fit <- suppressWarnings(rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(nu = 0.5), prior = prior))
    draws <- suppressWarnings(rspde.posterior(fit))
    rowMeans(t(draws[, c("range", "sigma", "sigma.e")]) < truth)
  })
  print(
    apply(found, 1, function(x) stats::chisq.test(tabulate(pmax(ceiling(10 * x), 1), 10))$p.value)
  )
}

for (name in if (length(words) > 1) strsplit(words[2], ",")[[1]] else c(names(fits), "ranks")) {
  cat("==", name, "\n")
  set.seed(1)
  if (name == "ranks") ranks() else beside_chains(fits[[name]])
}
