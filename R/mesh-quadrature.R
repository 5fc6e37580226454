# The integral over the window of a point pattern.
#
# The field is constant on each of a grid of `cells`, so that it cannot peak at a point without
# raising the integral. The cells are cut along the pixels of the covariates and along the window,
# into `pieces` on which all else is constant too.

# The lengths of a unit of each axis of a process's map, in its middle.
map_scale <- function(process) {
  if (process$space$manifold != "S2") {
    return(c(1, 1))
  }
  process$space$radius * pi / 180 * c(max(cospi(mean(process$box[, 2]) / 180), 0.05), 1)
}

map_sides <- function(process) apply(process$box, 2, diff) * map_scale(process)

# The columns and rows of cells with about this `side`.
cell_counts <- function(process, side) pmax(round(map_sides(process) / side), 1)

cell_sides <- function(process) process[["side"]] %||% (map_sides(process) / process$counts)

cell_side <- function(process) max(cell_sides(process))

even_edges <- function(process, counts) {
  lapply(1:2, function(at) seq(process$box[1, at], process$box[2, at], length.out = counts[at] + 1))
}

window_size <- function(process) {
  describe_areas(list(process$window), "window")$size * prod(map_scale(process))
}

# Thin windows meet more cells than their area tells.
usual_counts <- function(process) {
  wanted <- min(max(cells_per_point * nrow(process$points), cell_limits[1]), cell_limits[2])
  side <- max(sqrt(window_size(process) / wanted), map_sides(process) / 1e5)
  repeat {
    counts <- cell_counts(process, side)
    met <- length(cut_area(process$window, even_edges(process, counts))$size)
    if (met <= 1.3 * wanted) {
      return(counts)
    }
    side <- side * sqrt(met / wanted)
  }
}

check_piece_count <- function(process, counts, name) {
  count <- prod(counts) * window_size(process) / prod(map_sides(process))
  if (max(count, counts) > 20 * most_pieces) {
    abort(
      "`", name, "` would cut the window into ", signif(max(count, counts), 2), " parts. Give a ",
      "length in the unit of the coordinates, in which the window is ",
      paste(signif(map_sides(process), 3), collapse = " by "), "."
    )
  }
}

# The edges on the map of the pixels of a surface, if the pieces can follow them; otherwise NULL.
pixel_edges <- function(surface, process) {
  crs <- map_crs(process)
  same <- is.null(surface$crs) || is.null(crs) || same_crs(surface$crs, crs)
  if (is.null(surface$edges) || !same) {
    return(NULL)
  }
  edges <- list(outer(surface$edges[[1]], turns_of(process$space), `+`), surface$edges[[2]])
  edges <- Map(function(x, ends) x[x > ends[1] & x < ends[2]], edges, asplit(process$box, 2))
  filled <- window_size(process) / prod(map_sides(process))
  if (filled * prod(lengths(edges) + 1) <= most_pieces / 2) edges
}

# Whether the pieces follow each of the surfaces that are `used`, whatever their size.
follows_surfaces <- function(process) {
  all(lengths(lapply(process$surfaces[process$used], pixel_edges, process)) > 0)
}

# The index of the box that holds each point of the map, in a grid of `counts` columns and rows.
box_numbers <- function(points, process, counts) {
  edges <- even_edges(process, counts)
  at <- lapply(1:2, function(axis) findInterval(points[, axis], edges[[axis]], all.inside = TRUE))
  at[[1]] + counts[1] * (at[[2]] - 1)
}

# The process with the pieces for the surfaces that are `used`. A cell has at least `splits` pieces
# along each side.
cut_pieces <- function(process, splits) {
  edges <- even_edges(process, process$counts * splits)
  for (pixels in lapply(process$surfaces[process$used], pixel_edges, process)) {
    for (axis in seq_along(pixels)) edges[[axis]] <- merged_edges(edges[[axis]], pixels[[axis]])
  }
  with_pieces(process, cut_area(process$window, edges))
}

# The process with each piece cut at its row of `at`, along the axes where that is inside it. The
# new pieces have the number of their `parent`.
split_pieces <- function(process, at) {
  boxes <- c(process$pieces[c("low", "high")], list(parent = seq_len(nrow(at))))
  for (axis in 1:2) {
    cut <- at[boxes$parent, axis]
    inside <- pmin(cut - boxes$low[, axis], boxes$high[, axis] - cut)
    split <- which(inside > 1e-9 * diff(process$box[, axis]))
    count <- length(boxes$parent)
    boxes <- lapply(boxes, take_rows, c(seq_len(count), split))
    boxes$high[split, axis] <- boxes$low[count + seq_along(split), axis] <- cut[split]
  }
  pieces <- rust("area_boxes", areas = list(process$window), low = boxes$low, high = boxes$high)
  with_pieces(process, c(pieces[c("size", "centre")], lapply(boxes, take_rows, pieces$box)))
}

# The process with its pieces cut along the pixels of one more surface.
along_pixels <- function(process, surface) {
  edges <- if (!is_linear(process)) pixel_edges(surface, process)
  while (!is.null(edges)) {
    following <- function(axis) {
      cuts <- sort(edges[[axis]])
      cuts[findInterval(process$pieces$low[, axis] + 2e-9 * diff(process$box[, axis]), cuts) + 1]
    }
    at <- cbind(following(1), following(2))
    if (!any(t(process$pieces$high - at) > 2e-9 * apply(process$box, 2, diff), na.rm = TRUE)) break
    process <- split_pieces(process, at)
  }
  process
}

box_middles <- function(boxes) (boxes$low + boxes$high) / 2

halve_cells <- function(process) {
  if (is_linear(process)) {
    return(cut_stretches(process, process$side / 2, max(process$splits / 2, 1)))
  }
  step <- apply(process$box, 2, diff) / process$counts
  before <- floor((t(box_middles(process$pieces)) - process$box[1, ]) / step)
  process$counts <- 2 * process$counts
  split_pieces(process, t(process$box[1, ] + step * (before + 0.5)))
}

# The process with some `pieces` of cut_area(). Each gets the `share` of its box that it fills, its
# true `size` and its `cell`. `cells` has the centre of each cell, `numbers` its box_numbers(), and
# `cell` that of each point.
with_pieces <- function(process, pieces) {
  boxes <- box_numbers(box_middles(pieces), process, process$counts)
  process$numbers <- sort(unique(boxes))
  pieces$cell <- match(boxes, process$numbers)
  sums <- rowsum(cbind(pieces$centre, 1) * pieces$size, pieces$cell)
  # Rounding puts the centres of whole cells back on their grid.
  step <- apply(process$box, 2, diff) / process$counts / 1024
  centres <- t(sums[, 1:2, drop = FALSE] / sums[, 3]) - process$box[1, ]
  process$cells <- unname(t(process$box[1, ] + step * round(centres / step)))
  process$cell <- cell_at(process$points, process)
  for (lost in which(is.na(process$cell))) {
    process$cell[lost] <- which.min(squared_distances(process$cells, process$points[lost, ]))
  }
  process$pieces <- sized_pieces(pieces, process$space)
  process
}

# The cell that each point of the map is in, or NA.
cell_at <- function(points, process) {
  if (is_linear(process)) {
    return(stretch_at(points, process))
  }
  beyond <- colSums(t(points) < process$box[1, ] | t(points) > process$box[2, ]) > 0
  replace(match(box_numbers(points, process, process$counts), process$numbers), which(beyond), NA)
}

# Moves each of `loc` to the centre of its cell, where the field is evaluated.
in_cells <- function(loc, process) {
  cell <- cell_at(to_map(loc, process), process)
  loc[!is.na(cell), ] <- from_map(process$cells, process)[cell[!is.na(cell)], ]
  loc
}

# Edges that differ only by rounding would leave slivers between them.
merged_edges <- function(edges, more) {
  near <- 1e-9 * diff(range(edges))
  at <- findInterval(more, edges, all.inside = TRUE)
  sort(c(edges, unique(more[more - edges[at] > near & edges[at + 1] - more > near])))
}

# The rows of a fit to a pattern are its points, and then these.
piece_rows <- function(fit) nrow(fit$process$points) + seq_along(fit$process$pieces$size)
