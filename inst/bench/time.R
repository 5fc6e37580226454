# Fields in time and delta models, against published fits and simulated truth.
#
#   Rscript inst/bench/time.R cod DATA_FOLDER
#   Rscript inst/bench/time.R piemonte DATA_FOLDER
#   Rscript inst/bench/time.R coverage [SURVEYS]
#   Rscript inst/bench/time.R mesh
#   Rscript inst/bench/time.R growth

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE, width = 120)
given <- commandArgs(TRUE)

seconds <- shared$seconds

# The log-likelihoods and totals of sdmTMB 1.0.0 are for the same discrete model.
cod <- function(folder) {
  data <- readRDS(file.path(folder, "pacific-cod.rds"))
  tows <- data$tows
  tows$fyear <- factor(tows$year)
  still <- rspde.matern(data$mesh, nu = 1)
  both <- function(dynamics) {
    still + update(still, time = ~fyear, dynamics = dynamics, share = "range")
  }
  years <- density ~ 0 + fyear + depth_scaled + depth_scaled2
  walk <- update(still, time = ~fyear, dynamics = "rw")
  cases <- list(
    list(present ~ depth_scaled + depth_scaled2, both("iid"), binomial(), -1014.753),
    list(years, both("iid"), rspde.tweedie(), -6262.261),
    list(years, both("ar1"), rspde.tweedie(), -6261.339),
    list(density ~ depth_scaled + depth_scaled2, walk, rspde.tweedie(), -6320.908),
    list(years, both("iid"), rspde.delta(), -6082.976),
    list(years, both("iid"), rspde.delta(rspde.lognormal(), "poisson"), -6045.519)
  )
  fit_case <- function(case) {
    time <- seconds(fit <- suppressWarnings(
      rspde.fit(case[[1]], tows, ~ X + Y, case[[2]], case[[3]], subgrid = FALSE)
    ))
    cat(sprintf("%-9s %.3f, sdmTMB %.3f; %.1f s\n", fit$family$family, fit$loglik, case[[4]], time))
    fit
  }
  fits <- lapply(cases, fit_case)
  grid <- merge(data$grid, unique(tows[c("year", "fyear")]))
  theirs <- c(948699, 1531436, 1650819, 373680, 723561, 1286954, 1562026, 1366754, 652507)
  index <- function(fit, label, ...) {
    time <- seconds(total <- rspde.total(fit, grid, 4, ~year, seed = 1, ...))
    ratios <- sprintf("%.3f", total$estimate / theirs)
    cat(label, "over sdmTMB's:", ratios, sprintf("%.0f s\n", time))
  }
  index(fits[[2]], "Mean")
  index(fits[[2]], "Epsilon", method = "epsilon")
  index(fits[[6]], "Delta")
  model <- rspde.matern() + rspde.matern(time = ~year, share = c("nu", "range"))
  time <- seconds(fit <- rspde.fit(years, tows, ~ X + Y, model, rspde.tweedie()))
  cat(sprintf("Default, nu free: %s engine, %.2f; %.0f s\n", fit$engine, fit$loglik, time))
  index(fit, "Default")
}

piemonte <- function(folder) {
  data <- readRDS(file.path(folder, "piemonte-pm10.rds"))
  formula <- log(PM10) ~ A + UTMX + UTMY + WS + TEMP + HMIX + PREC + EMI
  for (engine in c("auto", "mesh")) {
    time <- seconds(fit <- rspde.fit(formula, data$train, ~ UTMX + UTMY,
      model = rspde.matern(time = ~date), control = list(engine = engine)
    ))
    error <- predict(fit, data$test) - log(data$test$PM10)
    cat(sprintf(
      "%s: log-likelihood %.2f, nu %.3f, test RMSE %.4f; %.1f s\n", engine,
      fit$loglik, fit$model$nu, sqrt(mean(error^2, na.rm = TRUE)), time
    ))
  }
}

# A field with nu = 1 and range 0.4 at some rows, in years with the correlation `rho`.
draw_field <- function(rows, rho) {
  covariance <- shared$matern(as.matrix(stats::dist(rows[c("x", "y")])), 1, 0.4) *
    rho^as.matrix(stats::dist(rows$year))
  drop(stats::rnorm(nrow(rows)) %*% chol(covariance + diag(1e-9, nrow(rows))))
}

# Each survey has 100 tows in each of four years, and every parameter is estimated.
coverage <- function(surveys = 600) {
  cells <- expand.grid(x = (1:12 - 0.5) / 12, y = (1:12 - 0.5) / 12, year = c(1, 2, 4, 5))
  one <- function(seed) {
    set.seed(seed)
    tows <- data.frame(x = stats::runif(400), y = stats::runif(400), year = c(1, 2, 4, 5))
    all <- rbind(tows, cells)
    p <- stats::plogis(0.5 + draw_field(all, 0.7))
    r <- exp(2 + 0.1 * all$year + 0.8 * draw_field(all, 0.7))
    seen <- seq_len(400)
    tows$catch <- stats::rbinom(400, 1, p[seen]) * stats::rgamma(400, 2, 2 / r[seen])
    fit <- suppressWarnings(
      rspde.fit(catch ~ factor(year), tows, ~ x + y, rspde.matern(time = ~year), rspde.delta())
    )
    total <- rspde.total(fit, cells, by = ~year)
    truth <- c(tapply((p * r)[-seen], cells$year, sum))
    rbind(covered = total$lwr <= truth & truth <= total$upr, ratio = total$estimate / truth)
  }
  print(Reduce(`+`, lapply(seq_len(as.numeric(surveys)), one)) / as.numeric(surveys), digits = 3)
}

# The mesh engine beside the exact one, on scattered rows and at stations.
mesh <- function() {
  set.seed(1)
  scatter <- function(count) data.frame(x = stats::runif(count), y = stats::runif(count))
  designs <- list(
    scattered = cbind(scatter(2400), year = 1:6), stations = merge(scatter(80), list(year = 1:30))
  )
  for (name in names(designs)) {
    rows <- designs[[name]]
    rows$z <- draw_field(rows, 0.8) + stats::rnorm(nrow(rows), sd = 0.3)
    exact <- rspde.fit(z ~ 1, rows, ~ x + y, rspde.matern(time = ~year))
    time <- seconds(fit <- update(exact, control = list(engine = "mesh")))
    there <- update(exact, model = update(fit$model, mesh = NULL, m = NULL), sigma.e = sigma(fit))
    new <- rbind(rows[1:200, 1:3], cbind(scatter(400), year = c(2, 3.5, 5, max(rows$year) + 1)))
    ratio <- predict(fit, new, TRUE)$se.fit / predict(there, new, TRUE)$se.fit
    cat(sprintf(
      "%s: %d nodes, %.0f s; lost %.2f; se.fit 98 %% within %.0f %%, worst %.0f %%\n", name,
      fit$model$mesh$n, time, exact$loglik - there$loglik,
      100 * stats::quantile(abs(ratio - 1), 0.98), 100 * max(abs(ratio - 1))
    ))
  }
}

# One log-likelihood at 100 stations, each in a process of its own.
growth <- function() {
  one <- function(times) {
    library(fracspde)
    rows <- merge(data.frame(x = stats::runif(100), y = stats::runif(100)), list(day = 1:times))
    rows$z <- stats::rnorm(nrow(rows))
    model <- rspde.matern(nu = 0.7, range = 0.3, sigma = 1, time = ~day, rho = 0.5)
    time <- system.time(rspde.fit(z ~ 1, rows, ~ x + y, model, sigma.e = 0.3))[["elapsed"]]
    paste(times, "times:", time, "s,", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
  }
  for (times in c(100, 1000, 4000)) cat(callr::r(one, list(times)), "\n")
}

do.call(match.arg(given[1], c("cod", "piemonte", "coverage", "mesh", "growth")), as.list(given[-1]))
