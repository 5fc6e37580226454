# Pieces of lines, and points on them.

# Each line in this many equal `pieces`. Those are lines too, and each has its `line`, its `span`
# along that, its `size` and its middle.
cut_lines <- function(lines, pieces, lengths = line_lengths(lines)) {
  pieces <- rep_len(pieces, length(lengths))
  line <- rep(seq_along(pieces), pieces)
  size <- (lengths / pieces)[line]
  span <- cbind(sequence(pieces) - 1, sequence(pieces)) * size
  c(line_spans(lines, line, span), list(line = line, span = span, size = size))
}

# Some stretches of lines, as lines with `middles`. Those are a hair past the middle, where a bridge
# is less likely to cross.
line_spans <- function(lines, line, span) {
  span[, 1] <- span[, 1] + 1e-7 * (span[, 2] - span[, 1])
  rust("lines_cut", lines = lines[c("points", "counts")], line = line, span = span)
}

# The `line` of each point, the distance `along` it and the `gap` to it; NaN beyond the `reach`.
snap_points <- function(lines, points, reach = lines$reach) {
  rust("lines_snap", lines = lines[c("points", "counts")], loc = points, reach = reach)
}
