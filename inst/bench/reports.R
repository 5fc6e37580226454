# How the tests and the checks of a fit behave, and its derived quantities beside sdmTMB's.
#
#   Rscript inst/bench/reports.R DATA_FOLDER [CASES] [RUNS]
#
# The folder holds pacific-cod.rds. `CASES` are among tests, checks, centres and means.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE)
words <- commandArgs(TRUE)
runs <- if (length(words) > 2) as.integer(words[3]) else 100

# Sites in ten years, with two independent fields of nu 1 and range 0.3.
sites <- function(n) {
  d <- data.frame(x = stats::runif(n), y = stats::runif(n), u = stats::rnorm(n), year = 1:10)
  root <- chol(shared$matern(as.matrix(stats::dist(d[1:2])), 1, 0.3))
  d[c("f", "smooth")] <- crossprod(root, matrix(stats::rnorm(2 * n), n))
  d
}

responses <- list(
  gaussian = function(eta) eta + stats::rnorm(length(eta), sd = 0.5),
  poisson = function(eta) stats::rpois(length(eta), exp(1 + eta)),
  binomial = function(eta) stats::rbinom(length(eta), 1, stats::plogis(eta))
)

fit_to <- function(d, formula, family, model = rspde.matern(nu = 1)) {
  suppressWarnings(rspde.fit(formula, d, ~ x + y, model, family))
}

# The share of true null hypotheses that are rejected at 5 %.
tests <- function() {
  rejected <- function(family) {
    d <- sites(150)
    d$z <- responses[[family]](d$f)
    summary(fit_to(d, z ~ u + smooth + x, family))$coefficients[-1, 4] < 0.05
  }
  print(sapply(names(responses), function(family) rowMeans(replicate(runs, rejected(family)))))
}

# The share of right models that pass, and of each fault that its check catches.
checks <- function() {
  passes <- function(family, draw, check = NULL, ...) {
    mean(vapply(seq_len(runs), FUN.VALUE = NA, function(run) {
      d <- sites(400)
      d$z <- draw(d)
      found <- rspde.check(fit_to(d, z ~ u, family, ...))
      all(found$ok[found$check %in% c(check, found$check[is.null(check)])])
    }))
  }
  print(sapply(names(responses), function(x) passes(x, function(d) responses[[x]](d$f))))
  normal <- function(d) responses$gaussian(d$f)
  print(1 - c(
    dispersion = passes("poisson", function(d) stats::rnbinom(400, 1, mu = exp(1 + d$f)),
      "dispersion",
      model = rspde.matern(nu = 1, range = 0.3)
    ),
    zeros = passes(
      "poisson", function(d) responses$poisson(d$f + 1) * (stats::runif(400) > 0.2), "zeros"
    ),
    outliers = passes("gaussian", function(d) normal(d) + 4 * (1:400 <= 2), "outliers"),
    space = passes("gaussian", normal, "space", model = NULL),
    time = passes("gaussian", function(d) normal(d) + stats::rnorm(10, sd = 0.4)[d$year], "time")
  ))
}

# The largest gap to sdmTMB's centres and areas, in its standard errors.
centres <- function() {
  if (!requireNamespace("sdmTMB", quietly = TRUE)) {
    return(message("sdmTMB is not installed"))
  }
  cod <- readRDS(file.path(words[1], "pacific-cod.rds"))
  tows <- as.data.frame(cod$tows)
  cells <- merge(as.data.frame(cod$grid), data.frame(year = unique(tows$year)))
  mesh <- sdmTMB::make_mesh(tows, c("X", "Y"), cutoff = 15)
  formula <- density ~ 0 + factor(year) + depth_scaled + depth_scaled2
  peer <- sdmTMB::sdmTMB(formula, tows, mesh, "year", sdmTMB::tweedie(), spatial = "off")
  found <- stats::predict(peer, cells, return_tmb_object = TRUE)
  centre <- sdmTMB::get_cog(found, bias_correct = FALSE, area = 4)
  occupied <- sdmTMB::get_eao(found, bias_correct = FALSE, area = 4)
  model <- rspde.matern(mesh$mesh, nu = 1, time = ~year, dynamics = "iid")
  fit <- rspde.fit(formula, tows, ~ X + Y, model, rspde.tweedie(), subgrid = FALSE)
  ours <- rspde.derive(fit, cells, c("centre", "occupied"), 4, ~year, nsim = 2, method = "mode")
  gaps <- ours$estimate - c(centre$est, occupied$est)
  print(tapply(abs(gaps) / c(centre$se, occupied$se * occupied$est), ours$quantity, max))
}

# The time of a million means of presences, over that of their links with standard errors.
means <- function() {
  d <- sites(300)
  d$z <- responses$binomial(d$f)
  fit <- fit_to(d, z ~ 1, "binomial")
  cells <- expand.grid(x = 1:1000 / 1000, y = 1:1000 / 1000)
  time <- function(type) shared$seconds(stats::predict(fit, cells, type = type, se.fit = TRUE))
  print(sapply(c("link", "mean"), time))
}

cases <- c("tests", "checks", "centres", "means")
for (name in if (length(words) > 1) strsplit(words[2], ",")[[1]] else cases) {
  cat("==", name, "\n")
  set.seed(1)
  match.fun(name)()
}
