# Networks, and the covariances on them without elements.

wkt_lines <- function(...) sf::st_as_sfc(paste0("LINESTRING (", c(...), ")"))

ring <- function(centre, radius) {
  turns <- c(0:399 / 200, 0)
  paste(centre[1] - radius * cospi(turns), centre[2] + radius * sinpi(turns), collapse = ", ")
}

# Some `lines` with the vertices `from` and `to` that each joins.
small_networks <- function() {
  list(
    line = list(lines = wkt_lines("0 0, 3 0"), from = 1, to = 2),
    circle = list(lines = wkt_lines(ring(c(0, 0), 0.6)), from = 1, to = 1),
    star = list(
      lines = wkt_lines("0 0, 1 0", "0 0, -1 1", "0 -2, 0 0"), from = c(1, 1, 4), to = c(2, 3, 1)
    ),
    lollipop = list(lines = wkt_lines("0 0, 1 0", ring(c(1.4, 0), 0.4)), from = 1:2, to = c(2, 2))
  )
}

# Random places on such a network: the `line`, the distance `along` it, `x` and `y`.
places_along <- function(case, count, seed = 1) {
  lengths <- as.numeric(sf::st_length(case$lines))
  shares <- scatter(count, seed = seed)
  line <- findInterval(shares[, 1], cumsum(c(0, lengths)) / sum(lengths))
  of_place <- function(line, share) {
    sf::st_coordinates(sf::st_line_sample(case$lines[line], sample = share))[1:2]
  }
  xy <- mapply(of_place, line, shares[, 2])
  data.frame(line = line, along = shares[, 2] * lengths[line], x = xy[1, ], y = xy[2, ])
}

# The resolvent of the Laplacian at `-k^2` between some places, each of which is made a vertex.
dense_resolvent <- function(case, places, k) {
  count <- nrow(places)
  lengths <- as.numeric(sf::st_length(case$lines))
  Q <- diag(0 * k, count + max(case$from, case$to))
  for (line in seq_along(lengths)) {
    own <- which(places$line == line)
    own <- own[order(places$along[own])]
    nodes <- c(count + case$from[line], own, count + case$to[line])
    decays <- exp(-k * diff(c(0, places$along[own], lengths[line])))
    for (at in seq_along(decays)) {
      pair <- nodes[at + 0:1]
      Q[pair, pair] <- Q[pair, pair] +
        k * (diag(1 + decays[at]^2, 2) - 2 * decays[at] * (1 - diag(2))) / (1 - decays[at]^2)
    }
  }
  solve(Q)[seq_len(count), seq_len(count)]
}

# The Whittle-Matern covariance for `nu` up to 1.5, as an integral of squared resolvents.
network_covariance <- function(case, places, nu, range, sigma = 1) {
  kappa <- sqrt(8 * nu) / range
  alpha <- nu + 1 / 2
  squared <- function(t) {
    step <- 1e-6 * (kappa^2 + t)
    -Im(dense_resolvent(case, places, sqrt(complex(real = kappa^2 + t, imaginary = step)))) / step
  }
  power <- if (alpha == 1) {
    dense_resolvent(case, places, kappa)
  } else if (alpha == 2) {
    squared(0)
  } else {
    nodes <- kappa^2 * exp(seq(-12 / (2 - alpha), 12 / nu, by = 1))
    Reduce(`+`, lapply(nodes, function(t) t^(2 - alpha) * squared(t))) / beta(2 - alpha, alpha)
  }
  power * (sigma * kappa^nu / exp(log_normaliser(nu, 1)))^2
}

# A river whose lines are straight, each with the one `below` it and its catchment `area`.
small_river <- function() {
  lines <- wkt_lines("0 1, 0 0", "-1 2, 0 1", "1 3, 0 1", "0.5 4, 1 3", "2 4, 1 3", "4 2, 4 0")
  list(lines = lines, below = c(NA, 1, 1, 3, 3, NA), area = c(12, 3, 8, 5, 1, 2))
}

# The exponential correlation of a tail-up or tail-down field, by its definition.
river_correlation <- function(river, places, range, direction) {
  lengths <- as.numeric(sf::st_length(river$lines))
  course <- function(line) if (is.na(line)) integer() else c(line, course(river$below[line]))
  share <- river$area / stats::ave(
    river$area, paste(river$below, is.na(river$below) * 1:6), FUN = sum
  )
  of_pair <- function(a, b) {
    paths <- lapply(places$line[c(a, b)], course)
    common <- intersect(paths[[1]], paths[[2]])
    apart <- setdiff(unlist(paths), common)
    height <- vapply(paths, function(path) sum(lengths[path]), 0) - places$along[c(a, b)]
    flows <- length(common) == min(lengths(paths))
    distance <- if (flows) abs(diff(height)) else sum(height) - 2 * sum(lengths[common])
    weight <- if (direction == "up") flows * sqrt(prod(share[apart])) else length(common) > 0
    weight * exp(-2 * distance / range)
  }
  outer(seq_len(nrow(places)), seq_len(nrow(places)), Vectorize(of_pair))
}

# A grid of streets, with some of its crossings as the ends of its lines.
street_grid <- function(count) {
  at <- expand.grid(a = seq_len(count) - 1, b = 0:count)
  wkt_lines(
    sprintf("%d %d, %d %d", at$a, at$b, at$a + 1, at$b),
    sprintf("%d %d, %d %d", at$b, at$a, at$b, at$a + 1)
  )
}

# The maximum over the intercept of the likelihood of `z`, and kriging at the other rows of `K`.
dense_fit <- function(z, K, sigma.e) {
  seen <- seq_along(z)
  inverse <- solve(K[seen, seen] + diag(sigma.e^2, length(z)))
  mean <- sum(inverse %*% z) / sum(inverse)
  weights <- K[-seen, seen, drop = FALSE] %*% inverse
  variances <- diag(K)[-seen] - rowSums(weights * K[-seen, seen]) +
    (1 - rowSums(weights))^2 / sum(inverse)
  list(
    loglik = dense_loglik(z - mean, solve(inverse)), fit = drop(mean + weights %*% (z - mean)),
    se = sqrt(variances)
  )
}

dense_draw <- function(K, sigma.e, seed = 3) {
  drop(crossprod(chol(K + diag(sigma.e^2, nrow(K))), noise(nrow(K), seed)))
}
