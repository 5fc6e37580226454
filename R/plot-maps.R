# Maps of a fit's mean and standard error.

# Rows to predict at `loc`. Terms in the coordinates alone are evaluated there; the other terms and
# the offset are `held` at their means.
map_rows <- function(fit, loc, replicate) {
  count <- nrow(loc)
  x <- matrix(colMeans(fit$x), count, ncol(fit$x), byrow = TRUE)
  places <- as.list(stats::setNames(as.data.frame(loc), colnames(fit$loc)))
  places <- utils::modifyList(places, coordinate_variables(loc, fit$geometry, fit_space(fit)))
  variables <- as.list(attr(fit$terms, "predvars"))[-1]
  known <- vapply(variables, function(v) all(all.vars(v) %in% names(places)), NA)
  known <- known & !vapply(seq_along(variables), is_pooled, NA, fit = fit, newdata = places)
  factors <- as.matrix(attr(fit$terms, "factors"))
  held <- if (length(factors) > 0) which(colSums(factors[!known, , drop = FALSE]) > 0)
  held <- attr(fit$x, "assign")[fit$owners == 0] %in% held
  if (any(known[-1])) {
    frame <- fit$frame[rep(1, count), , drop = FALSE]
    for (at in which(known)) {
      # The map extends past the data, where a term such as log(x) may have no value.
      frame[[at]] <- suppressWarnings(eval(variables[[at]], places, environment(fit$terms)))
    }
    for (name in names(fit$xlevels)) frame[[name]] <- factor(frame[[name]], fit$xlevels[[name]])
    x[, which(!held)] <- stats::model.matrix(fit$terms, frame, fit$contrasts)[, !held]
  }
  made <- Map(map_design, fit$latent, fit$designs, list(places))
  for (at in unique(fit$owners[fit$owners > 0])) {
    if (!made[[at]]$held) x[, fit$owners == at] <- made[[at]]$x
  }
  designs <- lapply(made, `[[`, "designs")
  known <- is.finite(rowSums(x)) & complete_designs(designs, count)
  list(
    x = x, offset = rep(mean(fit$offset %||% 0), count), loc = loc, designs = designs,
    z = if (!is.null(fit[["z"]])) 0 * fit$z[rep(1, count), , drop = FALSE],
    replicate = rep(replicate, count), complete = known & within_meshes(fit$model, loc),
    held = any(held, vapply(made, `[[`, NA, "held")) || !is.null(fit$offset)
  )
}

# The design of a term at some `places`. If the term needs other variables too, a typical row of its
# fitted `design`.
map_design <- function(term, design, places) {
  mapped <- !term$kind %in% c("grouping", "series", "district")
  if (mapped && all(all.vars(term$formula) %in% names(places))) {
    frame <- if (!is.null(term$formula)) {
      suppressWarnings(variable_frame(term$source$terms, list2DF(places)))
    }
    time <- rep(design[[1]]$time[1], length(places[[1]]))
    return(c(kind_of(term)$design(term, frame, time), held = FALSE))
  }
  typical <- lapply(design, kind_of(term)$typical, term = term)
  if (any(vapply(typical, is.null, NA))) {
    return(list(held = FALSE))
  }
  list(designs = lapply(typical, lapply, take_rows, rep(1, length(places[[1]]))), held = TRUE)
}

replicate_number <- function(fit, repl) {
  if (is.null(repl)) {
    return(1L)
  }
  if (is.null(fit$repl)) abort("The fit has no replicates. Leave `repl` out.")
  number <- match(as.character(repl), levels(fit$repl))
  if (length(number) != 1 || is.na(number)) {
    abort("`repl` must be one of ", toString(levels(fit$repl), width = 80), ".")
  }
  number
}

# The `rows` to draw, their places `flat` on the page, the `replicate` and `notes` on them. `panels`
# has the positions of each panel's rows, named by their time if there is one.
grid_map <- function(fit, view, replicate, time) {
  places <- map_places(fit, view)
  flat <- places$flat
  at <- time_rows(fit, time)
  times <- fit_times(fit)
  of_part <- function(part) {
    rows <- map_rows(part, view$full(flat), replicate)
    absent <- term_labels(part$latent)[vapply(rows$designs, is.null, NA)]
    if (is.null(at)) {
      return(c(rows, list(absent = absent)))
    }
    each <- lapply(at, at_time_of, rows = rows[names(rows) != "held"], fit = part, time = times)
    absent <- term_labels(part$latent)[vapply(each[[1]]$designs, is.null, NA)]
    c(Reduce(append_rows, each), list(held = rows$held, absent = absent))
  }
  rows <- lapply(parts_of(fit), of_part)
  absent <- unique(unlist(lapply(rows, `[[`, "absent")))
  panels <- lapply(nrow(flat) * (seq_len(max(length(at), 1)) - 1), `+`, seq_len(nrow(flat)))
  list(
    rows = delta_rows(rows), replicate = replicate, strokes = places$strokes, same.strokes = TRUE,
    flat = flat[rep(seq_len(nrow(flat)), length(panels)), , drop = FALSE],
    panels = stats::setNames(panels, names(at)), held = any(vapply(rows, `[[`, NA, "held")),
    notes = c(view$note, if (length(absent) > 0) paste("without", toString(absent)))
  )
}

# The same for `newdata`. Rows in other replicates get NA as their place.
newdata_map <- function(fit, view, newdata, repl, time) {
  if (!is.null(time)) abort("`newdata` brings its own times. Leave `time` out.")
  grid <- if (is_grid(newdata)) grid_targets(fit, newdata)
  table <- grid$newdata %||% newdata
  rows <- target_rows(fit, table, grid$loc)
  if (!any(rows$complete)) abort("`newdata` has no complete row to draw.")
  replicate <- replicate_number(fit, repl)
  if (is.null(repl)) replicate <- min(rows$replicate[rows$complete])
  if (!replicate %in% rows$replicate) abort("`newdata` has no row of the replicate `repl`.")
  flat <- view$flat(new_places(fit, as_table(table, "newdata"), grid$loc)$loc)
  flat[!rows$replicate %in% replicate, ] <- NA
  panels <- list(seq_len(nrow(flat)))
  times <- row_times(rows) %||% row_times(rows$second)
  if (!is.null(times)) {
    all <- distinct_times(times)
    if (length(all) > 4 * most_times) abort("`newdata` has ", length(all), " times. Draw fewer.")
    panels <- split(panels[[1]], findInterval(times, all))
    names(panels) <- time_labels(all, timed_term(fit$latent)$clock)
  }
  strokes <- if (has_lines(table, "newdata")) {
    lines <- read_lines(as_geometry(table, "newdata"), "newdata", fit_space(fit))
    line_segments(lines, view$flat, replace(lines$rows, is.na(flat[lines$rows, 1]), NA))
  }
  list(rows = rows, flat = flat, replicate = replicate, panels = panels, strokes = strokes)
}

map_targets <- function(fit, view, newdata, repl, time) {
  if (!is.null(newdata)) {
    return(newdata_map(fit, view, newdata, repl, time))
  }
  replicate <- replicate_number(fit, repl)
  if (is_process(fit)) {
    time_rows(fit, time)
    return(window_map(fit, view))
  }
  only_areas <- all(is_area(row_areas(fit$areas, 1)))
  (if (only_areas) area_map else grid_map)(fit, view, replicate, time)
}

# The label of a fit's linear predictor.
link_label <- function(fit) {
  if (is_process(fit)) {
    return("log(intensity)")
  }
  name <- names(fit$frame)[1]
  if (!is.null(fit$family$role)) {
    return(paste("link of the", fit$family$role, "of", name))
  }
  link <- if (is.null(fit[["parts"]])) fit$family$link else "log"
  if (link == "identity") name else paste0(link, "(mean of ", name, ")")
}

# The `mean` and `se` of a map at some `rows`. It is `shown` as `what` of a `fit`, on the scale of a
# `type`. A pattern's mean is always the logarithm of its intensity.
map_values <- function(shown, rows, with_se) {
  fit <- shown$fit
  if (shown$type == "mean" && !is_process(fit)) {
    return(krige_response(fit, rows, shown$what))
  }
  kriged <- krige_link(fit, rows, with_se, shown$what)
  link <- kriged$mean + intensity_shift(fit, rows)
  se <- sqrt(as.numeric(kriged$variance %||% NA))
  if (shown$type == "link" || is_process(fit)) {
    # A mean of 0 has no colour on the scale of the link.
    return(list(mean = replace(link, is.infinite(link), NA), se = se))
  }
  list(mean = inverse_link(fit, rows)(link), se = se * inverse_link_slope(fit, rows, link))
}

# Whether a few large means would leave one colour for all the others.
is_lopsided <- function(means) {
  means <- stats::na.omit(means)
  isTRUE(all(means > 0) & any(means > max(30 * stats::median(means), 1)))
}

# The `scale` of such a map, and the `title` of its mean.
map_words <- function(shown, held) {
  fit <- shown$fit
  linked <- fit$family$link != "identity" && !is_process(fit)
  name <- names(fit$frame)[1]
  if (shown$what == "mean") name <- paste(name, "where it is positive")
  if (identical(fit$family$role, "presence")) name <- paste("presence of", name)
  scale <- if (shown$type == "link" || !linked) link_label(fit) else name
  list(scale = scale, title = paste0(
    if (shown$type == "mean" && linked) "Mean of " else "Predicted ",
    if (is_process(fit)) "intensity" else scale, if (held) ", covariates at their means",
    if (shown$type == "link" && linked) "\nfor the mean, use type = \"mean\""
  ))
}

# The panel `mean` and, if that is wanted, `se`.
map_panels <- function(fit, newdata, repl, time = NULL, with_se = TRUE, type = "link",
                       what = "whole") {
  shown <- list(fit = fit, type = type, what = what)
  main <- main_part(fit)
  if (is.null(main$model) && !is_process(fit)) {
    abort("A fit without a field has no map. Use `which = \"terms\"`.")
  }
  view <- map_view(fit)
  targets <- map_targets(fit, view, newdata, repl, time)
  areas <- targets$rows$areas %||% targets$rows$second$areas
  curve <- ncol(targets$flat) == 1
  kriged <- map_values(shown, targets$rows, with_se || curve)
  if (curve && type != "link") {
    link <- map_values(replace(shown, "type", "link"), targets$rows, TRUE)
    limits <- wald_limits(link$mean, link$se, 0.95)
    kriged$limits <- matrix(inverse_link(fit, targets$rows)(limits), ncol = 2)
  }
  linked <- all(type != "link", is.null(areas), fit$family$link != "identity")
  view$logarithms <- linked & is_lopsided(kriged$mean)
  view$words <- map_words(shown, isTRUE(targets$held))
  notes <- c(targets$notes, sprintf("replicate %s", levels(fit$repl)[targets$replicate]))
  view$note <- if (length(notes) > 0) paste(notes, collapse = "; ")
  times <- fit_times(fit)
  labels <- if (!is.null(times)) time_labels(times, timed_term(fit$latent)$clock)
  in_replicate <- rows_of(main)$replicate == targets$replicate
  of_panel <- function(at, number) {
    use <- in_replicate
    if (!is.null(labels)) use <- use & labels == names(targets$panels)[number]
    values <- lapply(kriged[names(kriged) != "fit"], take_rows, at)
    values$areas <- some_areas(areas[at])
    values$strokes <- take_strokes(
      targets$strokes, if (isTRUE(targets$same.strokes)) seq_along(at) else at
    )
    one_map(fit, view, targets$flat[at, , drop = FALSE], values, which(use), is.null(newdata))
  }
  found <- Map(of_panel, targets$panels, seq_along(targets$panels))
  lapply(c(mean = "mean", se = "se"), function(name) with_facets(lapply(found, `[[`, name)))
}

# The panels of one time, which has the fit's rows `use`. On the `default` grid, a curve shows
# Gaussian data too.
one_map <- function(fit, view, flat, values, use, default) {
  scale <- view$words$scale
  if (ncol(flat) == 1) {
    observed <- if (default && fit$family$family == "gaussian") levelled_data(fit, use)
    x <- as_times(flat[, 1], fit$geometry$time)
    return(line_panels(x, values, observed, view))
  }
  data <- data_layers(fit, view, use)
  if (default && !is.null(values$areas)) data$outlines <- NULL
  panel <- function(value, title, ...) {
    frame <- new_panel(title, view$labels[1], view$labels[2], asp = view$asp, note = view$note, ...)
    colours <- if (!is.null(values$areas)) area_layers(flat, values$areas, value, view)
    c(
      frame, colours %||% stroke_layer(values$strokes, value) %||% colour_layer(flat, value),
      list(outlines = data$outlines)
    )
  }
  if (is_process(fit)) {
    return(list(
      mean = panel(values$mean, view$words$title, sites = data$sites, log = TRUE),
      se = panel(values$se, paste("Standard error of", scale), palette = "YlOrRd")
    ))
  }
  logs <- view$logarithms
  shown <- if (logs) log else identity
  list(
    mean = panel(shown(values$mean), view$words$title, log = logs),
    se = panel(
      shown(values$se), "Standard error", sites = data$sites, palette = "YlOrRd", log = logs
    )
  )
}

# The responses in the rows `use`, as they would be with the covariates that a map holds.
levelled_data <- function(fit, use) {
  rows <- rows_of(fit, use)
  held <- map_rows(fit, rows$loc, rows$replicate[1])
  if (!is.null(row_times(fit))) held <- at_time_of(held, fit, use[1], row_times(fit))
  level <- if (sum(!has_by(fit$model)) == length(fit$latent)) trend else kriged_mean
  shift <- level(fit, held) - level(fit, rows)
  data.frame(x = as_times(rows$loc[, 1], fit$geometry$time), y = fit$y[use] + shift)
}

# Points on an even grid, which may have gaps, become `cells`; any others are `dots`.
colour_layer <- function(points, value) {
  seen <- stats::complete.cases(points)
  dots <- cbind(xy_frame(points), value = value)[seen, ]
  axes <- lapply(dots[1:2], even_axis)
  if (any(lengths(axes) == 0) || prod(lengths(axes)) > 10 * nrow(dots)) {
    return(list(dots = dots[!is.na(dots$value), ]))
  }
  cells <- expand.grid(axes, KEEP.OUT.ATTRS = FALSE)
  index <- Map(function(x, axis) round((x - axis[1]) / (axis[2] - axis[1])), dots[1:2], axes)
  cells$value <- NA_real_
  cells$value[1 + index$x + index$y * length(axes$x)] <- dots$value
  list(cells = cells)
}

even_axis <- function(x) {
  gaps <- diff(sort(x))
  gaps <- gaps[gaps > 1e-7 * sum(gaps)]
  if (length(gaps) == 0) {
    return(NULL)
  }
  steps <- gaps / min(gaps)
  if (all(abs(steps - round(steps)) < 0.02) && sum(steps) < 1e5) {
    seq(min(x), max(x), length.out = sum(round(steps)) + 1)
  }
}

line_panels <- function(x, values, observed, view) {
  xlab <- view$labels[1]
  scale <- view$words$scale
  note <- view$note
  along <- order(x, na.last = NA)
  along <- along[!is.na(values$mean[along])]
  x <- x[along]
  mean <- values$mean[along]
  se <- values$se[along]
  limits <- take_rows(values$limits, along) %||% wald_limits(mean, se, 0.95)
  list(
    mean = new_panel(view$words$title, xlab, scale,
      band = data.frame(x = x, lower = limits[, 1], upper = limits[, 2]), points = observed,
      lines = data.frame(x = x, y = mean, label = "mean, with 95 % interval"), note = note
    ),
    se = new_panel("Standard error", xlab, scale,
      lines = data.frame(x = x, y = se, label = "standard error"), note = note
    )
  )
}
