# Draws the README's picture. Run from the package's root, with fracspde and fields installed.
library(fracspde)

data("NorthAmericanRainfall", package = "fields")
rain <- with(NorthAmericanRainfall, data.frame(x = x.s[, 1], y = x.s[, 2], precip, elevation))
fit <- rspde.fit(log(precip) ~ elevation, data = rain, loc = ~ x + y)

png("man/figures/README-rainfall.png", width = 900, height = 380, res = 96)
plot(fit)
invisible(dev.off())
