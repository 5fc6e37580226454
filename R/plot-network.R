# Networks on a map.

# About the number of pieces in which a map colours a network.
map_pieces <- 3000

# The straight segments of some lines on the page, each with the number `row` of its line.
line_segments <- function(lines, flat, row = seq_along(lines$counts)) {
  points <- flat(lines$points)
  from <- seq_len(nrow(points))[-cumsum(lines$counts)]
  data.frame(
    x = points[from, 1], y = points[from, 2], xend = points[from + 1, 1],
    yend = points[from + 1, 2],
    row = row[line_of_points(lines)[from]]
  )
}

# The network of a fit's pattern or of its first field on one; otherwise NULL.
fit_network <- function(fit) {
  meshes <- do.call(c, lapply(parts_of(fit), function(part) meshes_of(part$model)))
  fit[["process"]]$network %||% Find(is_network, meshes)
}

# The places `flat` that a fit's map shows: a grid, or the middles of the `strokes` of a network.
map_places <- function(fit, view) {
  network <- fit_network(fit)$network
  if (is.null(network)) {
    return(list(flat = grid_over(view$flat(spanning_points(fit)))))
  }
  pieces <- cut_lines(network, ceiling(map_pieces * network$lengths / sum(network$lengths)))
  list(flat = view$flat(pieces$middles), strokes = line_segments(pieces, view$flat))
}

# Those `strokes` whose `row` is among some positions `at`, numbered by those.
take_strokes <- function(strokes, at) {
  if (!is.null(strokes)) {
    strokes$row <- match(strokes$row, at)
    strokes[!is.na(strokes$row), ]
  }
}

stroke_layer <- function(strokes, value) {
  if (!is.null(strokes)) {
    list(strokes = stats::na.omit(cbind(strokes[1:4], value = value[strokes$row])))
  }
}

# A panel of the `values` at the nodes of a network, with marks at some points `from`.
network_panel <- function(mesh, values, title, from = NULL) {
  view <- view_network(mesh)
  strokes <- line_segments(cut_lines(mesh$network, mesh$network$cells), view$flat)
  panel <- new_panel(title, view$axes$xlab, view$axes$ylab, asp = view$axes$asp)
  means <- rowMeans(matrix(values[c(mesh$graph$tv)], ncol = 2))
  c(
    panel, stroke_layer(strokes, means),
    list(points = if (!is.null(from)) xy_frame(view$flat(from)))
  )
}
