# What a picture shows, apart from how it is drawn, and its drawing with base graphics.

# A panel's layers are data frames with `x` and `y`, and each may be NULL:
# * `cells` has a `value` at each cell of a full grid, `x` running fastest;
# * `dots` has a `value` at scattered points, on the same colour scale;
# * `regions` has the corners of polygons with the numbers of their `polygon` and `ring`, and a
#   `value` on that scale too. `outlines` is the same without values;
# * `band` has `lower` and `upper` in place of `y`;
# * `segments` has `xend` and `yend`, and `strokes` a `value` on the colour scale too;
# * `sites` are small marks, and `points` ordinary ones;
# * `lines` has a `label`, which tells the lines apart and goes into the legend, unless it is "".
# `asp` is the length of a unit of `y` over that of a unit of `x`, `note` a line under the title,
# `base` a height that the picture must include, `corner` that of the legend, and `ticks` the labels
# of x = 1, 2 and so on, as `rows` are of y. With `log`, the values are logarithms of what the
# colours show. A panel with `facets` is one picture for each, on common scales, and its layers have
# a column `facet`.
new_panel <- function(title, xlab, ylab, ..., asp = NULL, note = NULL, palette = "viridis") {
  list(title = title, xlab = xlab, ylab = ylab, asp = asp, note = note, palette = palette, ...)
}

panel_layers <- c(
  "cells", "regions", "strokes", "dots", "outlines", "band", "segments", "sites", "points", "lines"
)

coloured_values <- function(panel) {
  c(panel$cells$value, panel$regions$value, panel$strokes$value, panel$dots$value)
}

line_colours <- c("#0072B2", "#D55E00", "#009E73")
band_colour <- "#BFDCEC"
outline_colour <- "#222222B0"

panel_colours <- function(panel) {
  # The palest colours would not show as lines on white.
  pale <- 24 * (panel$palette == "YlOrRd" && !is.null(panel[["strokes"]]))
  grDevices::hcl.colors(64 + pale, panel$palette, rev = panel$palette != "viridis")[pale + 1:64]
}

# One panel takes the next figure of the caller's layout; several share a page.
draw_panels <- function(panels, ...) {
  coloured <- any(vapply(panels, function(panel) !is.null(coloured_values(panel)), NA))
  wanted <- list(mar = c(3.5, 3.5, 3.8, if (coloured) 4.5 else 1), mgp = c(2.2, 0.7, 0))
  if (length(panels) > 1) wanted$mfrow <- page_shape(length(panels))
  before <- graphics::par(wanted)
  on.exit(if (length(panels) > 1) graphics::par(before) else keep_plot_region(before))
  for (panel in panels) {
    graphics::par(wanted["mar"])
    if (is.null(panel$facets)) draw_panel(panel, ...) else draw_facets(panel, ...)
  }
}

# A panel for each facet. All have the `limits` and the `ends` of the colours of the whole.
split_facets <- function(panel) {
  panel$limits <- panel_limits(panel)
  if (!is.null(coloured_values(panel))) panel$ends <- colour_ends(panel)
  lapply(panel$facets, function(facet) {
    for (name in panel_layers) {
      layer <- panel[[name]][panel[[name]]$facet == facet, , drop = FALSE]
      panel[[name]] <- if (NROW(layer) > 0) layer
    }
    panel
  })
}

# The plot regions of `count` facets in that of the figure, and then the one round them all. Each is
# `aspect` times as high as wide, if that is given, and has a line above it for its label.
facet_regions <- function(count, aspect) {
  room <- graphics::par("pin")
  gap <- c(0.8, 1) * graphics::par("csi")
  sizes <- lapply(seq_len(count), function(columns) {
    (room + c(gap[1], 0)) / c(columns, ceiling(count / columns)) - gap
  })
  width <- vapply(sizes, function(size) min(size / c(1, aspect %||% 0.7)), 0)
  columns <- which.max(width)
  size <- pmax(if (is.null(aspect)) sizes[[columns]] else max(width) * c(1, aspect), 0.01)
  step <- size + gap
  whole <- step * c(columns, ceiling(count / columns)) - c(gap[1], 0)
  figure <- graphics::par("fin")
  corner <- graphics::par("plt")[c(1, 3)] * figure + (room - whole) / 2
  region <- function(low, size) pmin(pmax(c(rbind(low, low + size)) / rep(figure, each = 2), 0), 1)
  of_facet <- function(at) {
    low <- corner + c((at %% columns) * step[1], whole[2] - (at %/% columns + 1) * step[2])
    list(
      plt = region(low, size), sides = c(if (at + columns >= count) 1, if (at %% columns == 0) 2)
    )
  }
  c(lapply(seq_len(count) - 1, of_facet), list(list(plt = region(corner, whole))))
}

# The facets of a panel in one figure, with one title and one colour bar.
draw_facets <- function(panel, ...) {
  facets <- split_facets(panel)
  limits <- facets[[1]]$limits
  graphics::plot.new()
  aspect <- if (!is.null(panel$asp)) diff(limits$y) * panel$asp / diff(limits$x)
  regions <- facet_regions(length(facets), if (isTRUE(aspect > 0 & aspect < Inf)) aspect)
  given <- list(...)
  bare <- utils::modifyList(given, list(main = "", xlab = "", ylab = "", cex.axis = 0.8))
  for (at in seq_along(facets)) {
    graphics::par(plt = regions[[at]]$plt, new = TRUE)
    facet <- c(facets[[at]], list(sides = regions[[at]]$sides %||% numeric()))
    do.call(draw_panel, c(list(facet), bare))
    graphics::mtext(panel$facets[at], line = 0.1, cex = 0.8 * graphics::par("cex"))
  }
  graphics::par(plt = regions[[length(regions)]]$plt, new = TRUE)
  graphics::plot.new()
  graphics::title(xlab = given$xlab %||% panel$xlab, ylab = given$ylab %||% panel$ylab)
  draw_title(given$main %||% panel$title, panel$note)
  if (!is.null(coloured_values(panel))) draw_colour_bar(panel, facets[[1]]$ends)
}

# A title over the plot region. Its later lines join the `note`. Both are broken and shrunk to fit
# the figure.
draw_title <- function(title, note) {
  lines <- if (is.character(title)) strsplit(title, "\n")[[1]] else list(title)
  room <- 1.9 * min(abs(mean(graphics::par("plt")[1:2]) - 0:1)) * graphics::par("fin")[1]
  fitted <- function(text, cex, font, line) {
    width <- function(text) max(graphics::strwidth(text, "inches", cex = cex, font = font))
    if (is.character(text) && font == 2 && width(text) > room) {
      spaces <- gregexpr(" ", text)[[1]]
      at <- spaces[which.min(abs(spaces - nchar(text) / 2))]
      if (at > 0) substr(text, at, at) <- "\n"
    }
    size <- cex * min(room / width(text), 1) * graphics::par("cex")
    graphics::mtext(text, line = line, cex = size, font = font)
  }
  note <- c(unlist(lines[-1]), note)
  if (length(note) > 0) fitted(paste(note, collapse = "; "), 0.75, 1, 0.3)
  if (length(lines) > 0) fitted(lines[[1]], 1, 2, if (length(note) > 0) 1.2 else 0.7)
}

# The rows and columns of panels that suit the device.
page_shape <- function(count) {
  sort(grDevices::n2mfrow(count), decreasing = diff(grDevices::dev.size()) > 0)
}

# Restores the margins so that what the caller adds to the picture keeps its coordinates.
keep_plot_region <- function(before) {
  graphics::par(before["mgp"])
  region <- graphics::par("usr", "plt")
  graphics::par(before["mar"])
  # The old margins frame a different region; give it the limits that keep the same scale.
  now <- graphics::par("plt")
  limits <- function(at) {
    region$usr[at[1]] + (now[at] - region$plt[at[1]]) * diff(region$usr[at]) / diff(region$plt[at])
  }
  if (!any(unlist(graphics::par("xlog", "ylog")))) graphics::par(usr = c(limits(1:2), limits(3:4)))
}

panel_limits <- function(panel) {
  layers <- panel[setdiff(panel_layers, "sites")]
  along <- function(names) {
    columns <- lapply(layers, function(x) x[names(x) %in% names])
    range(unlist(columns, use.names = FALSE), finite = TRUE)
  }
  x <- along(c("x", "xend"))
  # Dates keep their class, which labels the axis.
  if (is_time(panel$lines$x)) attributes(x) <- attributes(range(panel$lines$x))
  list(x = x, y = range(along(c("y", "yend", "lower", "upper")), panel$base))
}

# Shrinks the plot region to the shape of these `sides`. It is set as fractions of the figure, since
# inches would not fit when the picture is drawn again in a smaller window.
shape_region <- function(sides) {
  ratios <- sides / graphics::par("pin")
  if (isTRUE(all(ratios > 0 & is.finite(ratios)))) {
    region <- matrix(graphics::par("plt"), 2)
    spare <- (region[2, ] - region[1, ]) * (1 - ratios / max(ratios)) / 2
    graphics::par(plt = c(region + rbind(spare, -spare)))
  }
}

# A facet has axes only on its `sides`, and no title or colour bar.
draw_panel <- function(panel, ...) {
  frame <- c(panel$limits %||% panel_limits(panel), list(
    type = "n", main = panel$title, xlab = panel$xlab, ylab = panel$ylab, asp = panel$asp %||% NA
  ))
  alone <- is.null(panel[["sides"]])
  sides <- 1:2 %in% (panel[["sides"]] %||% 1:2)
  labels <- list(panel$ticks, panel[["rows"]])
  frame[c("xaxt", "yaxt")[lengths(labels) > 0 | !sides]] <- "n"
  frame <- utils::modifyList(frame, list(...))
  if (!is.null(panel$cells)) frame[c("xaxs", "yaxs")] <- "i"
  if (alone && !is.null(panel$cells %||% panel$regions %||% panel$strokes)) {
    # The frame fits the map.
    shape_region(abs(c(diff(frame$xlim %||% frame$x), diff(frame$ylim %||% frame$y) * frame$asp)))
  }
  do.call(graphics::plot.default, frame[names(frame) != "main"])
  for (side in which(lengths(labels) > 0 & sides)) {
    graphics::axis(side, seq_along(labels[[side]]), labels[[side]], gap.axis = 0.2)
  }
  if (alone) draw_title(frame$main, panel$note)
  if (!is.null(coloured_values(panel))) {
    draw_colours(panel)
    if (alone) draw_colour_bar(panel, colour_ends(panel))
  }
  if (!is.null(panel$outlines)) draw_polygons(panel$outlines, NA, outline_colour)
  band <- panel$band
  if (!is.null(band)) {
    graphics::polygon(c(band$x, rev(band$x)), c(band$lower, rev(band$upper)),
      col = band_colour, border = NA
    )
  }
  if (!is.null(panel$segments)) {
    ends <- panel$segments
    graphics::segments(ends$x, ends$y, ends$xend, ends$yend, col = line_colours[1])
  }
  graphics::points(panel$sites$x, panel$sites$y, pch = 20, cex = 0.15, col = "#00000080")
  graphics::points(panel$points$x, panel$points$y, pch = 20, cex = 0.8, col = "#333333B0")
  if (!is.null(panel$lines)) draw_lines(panel)
  graphics::box()
}

draw_lines <- function(panel) {
  labels <- unique(panel$lines$label)
  for (at in seq_along(labels)) {
    line <- panel$lines[panel$lines$label == labels[at], ]
    graphics::lines(line$x, line$y, col = line_colours[at], lty = at, lwd = 2)
  }
  if (identical(labels, "")) {
    return(invisible())
  }
  styles <- seq_along(labels)
  graphics::legend(panel$corner %||% "topright",
    legend = labels, col = line_colours[styles], lty = styles, lwd = 2, bty = "n", cex = 0.85
  )
}

colour_ends <- function(panel) {
  ends <- panel$ends %||% range(coloured_values(panel), finite = TRUE)
  if (ends[1] == ends[2]) ends + c(-0.01, 0.01) * max(abs(ends), ends[1] == 0) else ends
}

draw_colours <- function(panel) {
  colours <- panel_colours(panel)
  ends <- colour_ends(panel)
  breaks <- seq(ends[1], ends[2], length.out = length(colours) + 1)
  shade <- function(layer) colours[findInterval(layer$value, breaks, all.inside = TRUE)]
  if (!is.null(panel$regions)) draw_polygons(panel$regions, shade(panel$regions), "#FFFFFF80")
  if (!is.null(panel$strokes)) {
    width <- min(3, 0.5 + 150 / sqrt(nrow(panel$strokes)))
    do.call(
      graphics::segments,
      c(unname(panel$strokes[1:4]), list(col = shade(panel$strokes), lwd = width))
    )
  }
  graphics::points(panel$dots$x, panel$dots$y, pch = 16, cex = 0.8, col = shade(panel$dots))
  if (!is.null(panel$cells)) {
    x <- unique(panel$cells$x)
    raster <- !grDevices::dev.capabilities()$rasterImage %in% c("no", "non-missing")
    graphics::image(x, unique(panel$cells$y), matrix(panel$cells$value, length(x)),
      col = colours, zlim = ends, add = TRUE, useRaster = raster
    )
  }
}

draw_colour_bar <- function(panel, ends) {
  colours <- panel_colours(panel)
  logarithms <- isTRUE(panel[["log"]])
  edge <- graphics::grconvertX(1, "npc", "lines")
  x <- graphics::grconvertX(edge + c(0.5, 1.3), "lines", "user")
  height <- function(fraction) graphics::grconvertY(fraction, "npc", "user")
  steps <- height(seq(0, 1, length.out = length(colours) + 1))
  graphics::rect(x[1], utils::head(steps, -1), x[2], steps[-1],
    col = colours, border = colours, xpd = NA
  )
  labels <- if (logarithms) grDevices::axisTicks(ends / log(10), TRUE) else pretty(ends)
  ticks <- if (logarithms) log(labels) else labels
  shown <- ticks >= ends[1] & ticks <= ends[2]
  labels <- if (logarithms) vapply(labels[shown], format, "") else format(labels[shown])
  graphics::text(x[2], height((ticks[shown] - ends[1]) / diff(ends)), labels,
    pos = 4, offset = 0.3, cex = 0.85, xpd = NA
  )
}

# Draws the polygons of a layer. `fill` has a colour for each corner.
draw_polygons <- function(layer, fill, border) {
  fill <- rep_len(fill, nrow(layer))
  for (at in split(seq_len(nrow(layer)), factor(layer$polygon, unique(layer$polygon)))) {
    rings <- utils::head(unlist(lapply(split(at, layer$ring[at]), c, NA)), -1)
    graphics::polypath(layer$x[rings], layer$y[rings],
      rule = "evenodd", col = fill[at[1]], border = border, lwd = 0.6
    )
  }
}
