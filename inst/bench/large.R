# A default fit to many scattered sites of an exact Matérn field, with range 0.1, sigma 1 and noise
# 0.2 on the unit square.
#
#   Rscript inst/bench/large.R [SITES] [NU]
#
# The field is drawn by circulant embedding on a grid of 4000² cells, in a process of its own so
# that the peak memory is the fit's. The sites are a random sample of those cells.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE)
given <- as.numeric(commandArgs(TRUE))

draw_sites <- function(count, nu, matern) {
  cells <- 4000
  period <- 6000
  lags <- 0:(period / 2) / cells
  logs <- seq(log(1e-4), log(2), length.out = 4000)
  quarter <- outer(lags^2, lags^2, `+`)
  quarter[] <- c(1, stats::splinefun(logs, matern(exp(logs), nu, 0.1))(log(quarter[-1]) / 2))
  folded <- pmin(seq_len(period) - 1, period + 1 - seq_len(period)) + 1
  spectrum <- pmax(Re(stats::fft(quarter[folded, folded])), 0)
  set.seed(round(10 * nu))
  white <- complex(real = stats::rnorm(period^2), imaginary = stats::rnorm(period^2))
  field <- Re(stats::fft(sqrt(spectrum) / period * white)[seq_len(cells), seq_len(cells)])
  at <- sample(cells^2, 1e6)
  sites <- data.frame(x = (at - 1) %% cells, y = (at - 1) %/% cells) / cells
  cbind(sites, z = field[at] + stats::rnorm(1e6, sd = 0.2))[seq_len(count), ]
}

data <- callr::r(draw_sites, list(min(c(given, 2e5)[1], 1e6), c(given[-1], 0.7)[1], shared$matern))
seconds <- system.time(fit <- rspde.fit(z ~ 1, data, loc = ~ x + y))[["elapsed"]]
print(summary(fit))
cat("Seconds:", round(seconds), "\n")
if (file.exists("/proc/self/status")) {
  cat(grep("VmHWM", readLines("/proc/self/status"), value = TRUE), "\n")
}
