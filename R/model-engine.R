# The core's plan for computing some fields: the engine, the layout of their times, and the cost.

engines <- c("mesh", "exact", "vecchia")
layouts <- c("plain", "stations", "nodes", "times")

# `engine` is one of the `engines`, or leaves the choice to the core and says that the mesh is
# "untried", "coarse" or "exhausted". Each field has one of the `designs`, with its number of
# `layers`, and `replicates` are the sizes of those. The other terms have `weights`, and `vecchia`
# has the size of that engine if it may serve. The plan says whether the engine is `exact` or
# `vecchia`, and gives the `layout`, the `cost` of a factorisation and whether that is `affordable`.
plan_engine <- function(engine, fields, subgrid, designs, replicates,
                        layers = vapply(designs, count_layers, 0), vecchia = NULL, weights = 0) {
  timed <- vapply(fields, has_time, NA)
  size <- function(field, design, layers, timed.field, points, whole, conditioned) {
    dim <- mesh_dim(field$mesh)
    alpha <- (field$given$nu %||% NA) + dim / 2
    located <- any(timed) && NROW(design$points) > 0
    sites <- if (located) max(place_numbers(design$points)) else .Machine$double.xmax
    list(
      dim = dim, nodes = mesh_size(field$mesh), subgrid = subgrid, layers = layers,
      # The approximate number of variables at a node, at the default `tol`.
      width = if (isTRUE(alpha == round(alpha))) alpha else max(floor(alpha), 2, na.rm = TRUE) + 2,
      timed = timed.field, linked = timed.field && !is.null(time_spec(field$given, NULL)),
      sites = sites, anchors = min(sites, if (is_anchored(field)) mesh_size(field$mesh)),
      worth = mean(area_worth(design$areas, 1)), points = points, whole = whole,
      conditioned = conditioned
    )
  }
  points <- (vecchia$points %||% 0) + (vecchia$sites %||% 0)
  sizes <- Map(
    size, fields, designs, layers, timed, points, vecchia$whole %||% (points == 0),
    isTRUE(vecchia$conditioned)
  )
  wanted <- if (any(timed)) getOption("fracspde.way")
  plan <- rust("plan",
    fields = unname(sizes), replicates = replicates, engine = engine, weights = weights,
    neighbours = vecchia$neighbours, members = vecchia$members,
    one_time = length(unique(lapply(fields[timed], function(x) deparse(x$given$time)))) == 1 &&
      all(vapply(designs, function(design) is.null(design$response), NA)),
    layout = if (!is.null(wanted)) check_choice(wanted, layouts, "options(fracspde.way)")
  )
  replace(plan, "layout", layouts[plan$layout])
}

count_layers <- function(design) max(design$copy, 1) * max(length(distinct_times(design$time)), 1)

replicate_sizes <- function(rows) Filter(function(size) size > 0, tabulate(rows$replicate))

# The number of weights of the core's `designs` of terms that are no fields.
count_weights <- function(designs) {
  width <- function(basis) if (is.list(basis)) basis$cols else NCOL(basis)
  sum(vapply(designs, function(design) count_layers(design) * width(design$basis), 0))
}
