# Saves small objects with the values that they give, so that tests show that later versions can
# still use them. Run from the package's root, and only when an object's format version changes;
# the files of earlier formats stay.
library(fracspde)

set.seed(1)
d <- data.frame(x = runif(40), y = runif(40), gear = c("net", "trap"))
d$z <- sin(4 * d$x) + cos(5 * d$y) + rnorm(40, sd = 0.2)
mesh <- rspde.lattice(0:8 / 8, 0:8 / 8)
model <- rspde.matern(mesh, nu = 0.7, range = 0.4, sigma = 1)
objects <- list(
  data = d, mesh = mesh, model = model, sum = model + update(model, nu = 2, sigma = 0.5),
  fit = rspde.fit(z ~ gear, d, loc = ~ x + y, model = rspde.matern(mesh, nu = 1))
)
d$count <- rpois(40, exp(1 + d$z))
objects$counts <- rspde.fit(count ~ 1, d, ~ x + y, model, family = poisson())
uneven <- rspde.matern(rspde.mesh(d[1:2], max.edge = 0.4, offset = 0.3), nu = 0.3, range = 0.8)
objects$rough <- rspde.fit(z ~ 1, d, ~ x + y, uneven, sigma.e = 0.2)
d$boat <- gl(5, 1, 40)
d$z <- d$z + c(-1, 0.5, 0, 1, -0.3)[d$boat] * (1 + d$x)
coarse <- rspde.lattice(0:4 / 4, 0:4 / 4)
both <- model + rspde.matern(coarse, sigma = 0.3, by = ~y, share = c("nu", "range"))
objects$terms <- rspde.fit(z ~ s(x, k = 4) + (1 + x | boat), d, ~ x + y, both, sigma.e = 0.2)
objects$fieldless <- rspde.fit(count ~ s(y, k = 4) + (1 | boat), d, NULL, NULL, poisson())
objects$exact <- rspde.fit(count ~ 1, d, ~ x + y, rspde.matern(nu = 0.5), poisson())
objects$quadratic <- update(objects$exact, control = list(engine = "mesh"))
d$day <- as.Date("2021-03-01") + c(0, 1, 3, 4)
walk <- update(model, time = ~day, dynamics = "rw")
objects$timed <- rspde.fit(z ~ 1, d, ~ x + y, walk + rspde.matern(
  sigma = 0.5, time = ~day, share = c("nu", "range")
), sigma.e = 0.2)
d$catch <- (d$count > 2) * exp(d$z / 2)
objects$delta <- rspde.fit(catch ~ 1, d, ~ x + y, rspde.matern(nu = 0.5, range = 0.5, sigma = 0.5),
  family = rspde.delta(rspde.lognormal(), "poisson")
)
many <- data.frame(x = runif(200), y = runif(200))
many$z <- sin(30 * many$x) * cos(30 * many$y) + rnorm(200, sd = 0.2)
objects$tiled <- rspde.fit(z ~ 1, many, ~ x + y, rspde.matern(nu = 1.5), control = list(tiles = 2))
lasting <- rspde.matern(nu = 0.5, range = 0.5, sigma = 0.5)
objects$inducing <- rspde.fit(count ~ 1, d, ~ x + y, family = poisson(),
  model = lasting + rspde.matern(nu = 1, range = 0.5, time = ~day, rho = 0.5),
  control = list(engine = "vecchia")
)
utils::assignInNamespace("dense_points", 0, "fracspde")
objects$conditioned <- update(objects$inducing, model = lasting)
stopifnot(attr(objects$conditioned$form, "size")$conditioned)
visits <- merge(d[1:12, c("x", "y")], data.frame(day = as.Date("2021-03-01") + 0:6))
visits[c("x", "count")] <- list(visits$x + rnorm(84, sd = 0.002), rpois(84, d$count[1:12] + 1))
objects$stepwise <- update(objects$inducing, data = visits)
objects$anchored <- update(objects$stepwise, control = list(engine = "mesh"))
stopifnot(any(attr(objects$stepwise$form, "size")$sites > 0))
stopifnot(objects$anchored$model$mesh$made.for$anchored)
objects$joint <- rspde.fit(list(z = z ~ ar1(day), count = count ~ 1), d, ~ x + y,
  rspde.matern(nu = 0.5, range = 0.5), list(z = gaussian(), count = rspde.zeroinflated()),
  dispersion = list(z = ~gear)
)
plots <- sf::st_buffer(sf::st_as_sf(d[1:15, ], coords = c("x", "y")), 0:14 / 100 + 0.01, 1)
objects$areal <- rspde.fit(z ~ 1, plots, model = rspde.matern(nu = 0.5, range = 0.5), sigma.e = 0.2)
slope <- stars::st_as_stars(cbind(expand.grid(x = c(1, 3) / 4, y = c(1, 3) / 4), slope = 1:4))
objects$pattern <- rspde.lgcp(~slope, d[c("x", "y")], cbind(c(0, 1, 1, 0), c(0, 0, 1, 1)), slope,
  model = rspde.matern(nu = 0.5, range = 0.5, sigma = 0.5), control = list(cell = 0.2)
)
lines <- sf::st_as_sfc(
  sprintf("LINESTRING (%s)", c("0 1, 0.5 0.5", "1 1, 0.5 0.5", "0.5 0.5, 0.5 0"))
)
river <- rspde.network(lines, flow = 1:3, max.edge = 0.05, reach = 1)
objects$network <- rspde.fit(z ~ 1, d, ~ x + y, sigma.e = 0.5,
  rspde.matern(river, nu = 1, range = 1, prior = rspde.prior(sigma = c(1, 0.1))) +
    rspde.matern(river, range = 1, direction = "up", prior = rspde.prior(sigma = c(1, 0.1)))
)

source("tests/testthat/helper-stored.R")
dir.create("tests/testthat/fixtures", showWarnings = FALSE)
saveRDS(
  list(objects = objects, values = stored_values(objects)),
  sprintf("tests/testthat/fixtures/format-%d.rds", objects$fit$format),
  compress = "xz"
)
