# How the time and the memory of default fits grow with the rows.
#
#   Rscript inst/bench/growth.R [MODELS] [ROWS] [THREADS]
#
# `MODELS` is a comma-separated choice of the names below, and `ROWS` such a list of numbers. The
# sites are uniform on the unit square, and new at each of 50 times. Each fit has its own process.

here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
given <- commandArgs(TRUE)

# A Matérn field of unit variance, as a sum of waves whose amplitudes are AR(1) in time.
waves <- function(rows, nu, range, rho = 1, count = 1000) {
  frequencies <- matrix(stats::rnorm(2 * count), 2) * sqrt(8 * nu) / range
  frequencies <- frequencies / rep(sqrt(stats::rchisq(count, 2 * nu)), each = 2)
  fresh <- function() complex(real = stats::rnorm(count), imaginary = stats::rnorm(count))
  amplitudes <- fresh()
  field <- numeric(nrow(rows))
  for (at in split(seq_len(nrow(rows)), rows$time)) {
    phases <- cbind(rows$x[at], rows$y[at]) %*% frequencies
    field[at] <- cos(phases + rep(Arg(amplitudes), each = length(at))) %*% Mod(amplitudes)
    amplitudes <- rho * amplitudes + sqrt(1 - rho^2) * fresh()
  }
  field / sqrt(count)
}

noisy <- function(field) field + stats::rnorm(length(field), sd = 0.2)
counted <- function(field) stats::rpois(length(field), exp(field))
models <- list(
  field = list(draw = function(d) noisy(waves(d, 0.7, 0.1)), model = quote(rspde.matern())),
  sum = list(
    draw = function(d) noisy(waves(d, 0.5, 0.03) / 2 + waves(d, 1.5, 0.3)),
    model = quote(rspde.matern(nu = 0.5) + rspde.matern(nu = 1.5))
  ),
  time = list(
    draw = function(d) noisy(waves(d, 0.7, 0.2, 0.7)), model = quote(rspde.matern(time = ~time))
  ),
  counts = list(
    draw = function(d) counted(waves(d, 0.7, 0.1)), model = quote(rspde.matern()),
    family = stats::poisson()
  ),
  counts.in.time = list(
    draw = function(d) counted(waves(d, 0.7, 0.2, 0.7)), model = quote(rspde.matern(time = ~time)),
    family = stats::poisson()
  )
)

measure <- function(rows, model, family, threads, shared) {
  library(fracspde)
  options(fracspde.threads = threads, fracspde.progress = FALSE, warn = 1)
  time <- shared$seconds(fit <- rspde.fit(z ~ 1, rows, ~ x + y, eval(model), family))
  estimates <- signif(utils::head(coef(fit, type = "field"), 3), 3)
  cat(sprintf(
    "%8d rows: %6.1f s, %.2f GB, %s %s; %s\n", nrow(rows), time, shared$peak_memory(), fit$form,
    max(attr(fit$form, "size")$points, attr(fit$form, "neighbours"), 0), toString(estimates)
  ))
}

chosen <- function(at, all) if (is.na(given[at])) all else strsplit(given[at], ",")[[1]]
for (name in chosen(1, names(models))) {
  cat(name, "\n")
  for (count in as.numeric(chosen(2, c(2e3, 2e4, 2e5)))) {
    set.seed(1)
    rows <- data.frame(x = stats::runif(count), y = stats::runif(count), time = 1:50)
    rows$z <- models[[name]]$draw(rows)
    family <- c(list(models[[name]]$family), list(stats::gaussian()))
    arguments <- list(rows, models[[name]]$model, Find(is.list, family), as.integer(chosen(3, 2)))
    callr::r(measure, c(arguments, shared), show = TRUE, stderr = "2>&1")
  }
}
