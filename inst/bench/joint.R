# Joint models, censored data, series and districts, on real and simulated data.
#
#   Rscript inst/bench/joint.R DATA_FOLDER [CASES]
#
# The folder holds red-snapper.rds, bering-pollock.rds and pacific-cod.rds. `CASES` are among the
# names of `cases`.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE, warn = 1)
words <- commandArgs(TRUE)
read <- function(name) readRDS(file.path(words[1], paste0(name, ".rds")))
say <- function(...) cat(sprintf(...), "\n", sep = "")

yearly <- function(...) {
  rspde.matern(...) + rspde.matern(time = ~year, dynamics = "iid", share = c("nu", "range"), ...)
}

# Some `count` independent fields at random sites, with nu 1 and range 0.3.
some_fields <- function(n, count) {
  d <- data.frame(x = stats::runif(n), y = stats::runif(n))
  root <- chol(shared$matern(as.matrix(stats::dist(d)), 1, 0.3))
  d$f <- crossprod(root, matrix(stats::rnorm(n * count), n))
  d
}

jura <- function() {
  held <- shared$package_data("jura", "gstat", "validation.dat")
  soil <- rbind(shared$package_data("jura", "gstat", "prediction.dat"), replace(held, "Cd", NA))
  formulas <- list(Cd = log(Cd) ~ 1, Ni = log(Ni) ~ 1, Zn = log(Zn) ~ 1)
  time <- shared$seconds(fit <- rspde.fit(formulas, soil, ~ Xloc + Yloc))
  error <- mean(abs(exp(stats::predict(fit, held, part = "Cd")) - held$Cd))
  say("log-likelihood %.3f, MAE %.3f, %.1f s", stats::logLik(fit), error, time)
}

snapper <- function() {
  samples <- read("red-snapper")
  surveys <- split(samples, samples$kind)
  formula <- value ~ offset(log(area))
  families <- list(presence = stats::binomial("cloglog"), count = poisson(), kg = rspde.tweedie())
  formulas <- lapply(families, function(family) formula)
  model <- yearly(loadings = "equal")
  times <- c(
    shared$seconds(all <- rspde.fit(formulas, surveys, ~ X + Y, model, families)),
    shared$seconds(alone <- rspde.fit(formula, surveys$kg, ~ X + Y, yearly(), families$kg))
  )
  cells <- unique(round(samples[c("X", "Y")] / 10) * 10)
  say("%.1f s, and %.1f s for the weights alone (%s)", times[1], times[2], all$engine)
  for (side in c(10, 2.5)) {
    steps <- seq(side / 2 - 5, 5, side)
    grid <- merge(cells, expand.grid(dx = steps, dy = steps, year = 2006:2014, area = 1))
    grid[c("X", "Y")] <- grid[c("X", "Y")] + grid[c("dx", "dy")]
    width <- function(...) {
      index <- rspde.total(..., newdata = grid, area = side^2, by = ~year, seed = 1)
      mean(log(index$upr / index$lwr))
    }
    widths <- c(width(all, part = "kg"), width(alone))
    say("cells of %g km: widths of the log index %.3f and %.3f", side, widths[1], widths[2])
  }
}

ages <- function() {
  tows <- read("bering-pollock")
  formulas <- sapply(paste0("age", 1:6), stats::reformulate, termlabels = "0 + factor(year)")
  fit <- function(formula, ...) rspde.fit(formula, tows, ~ X + Y, yearly(...), rspde.tweedie())
  unit <- shared$seconds(fit(total ~ 0 + factor(year)))
  time <- shared$seconds(found <- fit(formulas, loadings = 2))
  say("%.0f s, which is %.1f times the total's", time, time / unit)
  print(found$check)
}

correlations <- function() {
  truth <- matrix(c(1, 0.6, -0.4, 0.6, 1, 0, -0.4, 0, 1), 3)
  families <- list(a = gaussian(), b = poisson(), c = binomial())
  covered <- replicate(100, {
    d <- some_fields(300, 3)
    f <- d$f %*% chol(truth)
    d$a <- f[, 1] + stats::rnorm(300, sd = 0.3)
    d$b <- stats::rpois(300, exp(1 + f[, 2]))
    d$c <- stats::rbinom(300, 5, stats::plogis(f[, 3]))
    formulas <- list(a = a ~ 1, b = b ~ 1, c = cbind(c, 5 - c) ~ 1)
    fit <- rspde.fit(formulas, d, ~ x + y, rspde.matern(nu = 1), families)
    limits <- stats::confint(fit, c("cor_a.b", "cor_a.c", "cor_b.c"), type = "field")
    limits[, 1] < truth[lower.tri(truth)] & truth[lower.tri(truth)] < limits[, 2]
  })
  print(rowSums(covered))
}

censored <- function() {
  ratios <- replicate(100, {
    d <- some_fields(500, 1)
    d$z <- c(d$f) + stats::rnorm(500, sd = 0.5)
    limit <- stats::quantile(d$z, 0.35)
    d$seen <- survival::Surv(pmax(d$z, limit), d$z > limit, type = "left")
    sapply(c(censored = seen ~ 1, whole = z ~ 1), function(formula) {
      fit <- rspde.fit(formula, d, ~ x + y, rspde.matern(nu = 1))
      c(sigma = fit$model$sigma, noise = stats::sigma(fit) / 0.5)
    })
  })
  print(round(apply(ratios, 1:2, mean), 3))
}

varying <- function() {
  if (!requireNamespace("sdmTMB", quietly = TRUE)) {
    return(say("sdmTMB is not installed"))
  }
  tows <- as.data.frame(read("pacific-cod")$tows)
  ours <- list(ar1 = ~ . + ar1(year, depth_scaled), rw0 = ~ . + rw1(year, depth_scaled))
  formula <- density ~ 0 + factor(year) + depth_scaled + depth_scaled2
  for (type in names(ours)) {
    fit <- rspde.fit(stats::update(formula, ours[[type]]), tows,
      model = NULL, family = rspde.tweedie(), control = list(approximation = "laplace")
    )
    peer <- sdmTMB::sdmTMB(formula, tows,
      family = sdmTMB::tweedie(), spatial = "off", spatiotemporal = "off", time = "year",
      time_varying = ~ 0 + depth_scaled, time_varying_type = type,
      extra_time = setdiff(2003:2017, tows$year)
    )
    say("%s: %.3f, and %.3f by sdmTMB", type, stats::logLik(fit), stats::logLik(peer))
  }
}

districts <- function() {
  d <- data.frame(expand.grid(x = 1:100, y = 1:100), area = 1:10000)
  line <- Matrix::bandSparse(100, k = c(-1, 1))
  graph <- Matrix::kronecker(line, diag(100)) + Matrix::kronecker(diag(100), line)
  risk <- (sin(d$x / 9) + cos(d$y / 13)) / 2 + stats::rnorm(10000, sd = 0.2)
  d$cases <- stats::rpois(10000, 8 * exp(risk))
  formula <- stats::as.formula("cases ~ bym2(area, graph)", list2env(list(graph = graph)))
  say("%.1f s", shared$seconds(fit <- rspde.fit(formula, d, model = NULL, family = poisson())))
  print(stats::coef(fit, type = "random"))
}

cases <- c("jura", "snapper", "ages", "correlations", "censored", "varying", "districts")
for (name in if (length(words) > 1) strsplit(words[2], ",")[[1]] else cases) {
  say("== %s", name)
  set.seed(1)
  match.fun(name)()
}
