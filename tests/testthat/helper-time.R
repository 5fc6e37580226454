# The covariance between times, from its definition.
time_factor <- function(dynamics, a, b, rho = NULL, first = min(a, b)) {
  switch(dynamics,
    ar1 = rho^abs(outer(a, b, `-`)),
    iid = outer(a, b, `==`) + 0,
    rw = 1 + outer(a, b, pmin) - first
  )
}

# Twelve stations in six uneven years, with gaps, of an autoregressive field.
monitoring <- function(seed = 1, stations = 12, years = c(1, 2, 3, 5, 8, 9)) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(stations), y = runif(stations))
    d <- merge(d, data.frame(year = 2000 + years))
    d <- d[sort(sample(nrow(d), 0.9 * nrow(d))), ]
    root <- chol(exact_matern(as.matrix(dist(d[1:2])), 1, 0.6, 1) * 0.7^as.matrix(dist(d$year)))
    d$depth <- rnorm(nrow(d))
    d$eta <- 0.5 * d$depth + drop(rnorm(nrow(d)) %*% root)
    d$z <- 1 + d$eta + rnorm(nrow(d), sd = 0.3)
    `rownames<-`(d, NULL)
  })
}

# Scattered tows in four years, with catches and counts that are often zero.
tows <- function(seed = 1, count = 240) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(count), y = runif(count), year = rep_len(c(1, 2, 4, 5), count))
    d[c("depth", "effort", "boat")] <- list(rnorm(count), runif(count, 0.5, 2), gl(7, 1, count))
    root <- chol(exact_matern(as.matrix(dist(d[1:2])), 1.5, 0.5, 1) * 0.8^as.matrix(dist(d$year)))
    fields <- crossprod(root, matrix(rnorm(2 * count), count))
    caught <- runif(count) < plogis(0.5 + 0.8 * d$depth + 1.3 * fields[, 1])
    mean <- d$effort * exp(1 - 0.4 * d$depth + 0.7 * fields[, 2])
    d$catch <- caught * rgamma(count, 3, 3 / mean)
    d$count <- caught * qnbinom(runif(count, dnbinom(0, 2, mu = mean), 1), 2, mu = mean)
    d
  })
}

# The exact covariance of a fitted field between rows with `x` and `y`, at one time.
field_matern <- function(field, rows) {
  exact_matern(as.matrix(dist(rows[c("x", "y")])), field$nu, field$range, field$sigma)
}
