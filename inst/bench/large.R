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

data <- shared$scattered_sites(c(given, 2e5)[1], c(given[-1], 0.7)[1])
time <- shared$seconds(fit <- rspde.fit(z ~ 1, data, loc = ~ x + y))
print(summary(fit))
cat(sprintf("%.0f s; peak memory %.2f GB\n", time, shared$peak_memory()))
