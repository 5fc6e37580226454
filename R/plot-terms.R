# Pictures of the smooths, the varying coefficients and the groups of a fit.

# A field for each level of a factor is drawn for no more levels than this.
most_level_maps <- 12
# With more levels than this, the axis shows ranks instead of names.
most_named_levels <- 30

# Whether each term is drawn by default.
has_term_panel <- function(fit) {
  vapply(fit$latent, function(term) {
    switch(term$kind, grouping = is.null(fit$model), field = !is.null(term$formula), TRUE)
  }, NA)
}

# Whether a map of the prediction would show any field. One for each level has no typical value.
has_map <- function(fit) {
  plain <- vapply(of_kind(fit$latent, "field"), function(term) is.null(term$levels), NA)
  is_process(fit) || any(plain)
}

term_panels <- function(fit, repl, time, numbers) {
  of_term <- function(number) {
    switch(fit$latent[[number]]$kind,
      smooth = smooth_panel(fit, number),
      field = coefficient_panels(fit, number, repl, time),
      grouping = grouping_panels(fit, number),
      series = series_panel(fit, number),
      district = district_panel(fit, number)
    )
  }
  do.call(c, lapply(numbers, of_term))
}

# Values of a smooth's variables that span the data in the one or two that are `shown`. Any others
# are held at a typical value, and `by` at the smooth's level or at one.
smooth_grid <- function(term, shown) {
  frame <- smooth_variables(term$source$frame, term$spec)
  steps <- if (sum(!vapply(frame[shown], is.factor, NA)) == 1) 200 else 80
  values <- function(x, name) {
    if (identical(name, term$spec$by)) {
      return(if (is.factor(x)) x[match(term$smooth$by.level, x)] else 1)
    }
    if (is.factor(x)) {
      return(if (name %in% shown) sort(unique(x)) else x[1])
    }
    if (name %in% shown) seq(min(x), max(x), length.out = steps) else stats::median(x)
  }
  expand.grid(Map(values, frame, names(frame)), KEEP.OUT.ATTRS = FALSE)
}

krige_smooth <- function(fit, number, grid) {
  made <- smooth_design(fit$latent[[number]], grid)
  rows <- single_term_rows(fit, number, made$designs, nrow(grid))
  rows$x[, fit$owners == number] <- made$x
  krige_rows(fit, rows, TRUE)
}

smooth_panel <- function(fit, number) {
  term <- fit$latent[[number]]
  frame <- smooth_variables(term$source$frame, term$spec)
  shown <- utils::head(term$spec$term[order(vapply(frame[term$spec$term], is.factor, NA))], 2)
  grid <- smooth_grid(term, shown)
  found <- krige_smooth(fit, number, grid)
  x <- grid[[shown[1]]]
  original <- term$source$frame[[match(shown[1], names(frame))]]
  # Dates keep their class, which labels the axis.
  along <- function(x) if (is_time(original)) `attributes<-`(x, attributes(original[1])) else x
  panel <- function(ylab, ...) new_panel(term$label, shown[1], ylab, ...)
  drawn <- if (is.factor(x)) {
    effects_panel(stats::setNames(found$mean, x), sqrt(found$variance), term$label, "effect")
  } else if (length(shown) == 1) {
    limits <- wald_limits(found$mean, sqrt(found$variance), 0.95)
    level <- term$smooth$by.level
    in_level <- if (is.null(level)) TRUE else frame[[term$spec$by]] == level
    seen <- unique(frame[[shown]][in_level])
    panel("effect",
      band = data.frame(x = along(x), lower = limits[, 1], upper = limits[, 2]),
      lines = data.frame(x = along(x), y = found$mean, label = ""),
      note = "with 95 % interval",
      sites = data.frame(x = along(seen[even_sample(length(seen), 2000)]), y = min(limits))
    )
  } else if (is.factor(grid[[shown[2]]])) {
    curves <- lapply(split(data.frame(x = x, y = found$mean), grid[[shown[2]]]), rbind, NA)
    lines <- cbind(do.call(rbind, unname(curves)), label = "")
    panel("effect", lines = lines, note = paste("a curve for each level of", shown[2]))
  } else {
    held <- if (length(term$spec$term) > 2) "other variables at typical values"
    sites <- if (nrow(frame) <= 5000) xy_frame(frame[shown])
    c(panel(shown[2], note = held, sites = sites), colour_layer(as.matrix(grid[shown]), found$mean))
  }
  stats::setNames(list(drawn), term$label)
}

# Effects in increasing order, with their intervals.
effects_panel <- function(mean, sd, title, ylab) {
  sorted <- order(mean)[sort(even_sample(length(mean), 2000))]
  ticks <- if (length(mean) <= most_named_levels) names(mean)[sorted]
  mean <- unname(mean)
  limits <- wald_limits(mean[sorted], unname(sd[sorted]), 0.95)
  rank <- rank(mean, ties.method = "first")[sorted]
  new_panel(title, "levels, in order", ylab,
    points = data.frame(x = rank, y = mean[sorted]), ticks = ticks, note = "with 95 % intervals",
    segments = data.frame(x = rank, y = limits[, 1], xend = rank, yend = limits[, 2])
  )
}

grouping_panels <- function(fit, number) {
  term <- fit$latent[[number]]
  found <- grouping_effects(fit, number)
  of_effect <- function(effect) {
    effects_panel(found$mean[, effect], found$sd[, effect], term$label, effect)
  }
  stats::setNames(lapply(term$effects, of_effect), paste0(term$effects, "|", term$label))
}

# The course of a series, with the fixed effect of a numeric `by`, and a facet for each level.
series_panel <- function(fit, number) {
  term <- fit$latent[[number]]
  moments <- distinct_times(fit$designs[[number]][[1]]$moment)
  name <- if (!is.null(term$size)) deparse1(term$formula[[2]])
  x <- if (is.null(term$clock$class)) moments else as_times(moments, term$clock$class)
  of_level <- function(copy) {
    design <- list(basis = matrix(1, length(moments)), moment = moments, copy = copy + 0 * moments)
    rows <- single_term_rows(fit, number, list(design), length(moments))
    rows$x[, colnames(fit$x) %in% name] <- 1
    found <- krige_rows(fit, rows, TRUE)
    limits <- wald_limits(found$mean, sqrt(found$variance), 0.95)
    new_panel(term$label, deparse1(term$when[[2]]), if (is.null(name)) "effect" else "coefficient",
      band = data.frame(x = x, lower = limits[, 1], upper = limits[, 2]), ticks = term$clock$levels,
      lines = data.frame(x = x, y = found$mean, label = ""), note = "with 95 % interval"
    )
  }
  shown <- utils::head(term$levels, most_level_maps)
  panels <- lapply(stats::setNames(seq_len(max(length(shown), 1)), shown), of_level)
  stats::setNames(list(with_facets(panels)), term$label)
}

# The effect of each district: on the polygons of the data if they have any, and else in order.
district_panel <- function(fit, number) {
  term <- fit$latent[[number]]
  count <- length(term$levels)
  designs <- kind_of(term)$design(term, NULL, seq_len(count))$designs
  mapped <- all(is_area(row_areas(fit$areas, 1)))
  found <- krige_rows(fit, single_term_rows(fit, number, designs, count), !mapped)
  panel <- if (mapped) {
    view <- map_view(fit)
    area <- fit$designs[[number]][[2]]$area
    at <- which(!duplicated(place_numbers(cbind(fit$loc, area))))
    flat <- view$flat(fit$loc[at, , drop = FALSE])
    frame <- new_panel(term$label, view$labels[1], view$labels[2], asp = view$asp)
    c(frame, area_layers(flat, fit$areas[at], found$mean[area[at]], view))
  } else {
    effects_panel(
      stats::setNames(found$mean, term$levels), sqrt(found$variance), term$label, "effect"
    )
  }
  stats::setNames(list(panel), term$label)
}

# A map of a coefficient that varies in space, with its fixed effect if the formula has one, or of
# the field of each level of a factor.
coefficient_panels <- function(fit, number, repl, time) {
  term <- fit$latent[[number]]
  if (is.null(term$formula)) {
    return(NULL)
  }
  view <- map_view(fit)
  places <- map_places(fit, view)
  flat <- places$flat
  name <- deparse1(term$formula[[2]])
  slope <- colnames(fit$x) %in% paste0(name, c("", "TRUE")) & is.null(term$levels)
  replicate <- replicate_number(fit, repl)
  at <- if (!is.null(term$when)) time_rows(fit, time)
  times <- stats::setNames(as.list(fit$designs[[number]][[1]]$time[at]), names(at))
  of_design <- function(design, title) {
    if (is.null(at)) {
      return(at_one_time(design, title))
    }
    with_facets(lapply(times, function(time) at_one_time(c(design, time = time), title)))
  }
  at_one_time <- function(design, title) {
    rows <- single_term_rows(
      fit, number, list(lapply(design, take_rows, rep(1, nrow(flat)))), nrow(flat)
    )
    rows[c("loc", "replicate")] <- list(view$full(flat), rep(replicate, nrow(flat)))
    rows$complete <- within_meshes(fit$model, rows$loc)
    rows$x[, slope] <- 1
    found <- krige_rows(fit, rows, ncol(flat) == 1)
    note <- if (is.null(term$levels) && !any(slope)) "the part that varies in space"
    if (ncol(flat) == 1) {
      values <- list(mean = found$mean, se = sqrt(found$variance))
      x <- as_times(flat[, 1], fit$geometry$time)
      view[c("words", "note")] <- list(list(scale = name, title = title), note)
      return(line_panels(x, values, NULL, view)$mean)
    }
    frame <- new_panel(title, view$labels[1], view$labels[2], asp = view$asp, note = note)
    c(frame, stroke_layer(places$strokes, found$mean) %||% colour_layer(flat, found$mean))
  }
  if (is.null(term$levels)) {
    panel <- of_design(list(factor = 1), paste("Coefficient of", name))
    return(stats::setNames(list(panel), term$label))
  }
  shown <- utils::head(seq_along(term$levels), most_level_maps)
  if (length(shown) < length(term$levels)) {
    inform("Only the first ", length(shown), " levels of `", name, "` are drawn.")
  }
  titles <- paste("Field for", name, term$levels[shown])
  panels <- Map(function(copy, title) of_design(level_design(term, copy), title), shown, titles)
  stats::setNames(panels, paste0(term$label, term$levels[shown]))
}

# The loadings of a field, and the correlations between its responses, as tables of colours.
loading_panels <- function(fit, number) {
  loadings <- field_loadings(fit, number)
  label <- if (length(fields_of(fit$model)) > 1) paste(" of field", number)
  table <- function(values, title, xlab, ends) {
    cells <- data.frame(
      x = c(col(values)), y = c(row(values)), value = c(values[rev(seq_len(nrow(values))), ])
    )
    corners <- cells[rep(seq_len(nrow(cells)), each = 4), ]
    corners[c("x", "y")] <- list(corners$x + c(-1, 1, 1, -1) / 2, corners$y + c(-1, -1, 1, 1) / 2)
    new_panel(paste0(title, label), xlab, "",
      regions = cbind(corners, polygon = rep(seq_len(nrow(cells)), each = 4), ring = 1), asp = 1,
      ticks = colnames(values) %||% seq_len(ncol(values)), rows = rev(rownames(values)),
      ends = c(-1, 1) * ends, palette = "RdBu"
    )
  }
  panels <- list(
    loadings = table(loadings, "Loadings", "factor", max(abs(loadings))),
    correlations = table(tcrossprod(loadings / sqrt(rowSums(loadings^2))), "Correlations", "", 1)
  )
  stats::setNames(panels, field_label(names(panels), number, length(fields_of(fit$model))))
}
