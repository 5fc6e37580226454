# rspde.posterior() beside a long rspde.mcmc(), and the ranks of parameters drawn from the priors.
#
#   Rscript inst/bench/posterior.R DATA_FOLDER [CASES] [DRAWS]
#
# The folder holds pacific-cod.rds. `CASES` are among the names of `fits`, and ranks and inla. The
# last times INLA on the same models, if it is installed.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE, warn = 1)
words <- commandArgs(TRUE)
draws <- if (length(words) > 2) as.integer(words[3]) else 20000

cod <- readRDS(file.path(words[1], "pacific-cod.rds"))
tows <- as.data.frame(cod$tows)
penalties <- list(range = c(5, 0.05), sigma = c(5, 0.05))
fit_cod <- function(model, ...) {
  rspde.fit(present ~ depth_scaled + depth_scaled2, tows, ~ X + Y, model, binomial(),
    prior = do.call(rspde.prior, c(penalties, list(...))), subgrid = FALSE
  )
}
lasting <- rspde.matern(as.rspde.mesh(cod$mesh), nu = 1)

set.seed(1)
districts <- data.frame(expand.grid(x = 1:12, y = 1:12), area = 1:144)
districts$cases <- stats::rpois(
  144, 8 * exp(sin(districts$x / 3) / 2 + stats::rnorm(144, sd = 0.3))
)
graph <- unname(as.matrix(stats::dist(districts[1:2])) == 1)

fits <- list(
  cod = function() fit_cod(lasting),
  years = function() fit_cod(lasting + update(lasting, time = ~year)),
  smoothness = function() fit_cod(update(lasting, nu = NULL, m = 2), nu = c(0.8, 0.4)),
  rainfall = function() rspde.fit(z ~ elev, shared$rainfall()[1:430 * 4, ], ~ x + y),
  pattern = function() rspde.lgcp(~1, shared$package_data("redwood", "spatstat.data")),
  districts = function() {
    rspde.fit(cases ~ bym2(area, graph), districts, model = NULL, family = poisson())
  }
)

# The cod presences in INLA. Each field has a `model`, a matrix `A` and an `index`.
inla_cod <- function(formula, ...) {
  fields <- list(...)
  stack <- INLA::inla.stack(
    list(present = tows$present), c(lapply(fields, `[[`, "A"), 1),
    c(lapply(fields, `[[`, "index"), list(cbind(one = 1, tows[c("depth_scaled", "depth_scaled2")])))
  )
  INLA::inla(stats::update(formula, present ~ 0 + one + depth_scaled + depth_scaled2 + .),
    family = "binomial", data = INLA::inla.stack.data(stack),
    control.predictor = list(A = INLA::inla.stack.A(stack))
  )
}

inla_fits <- function() {
  mesh <- fmesher::fm_rcdt_2d_inla(loc = cod$mesh$loc, tv = cod$mesh$graph$tv)
  loc <- cbind(tows$X, tows$Y)
  blocks <- function(name, count = 1, group = NULL, ...) {
    list(
      A = rspde.make.A(mesh, loc, group = group, n.group = count, ...),
      index = rspde.make.index(name, mesh = mesh, n.group = count, ...)
    )
  }
  models <- list2env(list(
    theirs = INLA::inla.spde2.pcmatern(mesh, prior.range = c(5, 0.05), prior.sigma = c(5, 0.05)),
    ours = rspde.matern(mesh, nu = 1, prior = do.call(rspde.prior, penalties)),
    free = rspde.matern(mesh, m = 2, nu.upper.bound = 3,
      prior = do.call(rspde.prior, c(penalties, list(nu = c(0.8, 0.4))))
    )
  ))
  years <- tows$year - min(tows$year) + 1
  yearly <- ~ f(u, model = theirs) +
    f(v, model = theirs, group = v.group, control.group = list(model = "ar1"))
  on_cod <- function(formula, ...) inla_cod(`environment<-`(formula, models), ...)
  list(
    cod = function() on_cod(~ f(u, model = theirs), blocks("u", nu = 1)),
    cod = function() on_cod(~ f(u, model = ours), blocks("u", nu = 1)),
    smoothness = function() on_cod(~ f(u, model = free), blocks("u", rspde.order = 2)),
    years = function() on_cod(yearly, blocks("u", nu = 1), blocks("v", max(years), years, nu = 1)),
    districts = function() {
      INLA::inla(cases ~ f(area, model = "bym2", graph = graph + 0), "poisson", data = districts)
    }
  )
}

beside_inla <- function() {
  if (!requireNamespace("INLA", quietly = TRUE)) {
    return(cat("INLA is not installed.\n"))
  }
  peers <- inla_fits()
  for (at in seq_along(peers)) {
    make <- fits[[names(peers)[at]]]
    ours <- shared$seconds(posterior <- suppressMessages(rspde.posterior(make(), seed = 1)))
    theirs <- shared$seconds(found <- peers[[at]]())
    cat(
      sprintf(
        "%s: %.1f s, INLA %.1f s, ratio %.1f\n", names(peers)[at], ours, theirs, theirs / ours
      )
    )
    print(summary(posterior), digits = 3)
    print(rbind(found$summary.fixed[1:5], found$summary.hyperpar[1:5]), digits = 3)
  }
}

beside_chains <- function(make) {
  time <- shared$seconds(posterior <- suppressMessages(rspde.posterior(fit <- make(), seed = 1)))
  chains <- attr(suppressMessages(rspde.mcmc(fit, draws, 1, 1000, seed = 1)), "diagnostics")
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

cases <- if (length(words) > 1) strsplit(words[2], ",")[[1]] else c(names(fits), "ranks", "inla")
for (name in cases) {
  cat("==", name, "\n")
  set.seed(1)
  switch(name, ranks = ranks(), inla = beside_inla(), beside_chains(fits[[name]]))
}
