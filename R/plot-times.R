# Pictures with a panel for each time, and that of an index.

# By default, no more times than this are drawn.
most_times <- 12

# The first row of a fit at each of the times to draw, named by its label. NULL without time.
time_rows <- function(fit, time) {
  part <- Find(function(part) !is.null(timed_term(part$latent)), parts_of(fit))
  if (is.null(part)) {
    if (!is.null(time)) abort("The fit has no field in time. Leave `time` out.")
    return(NULL)
  }
  term <- timed_term(part$latent)
  times <- row_times(part)
  all <- distinct_times(times)
  wanted <- spread_over(all, if (length(all) > most_times) most_times / 2 else most_times)
  if (!is.null(time)) wanted <- clock_times(time, "`time`", term$clock, term$dynamics)
  rows <- vapply(wanted, function(x) which(abs(times - x) <= time_resolution(times))[1], 0L)
  if (length(rows) == 0 || anyNA(rows)) {
    abort("`time` must hold times of the data. For others, give a grid as `newdata`.")
  }
  stats::setNames(rows, time_labels(wanted, term$clock))
}

# The rows of a map at the time of the fit's row `at`. Whatever depends on the time alone, such as
# `factor(year)`, has its value there. `time` has the times of all the fit's rows.
at_time_of <- function(rows, fit, at, time) {
  first <- match(time, time)
  follows <- function(x) colSums(as.matrix(x != take_rows(x, first))) == 0
  count <- nrow(rows$x)
  timed <- follows(fit$x)
  rows$x[, timed] <- fit$x[rep(at, count), timed]
  of_term <- function(design, fitted) {
    then <- lapply(fitted, lapply, take_rows, rep(at, count))
    values <- do.call(c, fitted)
    if (length(values) > 0 && all(unlist(lapply(values, follows)))) {
      return(then)
    }
    if (!is.null(design[[1]]$time)) design[[1]]$time <- then[[1]]$time
    design
  }
  replace(rows, "designs", list(Map(of_term, rows$designs, fit$designs)))
}

# Joins the panels of several times into one. Each of its layers has the `facet` of each row.
with_facets <- function(panels) {
  panel <- panels[[1]]
  if (is.null(names(panels))) {
    return(panel)
  }
  facets <- factor(names(panels), unique(names(panels)))
  for (name in panel_layers) {
    of_time <- function(one, at) {
      if (NROW(one[[name]]) > 0) cbind(one[[name]], facet = facets[at])
    }
    panel[[name]] <- do.call(rbind, unname(Map(of_time, panels, seq_along(panels))))
  }
  c(panel, list(facets = levels(facets)))
}

#' @rdname rspde.total
#' @param x,object Totals from `rspde.total()`.
#' @param ... For `plot()`, further arguments to [plot.default()].
#' @export
plot.fracspde_total <- function(x, ...) {
  draw_panels(list(index_panel(x)), ...)
  invisible(x)
}

#' @rdname rspde.derive
#' @export
plot.fracspde_derived <- function(x, ...) {
  draw_panels(derived_panels(x), ...)
  invisible(x)
}

derived_panels <- function(x) {
  if (NROW(x$quantity) == 0) abort("`x` must have a row, and the column `quantity`.")
  sapply(unique(x$quantity), simplify = FALSE, function(name) {
    rows <- structure(x[x$quantity == name, ], level = attr(x, "level"), by = attr(x, "by"))
    index_panel(rows, name, name, NULL)
  })
}

# The totals along the first column of `by`, with a facet for each combination of any others.
index_panel <- function(totals, title = "Total", ylab = "total", base = 0) {
  results <- c("quantity", "estimate", "se", "lwr", "upr")
  by <- attr(totals, "by") %||% setdiff(names(totals), results[c(title != "Total", rep(TRUE, 4))])
  if (!all(nrow(totals) > 0, c("estimate", "lwr", "upr") %in% names(totals))) {
    abort("`x` must have a row, and the columns `estimate`, `lwr` and `upr`.")
  }
  x <- if (length(by) > 0) totals[[by[1]]] else "all"
  if (is_text(x) && !anyNA(as_number(x))) x <- as_number(x)
  on_a_line <- any(is.numeric(x), is_time(x)) && !identical(by[1], "polygon")
  ticks <- if (!on_a_line) levels(factor(x))
  if (!is.null(ticks)) x <- as.integer(factor(x))
  of_rows <- function(at) {
    at <- at[order(x[at])]
    points <- data.frame(x = x[at], y = totals$estimate[at])
    c(
      new_panel(title, c(by, "")[1], ylab,
        points = points, ticks = ticks, base = base,
        note = sprintf("with %s %% interval", 100 * (attr(totals, "level") %||% NA))
      ),
      interval_layers(points, totals$lwr[at], totals$upr[at], is.null(ticks))
    )
  }
  rows <- seq_len(nrow(totals))
  groups <- if (length(by) > 1) split(rows, totals[by[-1]], TRUE) else list(rows)
  with_facets(lapply(groups, of_rows))
}

# A line in a band where the `points` can be `joined`, and otherwise a bar for each.
interval_layers <- function(points, lower, upper, joined) {
  if (joined && nrow(points) > 1) {
    return(list(lines = cbind(points, label = ""), band = data.frame(x = points$x, lower, upper)))
  }
  list(segments = data.frame(x = points$x, y = lower, xend = points$x, yend = upper))
}
