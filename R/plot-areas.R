# Polygons and point patterns on a map.

# The corners of some areas on the page, with the number of their `polygon` and of their `ring`.
# Large polygons come first, so that they hide no small ones.
corner_frame <- function(areas, view) {
  corners <- do.call(rbind, areas)
  frame <- xy_frame(view$flat(area_corners(corners)))
  frame$polygon <- attr(all_corners(areas), "row")
  frame$ring <- abs(corners[, ncol(corners)])
  if (ncol(corners) == 4) {
    # A polygon across the edge of a map of the world stays in one piece.
    first <- frame$x[match(frame$polygon, frame$polygon)]
    frame$x <- frame$x - 360 * round((frame$x - first) / 360)
  }
  span <- function(x) stats::ave(x, frame$polygon, FUN = function(x) diff(range(x)))
  frame <- frame[order(-span(frame$x) * span(frame$y), frame$polygon), ]
  structure(frame, row.names = seq_len(nrow(frame)))
}

# The layers of rows with these `values`, of which some have `areas` and the others only `points`.
area_layers <- function(points, areas, values, view) {
  shown <- stats::complete.cases(points, values)
  areas[!shown] <- list(NULL)
  regions <- if (any(is_area(areas))) corner_frame(areas, view)
  dots <- cbind(xy_frame(points), value = values)[shown & !is_area(areas), ]
  list(
    regions = if (!is.null(regions)) cbind(regions, value = values[regions$polygon]),
    dots = if (nrow(dots) > 0) dots
  )
}

# The map of a fit to polygons alone shows those, each once at each time, without their offsets.
area_map <- function(fit, view, replicate, time) {
  data <- rows_of(main_part(fit))
  first <- time_rows(fit, time)
  times <- fit_times(fit)
  in_panel <- function(row) {
    at <- data$replicate == replicate
    if (!is.null(times)) at <- at & abs(times - times[row]) <= time_resolution(times)
    which(at)[!duplicated(data$areas[at])]
  }
  panels <- lapply(first %||% 1, in_panel)
  at <- unlist(panels, use.names = FALSE)
  rows <- lapply(parts_of(fit), function(part) replace(rows_of(part, at), "offset", list(0 * at)))
  offset <- !is.null(unlist(lapply(parts_of(fit), `[[`, "offset")))
  list(
    rows = delta_rows(rows), replicate = replicate,
    flat = view$flat(fit$loc[at, , drop = FALSE]), panels = lapply(panels, match, at),
    notes = if (offset) "without the offset"
  )
}

# The map of a point pattern shows its window.
window_map <- function(fit, view) {
  process <- fit$process
  if (is_linear(process)) {
    places <- map_places(fit, view)
    rows <- target_rows(fit, NULL, settled_places(view$full(places$flat)))
    return(c(places, list(rows = rows, replicate = 1L, panels = list(seq_len(nrow(places$flat))))))
  }
  sides <- map_sides(process)
  counts <- pmax(round(1.5 * map_cells * sides / max(sides)), 2)
  pixels <- cut_area(process$window, even_edges(process, counts))
  loc <- settled_places(from_map(pixels$centre, process))
  list(
    rows = target_rows(fit, NULL, loc), replicate = 1L, panels = list(seq_along(pixels$size)),
    flat = view$flat(from_map(box_middles(pixels), process))
  )
}

# The `outlines` of the data's polygons and their `sites`, among the rows `use` of a fit.
data_layers <- function(fit, view, use) {
  if (is_process(fit)) {
    place <- function(flat) from_map(flat, fit$process)
    points <- fit$process$points[even_sample(fit$nobs, 20000), , drop = FALSE]
    window <- fit$process[["window"]]
    outlines <- if (!is.null(window)) corner_frame(move_areas(list(window), place), view)
    return(list(outlines = outlines, sites = xy_frame(view$flat(place(points)))))
  }
  areas <- row_areas(fit$areas[use], length(use))
  points <- fit$loc[use[!is_area(areas)], , drop = FALSE]
  list(
    outlines = if (any(is_area(areas))) corner_frame(unique(areas), view),
    sites = if (nrow(points) %in% 1:5000) xy_frame(view$flat(points))
  )
}
