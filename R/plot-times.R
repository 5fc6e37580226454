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
  own <- row_times(part)
  all <- distinct_times(own)
  wanted <- spread_over(all, if (length(all) > most_times) most_times / 2 else most_times)
  if (!is.null(time)) wanted <- clock_times(time, "`time`", term$clock, term$dynamics)
  rows <- vapply(wanted, function(x) which(abs(own - x) <= time_resolution(own))[1], 0L)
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
  own <- follows(fit$x)
  rows$x[, own] <- fit$x[rep(at, count), own]
  for (number in seq_along(rows$designs)) {
    for (part in seq_along(fit$designs[[number]])) {
      design <- fit$designs[[number]][[part]]
      if (length(design) > 0 && all(unlist(lapply(design, follows)))) {
        rows$designs[[number]][[part]] <- lapply(design, take_rows, rep(at, count))
      } else if (!is.null(design$time) && !is.null(rows$designs[[number]])) {
        rows$designs[[number]][[part]]$time <- rep(design$time[at], count)
      }
    }
  }
  rows
}

# One panel from like ones for several times. Each of its layers has the `facet` of each row.
with_facets <- function(panels) {
  panel <- panels[[1]]
  if (is.null(names(panels))) {
    return(panel)
  }
  facets <- factor(names(panels), unique(names(panels)))
  for (name in panel_layers) {
    of_time <- function(own, at) {
      if (NROW(own[[name]]) > 0) cbind(own[[name]], facet = facets[at])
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

# The totals along the first column of `by`, with a facet for each combination of any others.
index_panel <- function(totals) {
  by <- setdiff(names(totals), c("estimate", "se", "lwr", "upr"))
  if (nrow(totals) == 0 || !all(c("estimate", "lwr", "upr") %in% names(totals))) {
    abort("`x` must have a row, and the columns `estimate`, `lwr` and `upr`.")
  }
  x <- if (length(by) > 0) totals[[by[1]]] else "all"
  if (is_text(x) && !anyNA(as_number(x))) x <- as_number(x)
  ticks <- if (!is.numeric(x) && !is_time(x)) levels(factor(x))
  if (!is.null(ticks)) x <- as.integer(factor(x))
  of_rows <- function(at) {
    at <- at[order(x[at])]
    own <- data.frame(x = x[at], y = totals$estimate[at])
    limits <- list(totals$lwr[at], totals$upr[at])
    joined <- is.null(ticks) && length(at) > 1
    new_panel("Total", c(by, "")[1], "total",
      points = own, ticks = ticks, base = 0,
      note = sprintf("with %s %% interval", 100 * (attr(totals, "level") %||% NA)),
      lines = if (joined) cbind(own, label = ""),
      band = if (joined) data.frame(x = own$x, lower = limits[[1]], upper = limits[[2]]),
      segments = if (!joined) data.frame(x = own$x, y = limits[[1]], xend = own$x, yend = limits[[2]])
    )
  }
  rows <- seq_len(nrow(totals))
  with_facets(lapply(if (length(by) > 1) split(rows, totals[by[-1]], TRUE) else list(rows), of_rows))
}
