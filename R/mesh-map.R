# The map of a point pattern and its window.
#
# A `process` keeps both on a flat map with the easting first, which for a sphere is in degrees. It
# has the `space` and the `geometry` of a fit, the `points`, the `window` as one area with the `box`
# round it, and what the user's points were like: their `class`, `names`, `crs` and any `owin`.

# The default number of cells for each point, and the limits on their total.
cells_per_point <- 1.5
cell_limits <- c(1000, 150000)
most_pieces <- 500000

is_process <- function(fit) !is.null(fit[["process"]])

is_turned <- function(space) {
  northing <- is_swapped(space$crs) || (is.null(space$crs) && names_northing_first(space$axes))
  space$manifold != "S2" && isTRUE(northing)
}

# Converts points between the order of axes of a process's space and easting first.
east_first <- function(points, process) if (is_turned(process$space)) swap_axes(points) else points

to_map <- function(loc, process) {
  flat <- unname(east_first(plain_places(loc, process$space), process))
  if (process$space$manifold == "S2") within_turn(flat, process$box[1, 1]) else flat
}

from_map <- function(flat, process) match_mesh(east_first(flat, process), "points", process$space)

# The CRS of that map, or NULL.
map_crs <- function(process) {
  crs <- process$space$crs
  if (!is.null(crs)) with_swap(target_crs(crs, process$space), FALSE)
}

# Points of the map in another `crs`, if both are known.
map_to_crs <- function(flat, process, crs, name) {
  from <- map_crs(process)
  if (is.null(crs) || is.null(from)) flat else project_points(flat, from, crs, name)
}

# The intersections of the window with tiny boxes round some points of the map.
near_window <- function(points, process) {
  boxes <- point_boxes(points, list(process$window))
  near <- rust("area_boxes", areas = list(process$window), low = boxes$low, high = boxes$high)
  c(near, list(share = near$size / prod(boxes$high[1, ] - boxes$low[1, ])))
}

well_inside <- function(points, process) {
  near <- near_window(points, process)
  seq_len(nrow(points)) %in% near$box[near$share > 0.99]
}

is_linear <- function(process) !is.null(process[["network"]])
