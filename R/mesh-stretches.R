# The integral over a network that is the window of a point pattern.
#
# Each edge is cut into equal `cells`, on which the field is constant, and each cell into equal
# `pieces`. Such a `process` has a `network` in place of a `window`, and the `side` of its cells.

# The process with its points `loc` moved onto its `network`.
with_network <- function(process, network, loc) {
  off <- mesh_outside(network, loc)
  if (length(off) > 0) abort_outside(network, loc, off, "points")
  process$network <- network
  process$box <- apply(east_first(plain_places(network$network$points, network), process), 2, range)
  found <- snap_points(network$network, loc)
  process$points <- to_map(
    line_spans(network$network, found$line, cbind(found$along, found$along))$middles, process
  )
  process$space$sites <- NULL
  process
}

usual_side <- function(process) {
  wanted <- min(max(cells_per_point * nrow(process$points), cell_limits[1]), cell_limits[2])
  sum(process$network$network$lengths) / wanted
}

# The process with cells of at most this `side`, each in `splits` pieces.
cut_stretches <- function(process, side, splits = 1) {
  edges <- process$network$network
  process$counts <- ceiling(edges$lengths / side - 1e-9)
  pieces <- cut_lines(edges, process$counts * splits, edges$lengths)
  process[c("side", "splits")] <- list(side, splits)
  process$cells <- to_map(cut_lines(edges, process$counts, edges$lengths)$middles, process)
  process$pieces <- c(pieces[c("line", "span", "size")], list(
    centre = to_map(pieces$middles, process),
    cell = rep(seq_len(nrow(process$cells)), each = splits)
  ))
  replace(process, "cell", list(stretch_at(process$points, process)))
}

# The cell that each point of the map is nearest to, or NA.
stretch_at <- function(points, process) {
  edges <- process$network$network
  known <- which(stats::complete.cases(points))
  cell <- rep(NA_real_, nrow(points))
  if (length(known) > 0) {
    found <- snap_points(edges, from_map(points[known, , drop = FALSE], process))
    counts <- process$counts[found$line]
    within <- pmin(floor(found$along / edges$lengths[found$line] * counts), counts - 1)
    cell[known] <- cumsum(c(1, process$counts))[found$line] + within
  }
  cell
}

# A point at random on each of some pieces.
scatter_along <- function(piece, process) {
  pieces <- process$pieces
  along <- pieces$span[piece, 1] + stats::runif(length(piece)) * pieces$size[piece]
  if (length(piece) == 0) {
    return(pieces$centre[piece, , drop = FALSE])
  }
  to_map(
    line_spans(process$network$network, pieces$line[piece], cbind(along, along))$middles, process
  )
}
