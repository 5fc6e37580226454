# Pictures of what a fit has left in its residuals, in space and in time.

# A QQ plot, and where there are places or times a map and the correlograms.
residual_pictures <- function(fit) {
  found <- list(qq = quantile_panel(fit))
  with_seed(1, {
    residuals <- checked_draw(fit)$residuals
    use <- which(!is.na(residuals))
    places <- checked_places(fit)
    scores <- (residuals - mean(residuals[use])) / stats::sd(residuals[use])
    if (!is.null(places$loc)) {
      found$map <- residual_map(fit, places$loc, residuals, use[even_sample(length(use), 20000)])
      found$space <- spatial_correlogram(fit, places, scores, use[even_sample(length(use), 2000)])
    }
    if (length(unique(places$time[use])) > 2) found$time <- time_correlogram(places, scores, use)
  })
  found
}

residual_map <- function(fit, loc, residuals, use) {
  view <- map_view(fit)
  loc <- loc[use, , drop = FALSE]
  flat <- view$flat(if (is_process(fit)) from_map(loc, fit$process) else loc)
  if (ncol(flat) == 1) {
    points <- data.frame(x = flat[, 1], y = residuals[use])
    return(new_panel("Quantile residuals", view$labels[1], "residual", points = points))
  }
  new_panel("Quantile residuals", view$labels[1], view$labels[2],
    dots = cbind(xy_frame(flat), value = residuals[use]), asp = view$asp, palette = "RdYlBu",
    ends = c(-1, 1) * max(abs(residuals[use]))
  )
}

# The means of some `products` in each `bin`, with the band in which 95 % lie under independence.
correlogram_panel <- function(title, xlab, lag, products, bin) {
  if (length(unique(bin)) < 2) {
    return(NULL)
  }
  sums <- rowsum(cbind(lag, products, 1), bin)
  x <- sums[, 1] / sums[, 3]
  half <- stats::qnorm(0.975) / sqrt(sums[, 3])
  new_panel(title, xlab, "correlation of residuals",
    points = data.frame(x, y = sums[, 2] / sums[, 3]), note = "95 % band for independent ones",
    band = data.frame(x, lower = -half, upper = half)
  )
}

spatial_correlogram <- function(fit, places, scores, use) {
  loc <- places$loc[use, , drop = FALSE]
  distance <- if (is_process(fit)) c(stats::dist(loc)) else distances_on(fit_space(fit), loc)
  products <- tcrossprod(scores[use])
  same <- c(stats::dist(places$replicate[use])) == 0
  near <- which(same & distance <= max(distance) / 3)
  # The bins are narrow at short distances, where a field leaves most.
  bin <- ceiling(variogram_bins * (rank(distance[near], ties.method = "min") / length(near))^0.5)
  products <- products[lower.tri(products)][near]
  correlogram_panel("Correlation in space", "distance", distance[near], products, bin)
}

time_correlogram <- function(places, scores, use) {
  step <- match(places$time, sort(unique(places$time[use])))
  snapshots <- split(use, step[use])
  loc <- unname(places$loc) %||% cbind(stats::runif(length(step)))
  pairs <- lapply(
    seq_len(min(length(snapshots) - 1, 12)), lagged_pairs, loc = loc, snapshots = snapshots
  )
  lag <- rep(seq_along(pairs), vapply(pairs, NROW, 0L))
  pairs <- do.call(rbind, pairs)
  products <- scores[pairs[, 1]] * scores[pairs[, 2]]
  correlogram_panel("Correlation in time", "lag, in times of the data", lag, products, lag)
}
