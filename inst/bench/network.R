# Fields on networks, beside SSN2 and at scale.
#
#   Rscript inst/bench/network.R DATA_FOLDER [CASES]
#
# The folder holds pems.rds. `CASES` are among traffic, river and growth.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE, warn = 1)
words <- commandArgs(TRUE)

traffic <- function() {
  pems <- readRDS(file.path(words[1], "pems.rds"))
  roads <- rspde.network(pems$roads)
  best <- function(fit) min(replicate(3, shared$seconds(suppressWarnings(fit()))))
  cat(
    sprintf("rainfall: %.2f s\n", best(function() rspde.fit(z ~ elev, shared$rainfall(), ~ x + y)))
  )
  for (nu in list(0.5, 1.5, NULL)) {
    fit <- function() rspde.fit(speed ~ 1, pems$sensors, model = rspde.matern(roads, nu = nu))
    found <- suppressWarnings(fit())
    cat(sprintf(
      "nu %.2f: %.2f s, log-likelihood %.3f, kappa %.4f, noise %.3f, %d nodes\n", found$model$nu,
      best(fit), logLik(found), found$model$kappa, sigma(found), found$model$mesh$n
    ))
  }
}

# SSN2's fit with its search started at the estimates of ours.
restarted <- function(peer, fit) {
  values <- stats::coef(fit, type = "field")
  start <- function(make, i) {
    make("exponential", values[[paste0("sigma.", i)]]^2, values[[paste0("range.", i)]] / 2)
  }
  SSN2::ssn_lm(stats::formula(peer), peer$ssn.object,
    additive = "afvArea", estmethod = peer$estmethod,
    tailup_initial = start(SSN2::tailup_initial, 1),
    taildown_initial = start(SSN2::taildown_initial, 2),
    euclid_initial = start(SSN2::euclid_initial, 3),
    nugget_initial = SSN2::nugget_initial("nugget", stats::sigma(fit)^2)
  )
}

river <- function() {
  if (!requireNamespace("SSN2", quietly = TRUE)) {
    return(cat("SSN2 is not installed.\n"))
  }
  SSN2::copy_lsn_to_temp()
  fork <- suppressMessages(SSN2::ssn_import(file.path(tempdir(), "MiddleFork04.ssn")))
  SSN2::ssn_create_distmat(fork, overwrite = TRUE)
  streams <- rspde.network(fork$edges, flow = "h2oAreaKm2")
  model <- rspde.matern(streams, direction = "up") + rspde.matern(streams, direction = "down") +
    rspde.matern(nu = 0.5)
  for (formula in c(Summer_mn ~ ELEV_DEM + AREAWTMAP, Summer_mn ~ ELEV_DEM, Summer_mn ~ 1)) {
    for (method in c("ml", "reml")) {
      theirs <- shared$seconds(peer <- SSN2::ssn_lm(formula, fork,
        tailup_type = "exponential", taildown_type = "exponential", euclid_type = "exponential",
        additive = "afvArea", estmethod = method
      ))
      ours <- shared$seconds(
        fit <- suppressWarnings(
          rspde.fit(formula, fork$obs, model = model, REML = method == "reml")
        )
      )
      cat(sprintf(
        "%s, %s: %.3f in %.1f s; SSN2 %.3f in %.1f s, and %.3f from our estimates\n",
        deparse(formula), method, logLik(fit), ours, logLik(peer), theirs,
        logLik(restarted(peer, fit))
      ))
    }
  }
}

# A grid of bent streets with about this many `edges`, and half as many sites of a field on it.
streets <- function(edges) {
  side <- round(sqrt(edges / 2))
  crossings <- as.matrix(expand.grid(0:side, 0:side)) + stats::runif(2 * (side + 1)^2, -0.3, 0.3)
  number <- matrix(seq_len(nrow(crossings)), side + 1)
  from <- c(number[-1, ], number[, -1])
  to <- c(number[-side - 1, ], number[, -side - 1])
  lines <- sf::st_sfc(Map(function(a, b) sf::st_linestring(crossings[c(a, b), ]), from, to))
  at <- sample(length(from), edges / 2, replace = TRUE)
  share <- stats::runif(edges / 2)
  loc <- crossings[from[at], ] * share + crossings[to[at], ] * (1 - share)
  model <- rspde.matern(rspde.network(lines, max.edge = 0.2), nu = 0.8, range = 8, sigma = 1)
  z <- stats::simulate(model, loc = loc, subgrid = TRUE)[, 1] + stats::rnorm(edges / 2, sd = 0.2)
  list(lines = lines, data = data.frame(x = loc[, 1], y = loc[, 2], z = z))
}

# Each fit has a process of its own, for its memory.
growth <- function() {
  measure <- function(case, shared) {
    loadNamespace("sf")
    joining <- shared$seconds(roads <- fracspde::rspde.network(case$lines))
    time <- shared$seconds(
      fit <- fracspde::rspde.fit(z ~ 1, case$data, ~ x + y, fracspde::rspde.matern(roads))
    )
    c(
      joining = joining, seconds = time, GB = shared$peak_memory(), nodes = fit$model$mesh$n,
      stats::coef(fit, type = "field"), fit$check
    )
  }
  for (edges in c(1e3, 1e4, 1e5)) {
    print(signif(c(edges = edges, callr::r(measure, list(streets(edges), shared))), 3))
  }
}

for (name in strsplit(c(words[-1], "traffic,river,growth")[1], ",")[[1]]) {
  cat("==", name, "\n")
  set.seed(1)
  switch(name, traffic = traffic(), river = river(), growth = growth())
}
