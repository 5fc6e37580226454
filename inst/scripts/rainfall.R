# Fits summer rainfall in North America (from the package fields), scores the fit on every fifth
# station, and draws the prediction and its standard error.
# Usage: Rscript rainfall.R [maps.png]
library(fracspde)
file <- c(commandArgs(trailingOnly = TRUE), "rainfall.png")[1]

data("NorthAmericanRainfall", package = "fields")
stations <- NorthAmericanRainfall
rain <- data.frame(
  x = stations$x.s[, 1], y = stations$x.s[, 2],
  z = log(stations$precip), elev = stations$elevation / 1000
)
held_out <- seq_len(nrow(rain)) %% 5 == 0

# So few stations would get the exact engine; this shows the rational SPDE.
fit <- rspde.fit(z ~ elev, rain[!held_out, ], loc = ~ x + y, control = list(engine = "mesh"))
print(summary(fit))

predicted <- predict(fit, rain[held_out, ], se.fit = TRUE)
error <- rain$z[held_out] - predicted$fit
spread <- sqrt(predicted$se.fit^2 + sigma(fit)^2)
score <- error / spread
crps <- spread * (score * (2 * pnorm(score) - 1) + 2 * dnorm(score) - 1 / sqrt(pi))
cat(sprintf(
  "\nOn %d held-out stations: RMSE %.3f, CRPS %.4f, coverage of 95 %% intervals %.1f %%\n",
  sum(held_out), sqrt(mean(error^2)), mean(crps), 100 * mean(abs(score) < qnorm(0.975))
))

# Elevation is known at the stations only, so the maps are for sea level. They leave out the cells
# that are far from every station.
axes <- lapply(rain[c("x", "y")], function(values) seq(min(values), max(values), length.out = 200))
grid <- expand.grid(x = axes$x, y = axes$y, elev = 0)
nearest <- function(x, y) sqrt(min((rain$x - x)^2 + (rain$y - y)^2))
shown <- mapply(nearest, grid$x, grid$y) < 0.04 * diff(range(rain$x))
mapped <- predict(fit, grid[shown, ], se.fit = TRUE)

draw <- function(values, title, palette) {
  cells <- matrix(NA_real_, length(axes$x), length(axes$y))
  cells[shown] <- values
  fields::image.plot(
    axes$x, axes$y, cells,
    col = hcl.colors(64, palette, rev = TRUE), asp = 1, main = title, xlab = "x", ylab = "y"
  )
  points(rain[!held_out, c("x", "y")], pch = ".")
}
png(file, width = 1800, height = 750, res = 130)
par(mfrow = c(1, 2), oma = c(0, 0, 0, 1))
draw(mapped$fit, "Log summer rainfall at sea level", "YlGnBu")
draw(mapped$se.fit, "Standard error", "YlOrRd")
invisible(dev.off())
cat("The maps are in ", file, "\n", sep = "")
