# The ways to compute fields in time, and their costs. All ways of one engine give the same model.
#
# * "plain": the dense covariance of the data, or on a mesh the sparse system of nodes by times;
# * "stations": a dense block for each time, of the fields at the places of the data;
# * "nodes": the same of the weights of a mesh.

# A field as a component. Its "shape" is what its cost depends on, and no business of the core.
field_component <- function(field, kind, definition, at = NULL) {
  dim <- mesh_dim(field$mesh)
  alpha <- (field$given$nu %||% NA) + dim / 2
  timed <- !is.null(field$given[["time"]])
  shape <- list(
    timed = timed, dim = dim, nodes = if (kind == "field") mesh_size(field$mesh) else Inf,
    # About the variables of a node, at the default `tol`.
    width = if (isTRUE(alpha == round(alpha))) alpha else max(floor(alpha), 2, na.rm = TRUE) + 2,
    subgrid = kind == "field" && definition$space$elements != "lumped"
  )
  own <- c(component(kind, definition), list(time = if (timed) time_spec(field$given, at)))
  structure(own, shape = shape)
}

# The `terms` for the core, each with the copies and the times that some sets of rows use, and those
# `rows`. The first set is the data. If a field has time, `cost` is the operations of a
# factorisation.
lay_out_terms <- function(components, ...) {
  sets <- Filter(Negate(is.null), list(...))
  shapes <- list()
  for (at in seq_along(components)) {
    designs <- lapply(sets, function(rows) rows$designs[[at]])
    term <- components[[at]]
    term$copies <- max(term$copies, unlist(lapply(designs, `[[`, "copy")))
    shape <- attr(term, "shape")
    if (!is.null(shape)) shapes <- c(shapes, list(c(shape, at = at, layers = term$copies)))
    if (isTRUE(shape$timed)) {
      times <- distinct_times(unlist(lapply(designs, `[[`, "time")))
      if (length(times) == 0) times <- term$time$origin %||% 0
      for (set in seq_along(sets)) sets[[set]]$designs[[at]] <- in_layers(designs[[set]], times)
      shapes[[length(shapes)]]$layers <- term$copies * length(times)
      if (is.null(term$time)) term$copies <- term$copies * length(times)
      if (!is.null(term$time)) term$time$times <- pmax(times, term$time$origin %||% -Inf)
    }
    components[[at]] <- structure(term, shape = NULL)
  }
  c(in_cheapest_way(components, shapes, sets[[1]]), list(rows = sets))
}

# The core counts the times of each copy as copies.
in_layers <- function(design, times) {
  if (!is.null(design$time)) {
    design$copy <- ((design$copy %||% 1) - 1) * length(times) + findInterval(design$time, times)
  }
  design[names(design) != "time"]
}

in_cheapest_way <- function(components, shapes, data) {
  if (!any(vapply(shapes, `[[`, NA, "timed"))) {
    return(list(terms = components))
  }
  of_field <- function(shape) {
    points <- data$designs[[shape$at]]$points
    linked <- !is.null(components[[shape$at]]$time)
    worth <- mean(area_worth(data$designs[[shape$at]]$areas, 1))
    sites <- if (NROW(points) > 0) max(place_numbers(points)) else Inf
    data.frame(shape, linked, worth, sites)
  }
  fields <- do.call(rbind, lapply(shapes, of_field))
  rows <- tabulate(data$replicate)
  costs <- way_costs(fields, max(rows, 0)) * max(sum(rows > 0), 1)
  forced <- getOption("fracspde.way")
  if (!is.null(forced)) forced <- check_choice(forced, names(costs), "options(fracspde.way)")
  way <- c(forced[is.finite(costs[forced])], names(which.min(costs)))[1]
  for (at in fields$at[way != "plain"]) components[[at]]$condensed <- way
  list(terms = components, cost = costs[[way]])
}

# About the operations of a factorisation for so many `rows`. A dense entry of a kernel or of a
# block takes as long as some hundreds.
way_costs <- function(fields, rows) {
  timed <- fields[fields$timed, ]
  times <- max(timed$layers)
  in_blocks <- function(sizes) {
    # The sites of a subgrid field that one time hands on to the next widen its block.
    block <- sum(sizes[fields$timed], timed$subgrid * timed$linked * rows / timed$layers)
    border <- sum((sizes * fields$layers + fields$subgrid * fields$sites)[!fields$timed])
    cost <- times * (block + border) * (2.3 * block^2 + block * border + 500 * block) + border^3 / 3
    if (is.finite(cost)) cost else Inf
  }
  plain <- if (all(is.finite(fields$nodes))) {
    sparse_cost(fields, times, any(timed$linked) || nrow(fields) > 1)
  } else {
    rows^3 / 3 + 200 * sum(fields$worth^2) * rows^2
  }
  exact <- fields[is.infinite(fields$nodes) & fields$worth > 1, ]
  pieces <- 200 * sum((exact$worth * exact$sites)^2)
  c(plain = plain, stations = in_blocks(fields$sites) + pieces, nodes = in_blocks(fields$nodes))
}

# Nested dissection cuts across all times while they are few, and between them once they are many.
sparse_cost <- function(fields, times, joined) {
  side <- max(fields$nodes^(1 / fields$dim))
  at_once <- if (joined) min(times, max(side / 1.5, 1)) else 1
  layers <- ifelse(fields$timed, at_once, fields$layers)
  widths <- fields$width + fields$subgrid * ifelse(fields$linked, 2.5, 1)
  cut <- sum(widths * layers * fields$nodes^(1 - 1 / fields$dim))
  12 * cut^3 * times / at_once + 20000 * sum(fields$nodes * fields$layers * fields$width^2)
}

# The core's model of the fields of a `model` without a fit, which are `observed` as for
# noisy_fields(), and perhaps wanted at `targets`. `clocked` is from read_model_times(), with the
# times of the data's places first.
timed_fields <- function(clocked, subgrid, observed, sigma.e, targets = NULL) {
  specs <- field_specs(sum_of(clocked$fields), subgrid = subgrid)
  model <- noisy_fields(specs, observed, sigma.e)
  with_times <- function(rows, set) {
    for (at in seq_along(rows$designs)) {
      time <- utils::tail(utils::head(clocked$times[[at]], set), 1)[[1]]
      place <- rows$designs[[at]]$place
      by_row <- set == 2 && length(time) == length(place)
      rows$designs[[at]]$time <- if (by_row) time else time[place]
    }
    rows
  }
  components <- Map(field_component, clocked$fields, "field", specs)
  found <- lay_out_terms(components, with_times(model$rows, 1), with_times(targets, 2))
  model[c("terms", "rows")] <- list(found$terms, found$rows[[1]])
  list(model = model, targets = if (!is.null(targets)) found$rows[[2]])
}
