# The package's pictures with ggplot2.

#' @rdname plot.fracspde_fit
#' @exportS3Method ggplot2::autoplot
autoplot.fracspde_fit <- function(object, which = NULL, newdata = NULL, repl = NULL, ...,
                                  time = NULL, part = NULL, type = c("link", "response", "mean")) {
  check_dots_empty(...)
  plots <- lapply(fit_panels(object, which, newdata, repl, time, part, type), panel_ggplot)
  one_or_all(plots)
}

one_or_all <- function(plots) {
  if (length(plots) == 1) plots[[1]] else structure(plots, class = "fracspde_plots")
}

#' @rdname rspde.derive
#' @exportS3Method ggplot2::autoplot
autoplot.fracspde_derived <- function(object, ...) {
  check_dots_empty(...)
  one_or_all(lapply(derived_panels(object), panel_ggplot))
}

#' @rdname plot.fracspde_fit
#' @exportS3Method ggplot2::autoplot
autoplot.fracspde_model <- function(object, from = NULL, ...) {
  check_dots_empty(...)
  panel_ggplot(correlation_panel(object, from))
}

#' @rdname plot.fracspde_fit
#' @exportS3Method ggplot2::autoplot
autoplot.fracspde_mesh <- function(object, ...) {
  check_dots_empty(...)
  view <- view_mesh(object)
  ends <- lapply(1:2, function(end) xy_frame(view$points[view$edges[, end], , drop = FALSE]))
  segments <- cbind(ends[[1]], xend = ends[[2]]$x, yend = ends[[2]]$y)
  axes <- view$axes
  plot <- panel_ggplot(new_panel(NULL, axes$xlab, axes$ylab, asp = axes$asp, segments = segments))
  if (isFALSE(axes$axes)) plot + ggplot2::theme_void() else plot
}

#' @rdname rspde.total
#' @exportS3Method ggplot2::autoplot
autoplot.fracspde_total <- function(object, ...) {
  check_dots_empty(...)
  panel_ggplot(index_panel(object))
}

#' @export
print.fracspde_plots <- function(x, ...) {
  shape <- page_shape(length(x))
  grid::grid.newpage()
  grid::pushViewport(grid::viewport(layout = grid::grid.layout(shape[1], shape[2])))
  on.exit(grid::popViewport())
  for (at in seq_along(x)) {
    cell <- rev(arrayInd(at, rev(shape)))
    print(x[[at]], vp = grid::viewport(layout.pos.row = cell[1], layout.pos.col = cell[2]))
  }
  invisible(x)
}

panel_scales <- function(panel) {
  gradient <- function(scale, ...) {
    trans <- if (isTRUE(panel[["log"]])) "log10" else "identity"
    scale(colours = panel_colours(panel), limits = panel$ends, trans = trans, ...)
  }
  list(
    gradient(ggplot2::scale_fill_gradientn, na.value = "transparent"),
    if (is.null(panel$strokes)) {
      ggplot2::scale_colour_manual(values = line_colours)
    } else {
      gradient(ggplot2::scale_colour_gradientn)
    }
  )
}

panel_ggplot <- function(panel) {
  # `columns` maps aesthetics to the names of columns.
  layer <- function(geom, data, columns = NULL, ...) {
    columns <- c(columns, x = "x", y = if ("y" %in% names(data)) "y")
    if (!is.null(data)) geom(do.call(ggplot2::aes, lapply(columns, as.name)), data, ...)
  }
  lines <- panel$lines
  if (!is.null(lines)) lines$label <- factor(lines$label, unique(lines$label))
  rings <- c(group = "polygon", subgroup = "ring")
  if (!is.null(panel$regions)) {
    panel$regions$polygon <- match(panel$regions$polygon, unique(panel$regions$polygon))
  }
  for (name in intersect(c("cells", "dots", "strokes"), names(panel)[isTRUE(panel[["log"]])])) {
    panel[[name]]$value <- exp(panel[[name]]$value)
  }
  ggplot2::ggplot() + list(
    layer(ggplot2::geom_raster, panel$cells, c(fill = "value"), na.rm = TRUE),
    layer(ggplot2::geom_polygon, panel$regions, c(fill = "value", rings),
      colour = "#FFFFFF80", linewidth = 0.2
    ),
    layer(ggplot2::geom_polygon, panel$outlines, rings,
      fill = NA, colour = outline_colour, linewidth = 0.2
    ),
    layer(ggplot2::geom_segment, panel$strokes, c(xend = "xend", yend = "yend", colour = "value"),
      linewidth = 0.9, lineend = "round"
    ),
    layer(ggplot2::geom_point, panel$dots, c(fill = "value"), shape = 21, stroke = 0, size = 2),
    layer(ggplot2::geom_ribbon, panel$band, c(ymin = "lower", ymax = "upper"), fill = band_colour),
    layer(ggplot2::geom_segment, panel$segments, c(xend = "xend", yend = "yend"), linewidth = 0.2),
    layer(ggplot2::geom_point, panel$sites, size = 0.1, alpha = 0.5),
    layer(ggplot2::geom_point, panel$points, size = 1, alpha = 0.7),
    layer(ggplot2::geom_path, lines, c(colour = "label", linetype = "label"), na.rm = TRUE),
    panel_scales(panel),
    if (!is.null(panel$asp)) ggplot2::coord_fixed(panel$asp, expand = is.null(panel$cells)),
    ggplot2::labs(
      title = panel$title, subtitle = panel$note, x = panel$xlab, y = panel$ylab, fill = NULL,
      colour = NULL, linetype = NULL
    ),
    if (!is.null(panel$ticks)) {
      ggplot2::scale_x_continuous(breaks = seq_along(panel$ticks), labels = panel$ticks)
    },
    if (!is.null(panel[["rows"]])) {
      ggplot2::scale_y_continuous(breaks = seq_along(panel$rows), labels = panel$rows)
    },
    if (!is.null(panel$base)) ggplot2::expand_limits(y = panel$base),
    if (!is.null(panel$facets)) ggplot2::facet_wrap("facet"),
    ggplot2::theme_bw(),
    ggplot2::theme(
      plot.title = ggplot2::element_text(size = ggplot2::rel(1)), plot.title.position = "plot",
      plot.subtitle = ggplot2::element_text(size = ggplot2::rel(0.8))
    ),
    ggplot2::guides(x = ggplot2::guide_axis(check.overlap = TRUE)),
    if (!is.null(lines)) {
      ggplot2::theme(legend.position = if (all(lines$label == "")) "none" else "bottom")
    }
  )
}
