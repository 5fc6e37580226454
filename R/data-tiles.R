# Boxes that partition the sites of a map.

# `count` boxes that fill space and have about as many `points` each. Their corners are the rows of
# `lower` and `upper`; `side` is the longest side of the box round the points of each, and `rows`
# are those. Points at one place stay together, so there may be fewer boxes.
cut_tiles <- function(points, count) {
  cut <- function(at, count, lower, upper) {
    sides <- vapply(seq_len(ncol(points)), function(axis) diff(range(points[at, axis])), 0)
    whole <- list(list(lower = lower, upper = upper, side = max(sides), rows = at))
    if (count == 1 || max(sides) == 0) {
      return(whole)
    }
    axis <- which.max(sides)
    x <- points[at, axis]
    first <- count %/% 2
    last <- min(stats::quantile(x, first / count, names = FALSE, type = 1), max(x[x < max(x)]))
    edge <- (last + min(x[x > last])) / 2
    both <- c(
      cut(at[x <= last], first, lower, replace(upper, axis, edge)),
      cut(at[x > last], count - first, replace(lower, axis, edge), upper)
    )
    if (all(vapply(both, `[[`, 0, "side") > 0)) both else whole
  }
  tiles <- cut(seq_len(nrow(points)), count, rep(-Inf, ncol(points)), rep(Inf, ncol(points)))
  each <- function(name) lapply(tiles, `[[`, name)
  list(
    lower = do.call(rbind, each("lower")), upper = do.call(rbind, each("upper")),
    side = unlist(each("side")), rows = each("rows")
  )
}

# A function that gives those of the `points` numbered `among` that are in a box.
box_finder <- function(points, among) {
  sorted <- among[order(points[among, 1])]
  first <- points[sorted, 1]
  # findInterval() would read all of `first` for each box.
  marks <- first[seq(1, by = 1000, length.out = ceiling(length(first) / 1000))]
  function(lower, upper) {
    ends <- 1000 * c(max(sum(marks < lower[1]) - 1, 0), sum(marks <= upper[1]))
    at <- sorted[ends[1] + seq_len(min(ends[2], length(sorted)) - ends[1])]
    for (axis in rev(seq_along(lower))) {
      x <- points[at, axis]
      at <- at[x >= lower[axis] & x <= upper[axis]]
    }
    sort(at)
  }
}

# A weight that rises smoothly from zero to one within `width` of each face of a box.
box_weights <- function(points, lower, upper, width) {
  ramp <- function(inside) {
    t <- pmin(pmax(inside / width / 2 + 0.5, 0), 1)
    t^2 * (3 - 2 * t)
  }
  along <- function(axis) ramp(points[, axis] - lower[axis]) * ramp(upper[axis] - points[, axis])
  Reduce(`*`, lapply(seq_along(lower), along))
}
