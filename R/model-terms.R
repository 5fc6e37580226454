# Fields and other terms with their rows, laid out for the core.

# A field as a component, which remembers the field until it is laid out.
field_component <- function(field, kind, definition, at = NULL) {
  # Inducing points tell independent times from copies.
  independent <- if (!is.null(definition$inducing)) list(decay = NULL)
  time <- if (has_time(field)) time_spec(field$given, at) %||% independent
  structure(c(component(kind, definition), list(time = time)), field = field)
}

# The `terms` for the core, each with the copies and the times that some sets of rows use, and those
# `rows`. The first set is the data. Fields come first.
lay_out_terms <- function(components, ...) {
  sets <- without_null(list(...))
  fields <- without_null(lapply(components, attr, "field"))
  sets <- with_visits(sets, components, fields)
  layers <- numeric()
  of_copies <- vector("list", length(components))
  induced <- length(fields) > 0 && !is.null(components[[1]]$definition$inducing)
  of_fields <- function(rows) lapply(rows$designs[seq_along(fields)], `[[`, "time")
  timed <- vapply(fields, has_time, NA)
  all_times <- if (induced) unlist(lapply(sets, of_fields))
  for (at in seq_along(components)) {
    designs <- lapply(sets, function(rows) rows$designs[[at]])
    used <- lapply(c(copy = "copy", time = "time"), function(x) unlist(lapply(designs, `[[`, x)))
    term <- structure(components[[at]], field = NULL)
    term$copies <- max(used$copy, 1)
    layers[at] <- count_layers(used)
    if (!is.null(term$time) || isTRUE(timed[at])) {
      times <- distinct_times((if (at <= length(fields)) all_times) %||% used$time)
      if (length(times) == 0) times <- term$time$origin %||% 0
      for (set in seq_along(sets)) sets[[set]]$designs[[at]] <- in_layers(designs[[set]], times)
      if (is.null(term$time)) {
        term$copies <- layers[at]
        of_copies[[at]] <- rep_len(times, layers[at])
      } else {
        term$time$times <- pmax(times, term$time$origin %||% -Inf)
      }
    }
    components[[at]] <- term
  }
  layout <- cheapest_layout(components, fields, layers, sets[[1]])
  with_site_weights(in_layout(components, layout, length(fields), of_copies), sets, fields)
}

# The sets of rows with the number of each one's time as the `visit` of each anchored field.
with_visits <- function(sets, components, fields) {
  meshed <- vapply(components[seq_along(fields)], function(term) term$kind == "field", NA)
  anchored <- which(meshed & vapply(fields, is_anchored, NA))
  if (length(anchored) == 0) {
    return(sets)
  }
  of_rows <- function(rows) {
    time <- rep(-Inf, length(rows$replicate))
    timed <- Filter(function(design) !is.null(design$time), rows$designs[seq_along(fields)])
    for (design in timed) {
      time <- ifelse(rep_len(design$factor %||% 1, length(time)) != 0, design$time, time)
    }
    time
  }
  times <- lapply(sets, of_rows)
  all <- distinct_times(Filter(is.finite, unique(unlist(times))))
  Map(sets, times, f = function(rows, time) {
    for (at in anchored) rows$designs[[at]]$visit <- findInterval(time, all) + 1L
    rows
  })
}

# The core counts the times of each copy as copies.
in_layers <- function(design, times) {
  if (!is.null(design$time)) {
    design$copy <- ((design$copy %||% 1) - 1) * length(times) + findInterval(design$time, times)
  }
  design[names(design) != "time"]
}

cheapest_layout <- function(components, fields, layers, data) {
  approximated <- function(x) any(c("vecchia", "inducing") %in% names(x$definition))
  at <- seq_along(fields)
  mixed <- length(unique(lapply(components[at], `[[`, "kind"))) > 1
  if (!any(vapply(fields, has_time, NA)) || approximated(components[[1]]) || mixed) {
    return("plain")
  }
  engine <- if (components[[1]]$kind == "exact") "exact" else "mesh"
  subgrid <- !identical(components[[1]]$definition$space$elements, "lumped")
  plan_engine(engine, fields, subgrid, data$designs[at], replicate_sizes(data), layers[at],
    weights = count_weights(data$designs[-at])
  )$layout
}

# The first `count` components are fields. Those with independent times have the time `of_copies`.
in_layout <- function(components, layout, count, of_copies) {
  times <- if (layout == "times") distinct_times(unlist(of_copies))
  for (at in seq_len(count)) {
    if (layout %in% c("stations", "nodes")) components[[at]]$condensed <- layout
    if (layout == "times" && !is.null(of_copies[[at]])) {
      components[[at]]$times <- findInterval(of_copies[[at]], times)
    }
  }
  components
}

# The core's model of the fields of a `model` without a fit, which are `observed` as for
# noisy_fields(), and perhaps wanted at `targets`. `clocked` is from read_model_times(), with the
# times of the data's places first.
timed_fields <- function(clocked, subgrid, observed, sigma.e, targets = NULL) {
  specs <- field_specs(sum_of(clocked$fields), subgrid = subgrid)
  model <- noisy_fields(specs, observed, sigma.e)
  in_time <- function(rows, set) {
    for (at in seq_along(rows$designs)) {
      time <- utils::tail(utils::head(clocked$times[[at]], set), 1)[[1]]
      place <- rows$designs[[at]]$place
      by_row <- set == 2 && length(time) == length(place)
      rows$designs[[at]]$time <- if (by_row) time else time[place]
    }
    rows
  }
  components <- Map(field_component, clocked$fields, "field", specs)
  found <- lay_out_terms(components, in_time(model$rows, 1), in_time(targets, 2))
  model[c("terms", "rows")] <- list(found$terms, found$rows[[1]])
  list(model = model, targets = if (!is.null(targets)) found$rows[[2]])
}
