# Simulates the data sets `trawl` and `trawl_grid`. Run from the package's root, with it installed.
library(fracspde)
set.seed(1)
years <- c(2015, 2016, 2018, 2020, 2022)
count <- 750
tows <- data.frame(x = runif(count, 0, 100), y = runif(count, 0, 100), year = years)
tows$swept <- runif(count, 0.02, 0.06)
grid <- expand.grid(x = seq(2, 98, by = 4), y = seq(2, 98, by = 4), year = years, swept = 1)

all <- rbind(tows, grid)
all$depth <- 1 + all$x / 50 + sin(all$y / 15) / 3
mesh <- rspde.lattice(seq(-40, 140, by = 4), seq(-40, 140, by = 4))
truth <- rspde.matern(mesh, nu = 1, range = 40, sigma = 1, time = ~year, rho = 0.8)
fields <- simulate(truth, 2, loc = all[c("x", "y")], time = all$year, subgrid = TRUE)
chance <- plogis(2 - 0.8 * all$depth + 1.2 * fields[, 1])
amount <- all$swept * exp(6 - 0.1 * (all$year - 2015) + 0.7 * fields[, 2])

towed <- seq_len(count)
trawl <- cbind(all[towed, ], catch = rbinom(count, 1, chance) * rgamma(count, 3, 3 / amount[towed]))
trawl_grid <- cbind(all, density = chance * amount)[-towed, ]
rownames(trawl) <- rownames(trawl_grid) <- NULL
save(trawl, file = "data/trawl.rda", compress = "xz")
save(trawl_grid, file = "data/trawl_grid.rda", compress = "xz")
