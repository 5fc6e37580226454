# The figures of docs/accuracy.md on how near the engines come to the exact field.
#
#   Rscript inst/bench/engines.R [parts] [DATA_FOLDER]
#
# `parts` is a comma-separated choice of real, simulated, counts, uneven, glacier and houses; by
# default all. The house prices need the folder. The reference is the exact engine, which the tests
# compare with dense calculations.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(width = 160, fracspde.progress = FALSE)
arguments <- commandArgs(TRUE)

show <- function(title, table) {
  cat("\n", title, "\n", sep = "")
  print(signif(table, 3))
}

timed_fit <- function(data, engine, formula = NULL, ...) {
  coordinates <- intersect(c("x", "y", "depth"), names(data))
  covariates <- setdiff(names(data), c(coordinates, "z"))
  if (is.null(formula)) formula <- stats::reformulate(c("1", covariates), "z")
  seconds <- system.time(fit <- suppressWarnings({
    rspde.fit(formula, data, loc = coordinates, control = list(engine = engine), ...)
  }))
  replace(fit, "seconds", seconds[["elapsed"]])
}

# The exact fit at the parameters of another.
exact_at <- function(fit, data) {
  field <- fit$model
  model <- rspde.matern(nu = field$nu, range = field$range, sigma = field$sigma, H = field$H)
  timed_fit(data, "exact", fit$formula, model = model, sigma.e = fit$sigma.e, family = fit$family)
}

# The sites, points a twentieth of the way to their nearest neighbours, and points half way.
probes <- function(data) {
  coordinates <- intersect(c("x", "y", "depth"), names(data))
  distance <- as.matrix(stats::dist(data[coordinates]))
  steps <- data[apply(replace(distance, distance == 0, Inf), 1, which.min), coordinates] -
    data[coordinates]
  moved <- function(share) replace(data, coordinates, data[coordinates] + share * steps)
  do.call(rbind, lapply(c(0, 0.05, 0.5), moved))
}

# How far the standard errors of a fit are from exact ones at its parameters, in per cent.
standard_errors <- function(fit, exact, new) {
  ratio <- predict(fit, new, se.fit = TRUE)$se.fit / predict(exact, new, se.fit = TRUE)$se.fit
  off <- 100 * (pmax(ratio, 1 / ratio) - 1)
  c("se, 98 %" = stats::quantile(off, 0.98, names = FALSE), "se, worst" = max(off))
}

crps <- function(fit, test) shared$scores(test$z, shared$forecast(fit, test))[["CRPS"]]

real <- function() {
  of_data <- function(data) {
    held <- seq_len(nrow(data)) %% 5 == 0
    train <- data[!held, ]
    fits <- lapply(c(exact = "exact", mesh = "mesh"), timed_fit, data = train)
    same <- exact_at(fits$mesh, train)
    c(
      sites = nrow(train), nodes = fits$mesh$model$mesh$n, nu = fits$mesh$model$nu,
      "exact nu" = fits$exact$model$nu, lost = fits$exact$loglik - same$loglik,
      "CRPS, %" = 100 * (crps(fits$mesh, data[held, ]) / crps(fits$exact, data[held, ]) - 1),
      standard_errors(fits$mesh, same, rbind(probes(train), data[held, ])),
      seconds = fits$mesh$seconds, "exact seconds" = fits$exact$seconds
    )
  }
  show("The mesh on real data, every fifth row held out", t(sapply(shared$real_data(), of_data)))
}

draw_field <- function(loc, nu, range) {
  covariance <- shared$matern(as.matrix(stats::dist(loc)), nu, range)
  drop(crossprod(chol(covariance + diag(1e-10, nrow(loc))), stats::rnorm(nrow(loc))))
}

scattered <- function(n) data.frame(x = stats::runif(n), y = stats::runif(n))

simulated <- function() {
  one <- function(nu) {
    data <- scattered(500)
    data$z <- draw_field(data, nu, 0.3) + stats::rnorm(500, sd = 0.2)
    fits <- lapply(c(mesh = "mesh", exact = "exact"), timed_fit, data = data)
    covers <- function(fit) isTRUE(prod(confint(fit, "nu", type = "field") - nu) < 0)
    c(
      covered = sapply(fits, covers), nu = sapply(fits, function(fit) fit$model$nu),
      sigma.e = sapply(fits, sigma), lost = fits$exact$loglik - exact_at(fits$mesh, data)$loglik
    )
  }
  smoothness <- c("0.3" = 0.3, "0.5" = 0.5, "1.2" = 1.2, "2.5" = 2.5)
  found <- sapply(smoothness, function(nu) rowMeans(replicate(50, one(nu))))
  show("Means over 50 data sets for each nu (500 sites, range 0.3, sigma 1, sigma.e 0.2)", t(found))
}

counts <- function() {
  data <- scattered(400)
  data$z <- stats::rpois(400, 1e5 * exp(0.3 * draw_field(data, 0.8, 0.3)))
  fit <- timed_fit(data, "mesh", family = stats::poisson())
  at_sites <- predict(fit, se.fit = TRUE)$se.fit * sqrt(data$z)
  show("The mesh on counts near 100,000", c(
    standard_errors(fit, exact_at(fit, data), probes(data)), "se times root count" = range(at_sites)
  ))
}

uneven <- function() {
  along <- rep(seq(0, 1, length.out = 80), 4)
  holes <- 1000 * scattered(30)[rep(1:30, each = 10), ]
  designs <- list(
    scattered = scattered(320),
    tracks = data.frame(x = along, y = rep(1:4 / 5, each = 80) + 0.05 * along),
    "a mistyped row" = data.frame(t(t(1000 * scattered(320)) + c(5e5, 5e6))) * (1:320 != 7),
    boreholes = cbind(holes, depth = stats::runif(300, 0, 20))
  )
  units <- list(1, 1, 1000, c(1000, 1000, 20))
  of_design <- function(data, unit) {
    data$z <- draw_field(t(t(data) / unit), 0.8, 0.4) + stats::rnorm(nrow(data), sd = 0.1)
    model <- rspde.matern(H = if (length(unit) == 3) "estimate")
    fits <- suppressMessages(lapply(c("auto", "mesh"), timed_fit, data = data, model = model))
    same <- suppressMessages(exact_at(fits[[2]], data))
    c(
      nu = fits[[1]]$model$nu, seconds = fits[[1]]$seconds, "mesh seconds" = fits[[2]]$seconds,
      nodes = fits[[2]]$model$mesh$n, lost = fits[[1]]$loglik - same$loglik,
      standard_errors(fits[[2]], same, probes(data[-7, ]))
    )
  }
  show("Uneven designs: the default fit, and the mesh", t(mapply(of_design, designs, units)))
}

glacier <- function() {
  data <- shared$glacier()
  held <- seq_len(nrow(data)) %% 5 == 0
  of_engine <- function(engine) {
    fit <- timed_fit(data[!held, ], engine)
    c(
      exact = fit$engine == "exact", nodes = fit$model$mesh$n, nu = fit$model$nu,
      CRPS = crps(fit, data[held, ]), seconds = fit$seconds, warnings = length(fit$concerns)
    )
  }
  show("All of glacier", t(sapply(c("auto", "mesh"), of_engine)))
}

houses <- function() {
  if (length(arguments) < 2) {
    return(cat("\nThe house prices need a data folder.\n"))
  }
  data <- readRDS(file.path(arguments[2], "house-prices.rds"))
  fit <- timed_fit(data$train, "auto", z ~ 0, model = rspde.matern(nu = 1.5))
  found <- shared$forecast(fit, data$test)
  gap <- data$test$exact.variance + (found$mean - data$test$exact.mean)^2
  distance <- (log(found$sd^2 / data$test$exact.variance) + gap / found$sd^2 - 1) / 2
  show("House prices", c(
    neighbours = attr(fit$form, "neighbours"), KL = mean(distance), seconds = fit$seconds
  ))
}

parts <- c("real", "simulated", "counts", "uneven", "glacier", "houses")
if (length(arguments) > 0) parts <- strsplit(arguments[1], ",")[[1]]
for (part in parts) {
  set.seed(1)
  do.call(part, list())
}
