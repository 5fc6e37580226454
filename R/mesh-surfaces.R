# The covariates of a point pattern, which have a value everywhere.
#
# Such a surface has its `crs` if that is known, and one of: an `axis` of the coordinates; a
# function `at` of x and y; or the `values` of pixels between some `edges`, x running fastest.

is_surface <- function(x) is_grid(x) || inherits(x, "im")

image_surface <- function(image) {
  edges <- function(centres, step) c(centres - step / 2, max(centres) + step / 2)
  values <- image$v[c(t(array(seq_along(image$v), image$dim)))]
  list(
    edges = list(edges(image$xcol, image$xstep), edges(image$yrow, image$ystep)), values = values
  )
}

# A surface for each layer.
grid_surfaces <- function(grid, name) {
  if (inherits(grid, "SpatialPixels")) sp::fullgrid(grid) <- TRUE
  if (inherits(grid, "stars")) {
    check_installed("stars", paste0("to read `", name, "`"))
    grid <- stars::st_as_stars(grid)
    if (length(grid) == 1 && isTRUE(dim(grid)[3] > 1)) grid <- split(grid)
  }
  cells <- grid_cells(grid, name)
  corners <- grid_corners(grid, cells$points)
  boxes <- corner_boxes(corners)
  edges <- lapply(1:2, function(at) c(sort(unique(boxes$low[, at])), max(boxes$high[, at])))
  if (!corners$boxes || prod(lengths(edges) - 1) != nrow(cells$table)) {
    abort(
      "`", name, "` must be a raster with its sides along the axes, and with no further ",
      "dimension. `stars::st_warp()` makes one."
    )
  }
  order <- order(boxes$low[, 2], boxes$low[, 1])
  layers <- cells$table[intersect(names(grid), names(cells$table))]
  lapply(layers, function(values) list(edges = edges, values = values[order], crs = cells$crs))
}

read_surface <- function(x, name, crs) {
  label <- paste0("covariates$", name)
  if (is.function(x)) {
    return(list(at = x, crs = crs))
  }
  if (!is_surface(x)) {
    abort(
      "`", label, "` must be a raster, a spatstat image or a function of x and y, not ",
      describe(x), "."
    )
  }
  layers <- if (inherits(x, "im")) list(image_surface(x)) else grid_surfaces(x, label)
  if (length(layers) != 1) abort("`", label, "` has ", length(layers), " layers. Give it one.")
  layers[[1]]
}

given_surfaces <- function(covariates, crs) {
  if (inherits(covariates, "fracspde_surfaces")) {
    return(unclass(covariates))
  }
  if (is_grid(covariates)) {
    return(grid_surfaces(covariates, "covariates"))
  }
  names <- names(covariates) %||% character(length(covariates))
  listed <- is.list(covariates) && !inherits(covariates, c("data.frame", "im"))
  if (!is.null(covariates) && !all(listed, nzchar(names), !duplicated(names))) {
    abort(
      "`covariates` must be a raster, or a list of rasters, images or functions that each have ",
      "a name of their own."
    )
  }
  Map(read_surface, as.list(unclass(covariates)), names, list(crs))
}

# The surfaces in `covariates`, those of the `wanted` ones that are in `env`, and the coordinates.
read_surfaces <- function(covariates, wanted, env, process) {
  surfaces <- given_surfaces(covariates, process$crs)
  axes <- implied_axes(is_longlat(process$crs))
  axes <- axes[axes <= 2]
  axes[process$names] <- if (isTRUE(names_northing_first(process$names))) 2:1 else 1:2
  for (name in setdiff(names(axes), names(surfaces))) {
    surfaces[[name]] <- list(axis = axes[[name]], crs = process$crs)
  }
  for (name in setdiff(wanted, names(surfaces))) {
    x <- get0(name, env)
    if (is_surface(x) || inherits(x, "funxy")) {
      surfaces[[name]] <- read_surface(x, name, process$crs)
    } else if (is.null(x) || is.function(x)) {
      abort("The model uses `", name, "`, which is not among the `covariates`. Add it there.")
    }
  }
  surfaces
}

surface_points <- function(surface, flat, process) {
  points <- map_to_crs(flat, process, surface$crs, "covariates")
  degrees <- if (is.null(surface$crs)) process$space$manifold == "S2" else is_degrees(surface$crs)
  first <- surface$edges[[1]][1] %||% if (isTRUE(process$geometry$past.180)) 0 else -180
  if (degrees) within_turn(points, first) else points
}

# The index of the pixel at each point, or NA. The points are in the surface's coordinates.
pixel_at <- function(surface, points) {
  index <- lapply(1:2, function(axis) {
    edges <- surface$edges[[axis]]
    at <- findInterval(points[, axis], edges, rightmost.closed = TRUE)
    replace(at, at %in% c(0, length(edges)), NA)
  })
  index[[1]] + (index[[2]] - 1) * (length(surface$edges[[1]]) - 1)
}

surface_values <- function(surface, name, flat, process) {
  points <- surface_points(surface, flat, process)
  if (!is.null(surface$axis)) {
    return(points[, surface$axis])
  }
  if (is.null(surface$at)) {
    return(surface$values[pixel_at(surface, points)])
  }
  label <- paste0("The covariate `", name, "`")
  values <- with_context(surface$at(points[, 1], points[, 2]), paste(label, "failed"))
  if (!is.atomic(values) || length(values) != nrow(points)) {
    abort(label, " must give one value for each x and y, not ", describe(values), ".")
  }
  if (is.factor(values)) values else c(values)
}

# The surfaces `names` at some points of the map, any of which may be NA.
surface_table <- function(process, flat, names) {
  known <- which(stats::complete.cases(flat))
  table <- data.frame(row.names = seq_len(nrow(flat)))
  for (name in names) {
    values <- surface_values(process$surfaces[[name]], name, flat[known, , drop = FALSE], process)
    table[[name]] <- values[match(seq_len(nrow(flat)), known)]
  }
  table
}

with_surfaces <- function(table, names, places, process) {
  if (any(is_area(places$areas))) {
    abort(
      "The intensity of a pattern varies within a polygon, so `newdata` must be points or a grid. ",
      "For the number in each polygon, use `rspde.total(fit, by = polygons)`."
    )
  }
  found <- surface_table(process, to_map(places$loc, process), names)
  for (name in names) table[[name]] <- found[[name]]
  table
}

# Converts points from a surface's coordinates to those of the map.
surface_to_map <- function(points, surface, process) {
  if (!is.null(surface$crs) && !is.null(map_crs(process))) {
    points <- project_points(points, surface$crs, map_crs(process), "covariates")
  }
  if (process$space$manifold == "S2") within_turn(points, process$box[1, 1]) else points
}

# A raster with one more pixel on every side, which has no value.
padded_surface <- function(surface) {
  counts <- lengths(surface$edges) + 1
  inner <- outer(2:(counts[1] - 1), counts[1] * seq_len(counts[2] - 2), `+`)
  surface$values <- surface$values[match(seq_len(prod(counts)), inner)]
  surface$edges <- lapply(surface$edges, function(x) {
    c(2 * x[1] - x[2], x, 2 * x[length(x)] - x[length(x) - 1])
  })
  surface
}

# A raster that was masked by the window lacks some pixels along its border. Those that some points
# of the map need get the value of a neighbour, if they or a neighbour reach beyond the window.
with_rim <- function(surface, flat, process) {
  points <- surface_points(surface, flat, process)
  points <- points[is.na(surface$values[pixel_at(surface, points)]), , drop = FALSE]
  padded <- if (nrow(points) > 0) padded_surface(surface)
  pixels <- if (nrow(points) > 0) unique(stats::na.omit(pixel_at(padded, points)))
  if (length(pixels) == 0) {
    return(surface)
  }
  counts <- lengths(padded$edges) - 1
  middles <- lapply(padded$edges, function(x) x[-1] - diff(x) / 2)
  filled <- padded$values[pixels]
  rim <- logical(length(pixels))
  for (step in list(c(0, 0), 0:1, 1:0, 0:-1, -1:0, c(1, 1), c(-1, 1), c(1, -1), c(-1, -1))) {
    at <- pmin(pmax(t(arrayInd(pixels, counts)) + step, 1), counts)
    centres <- cbind(middles[[1]][at[1, ]], middles[[2]][at[2, ]])
    rim <- rim | !well_inside(surface_to_map(centres, padded, process), process)
    filled[is.na(filled)] <- padded$values[at[1, ] + (at[2, ] - 1) * counts[1]][is.na(filled)]
  }
  padded$values[pixels[rim]] <- filled[rim]
  padded
}

# The process with the rims of the rasters among its surfaces `names`.
with_rims <- function(process, names, flat) {
  for (name in if (!is_linear(process)) names) {
    surface <- process$surfaces[[name]]
    if (!is.null(surface$edges)) process$surfaces[[name]] <- with_rim(surface, flat, process)
  }
  process
}
