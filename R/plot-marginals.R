#' Draw a map of standard deviations or correlations
#'
#' Draws curves in one dimension, and otherwise colours with a key. A sphere is shown in longitude
#' and latitude, and a volume as a level slice. Correlations from several points share one map,
#' where each place has the colour of the highest, and each point has its own contours.
#'
#' @param x A map from [rspde.sd()] or [rspde.correlation()].
#' @param levels The values at which to draw contours. By default 0.7 for correlations, and none for
#'   standard deviations.
#' @param xlim,ylim The area to show. By default that of a fit's sites, or of the whole mesh.
#' @param slice In three dimensions, the third coordinate of the slice. By default that of the first
#'   point in `from`, or the middle.
#' @param col The colours, from low to high.
#' @param ... Further arguments to [image()], or in one dimension to [matplot()], such as `main`.
#' @return `x`, invisibly. Points and coastlines can be added to the plot.
#' @examples
#' mesh <- rspde.lattice(0:40, 0:30)
#' wall <- cbind(c(22, 25, 25, 22), c(0, 0, 20, 20))
#' model <- rspde.matern(mesh, nu = 1, range = 20, sigma = 1, barrier = wall)
#' plot(rspde.correlation(model, from = c(18, 15)), levels = c(0.1, 0.5))
#' polygon(wall, border = "white")
#' @export
plot.fracspde_map <- function(x, levels = NULL, xlim = NULL, ylim = NULL, slice = NULL,
                              col = grDevices::hcl.colors(64), ...) {
  mesh <- attr(x, "mesh")
  if (is.null(mesh) || nrow(x) != mesh_size(mesh)) abort("`x` must be a whole map, not a part.")
  for (name in c("levels", "xlim", "ylim", "slice")) {
    assign(name, check_map_numbers(get(name), name, mesh))
  }
  dim <- space_dim(mesh)
  values <- as.matrix(x[-seq_len(dim)])
  from <- attr(x, "from")
  label <- if (is.null(from)) "standard deviation" else "correlation"
  if (is_network(mesh)) {
    draw_panels(
      list(network_panel(mesh, apply(values, 1, max), label, from)), xlim = xlim, ylim = ylim, ...
    )
    return(invisible(x))
  }
  region <- attr(x, "region")
  xlim <- xlim %||% region[, 1]
  if (dim == 1) {
    shown <- x[[1]] >= min(xlim) & x[[1]] <= max(xlim)
    defaults <- list(
      x = x[[1]], y = values, type = "l", lty = 1, xlab = names(x)[1], ylab = label,
      xlim = xlim, ylim = ylim %||% range(0, values[shown, ])
    )
    do.call(graphics::matplot, utils::modifyList(defaults, list(...)))
    return(invisible(x))
  }
  if (dim == 3) {
    slice <- slice %||% from[1, 3] %||% mean(region[, 3])
    label <- paste(label, "at", names(x)[3], "=", signif(slice, 3))
  }
  grid <- map_grid(mesh, values, xlim, ylim %||% region[, 2], slice)
  defaults <- list(col = col, xlab = names(x)[1], ylab = names(x)[2], main = label)
  draw_map(grid, mesh, from, levels, utils::modifyList(defaults, list(...)))
  invisible(x)
}

draw_map <- function(grid, mesh, from, levels, arguments) {
  sphere <- mesh$manifold == "S2"
  highest <- Reduce(pmax, grid$layers)
  arguments <- utils::modifyList(val = arguments, list(
    x = grid$x, y = grid$y, z = highest, asp = if (sphere) 1 / cospi(mean(grid$y) / 180) else 1,
    zlim = range(highest, if (!is.null(from)) 0:1, na.rm = TRUE),
    useRaster = identical(grDevices::dev.capabilities("rasterImage")$rasterImage, "yes")
  ))
  do.call(graphics::image, arguments)
  if (!is.null(from)) {
    levels <- levels %||% 0.7
    from <- plain_places(from, mesh)
    if (sphere) from[, 1] <- grid$x[1] + (from[, 1] - grid$x[1]) %% 360
    graphics::points(from[, 1], from[, 2], pch = 3, cex = 0.6)
  }
  for (layer in if (length(levels) > 0) grid$layers) {
    graphics::contour(grid$x, grid$y, layer,
      levels = levels, add = TRUE, drawlabels = length(levels) > 1
    )
  }
  draw_key(arguments$zlim, arguments$col)
}

check_map_numbers <- function(x, name, mesh) {
  x <- if (name == "levels") read_numbers(x, name) else read_lengths(x, name, length_unit(mesh))
  count <- switch(name, levels = length(x), slice = 1, 2)
  if (!is.null(x) && !(is.numeric(x) && all(is.finite(x)) && length(unique(x)) == count)) {
    abort("`", name, "` must hold ", count, " distinct finite number(s), not ", describe(x), ".")
  }
  x
}

# Each column of `values` as a matrix over a regular grid, with NA outside the mesh.
map_grid <- function(mesh, values, xlim, ylim, slice, size = 250) {
  axes <- lapply(list(x = xlim, y = ylim), function(x) seq(min(x), max(x), length.out = size))
  points <- as.matrix(expand.grid(axes))
  if (mesh_dim(mesh) == 3) points <- cbind(points, slice)
  found <- rust("mesh_basis", mesh = mesh, loc = as_locations(points, "xlim", mesh))
  if (length(found$outside) == size^2) {
    abort("The area to show is outside the mesh, which spans ", mesh_box(mesh), ".")
  }
  cells <- as.matrix(sparse_from_rust(found$basis) %*% values)
  cells[found$outside, ] <- NA
  c(axes, list(layers = lapply(seq_len(ncol(cells)), function(at) matrix(cells[, at], size))))
}

# A bar of colours in the right margin.
draw_key <- function(limits, col) {
  frame <- graphics::par("usr")
  line <- graphics::xinch(graphics::par("csi"))
  steps <- seq(frame[3], frame[4], length.out = length(col) + 1)
  graphics::rect(
    frame[2] + 0.2 * line, steps[-length(steps)], frame[2] + 0.8 * line, steps[-1],
    col = col, border = col, xpd = NA
  )
  ticks <- Filter(function(x) x >= limits[1] && x <= limits[2], pretty(limits, 4))
  fraction <- if (diff(limits) > 0) (ticks - limits[1]) / diff(limits) else 0.5
  at <- frame[3] + fraction * diff(frame[3:4])
  size <- 0.8 * graphics::par("cex")
  if (length(ticks) > 0) graphics::mtext(format(ticks), 4, line = 0.8, at = at, cex = size)
}
