# How the places of a fit lie on a page.

map_cells <- 160

# How points of a fit's mesh lie on a page: `flat()` takes them there and `full()` back. A sphere
# shows in degrees, and a volume as a slice through the middle of the data.
map_view <- function(fit) {
  mesh <- fit_space(fit)
  if (mesh$manifold == "S2") {
    return(sphere_view(fit$loc, mesh$radius))
  }
  labels <- colnames(fit$loc) %||% c("x", "y", "z")
  level <- if (ncol(fit$loc) == 3) stats::median(fit$loc[, 3])
  list(
    flat = function(points) points[, seq_len(min(2, ncol(points))), drop = FALSE],
    full = function(flat) cbind(flat, level), labels = labels, asp = 1,
    note = if (!is.null(level)) paste(labels[3], "=", signif(level, 3))
  )
}

# A grid of about square cells over the points.
grid_over <- function(points) {
  spans <- apply(points, 2, function(x) diff(range(x)))
  longest <- if (max(spans) > 0) max(spans) else 1
  most <- if (ncol(points) == 1) 3 * map_cells else map_cells
  axis <- function(x, span) {
    span <- max(span, longest / 10) * 1.04
    mean(range(x)) + seq(-0.5, 0.5, length.out = max(20, round(most * span / longest))) * span
  }
  as.matrix(expand.grid(Map(axis, asplit(points, 2), spans)))
}

xy_frame <- function(points) data.frame(x = points[, 1], y = points[, 2])

# At most `count` of 1:n, spread evenly by the golden ratio so that they alias with no grid.
even_sample <- function(n, count) {
  if (n <= count) seq_len(n) else unique(ceiling(n * (seq_len(count) * 0.618033988749895) %% 1))
}

# The time of each row of a fit, from whichever part has one; otherwise NULL.
fit_times <- function(fit) Find(Negate(is.null), lapply(parts_of(fit), row_times))
