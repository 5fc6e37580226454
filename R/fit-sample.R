# The sample of neighbourhoods on which a mesh is checked, and the points that probe it.

# Data of up to this many sites are checked whole. Larger data give this many, in `neighbourhoods`.
checked_sites <- 2000
neighbourhoods <- 16
probed_sites <- 160
probed_blocks <- 6
block_polygons <- 12

onto_manifold <- function(points, mesh) {
  if (mesh$manifold == "S2") points * mesh$radius / sqrt(rowSums(points^2)) else points
}

spread_over <- function(x, count) {
  x[unique(round(seq(1, length(x), length.out = min(length(x), count))))]
}

# Those of the rows `among` at the times nearest to that of the row `centre`: three times, or more
# until there are rows for four neighbourhoods.
around_time <- function(among, time, centre) {
  gaps <- abs(time[among] - time[centre])
  enough <- utils::head(sort(gaps), 4 * checked_sites / neighbourhoods)
  among[gaps <= max(enough, utils::head(sort(unique(gaps)), 2))]
}

has_only_fields <- function(problem, model) {
  length(problem$terms) == length(fields_of(model)) && !any(has_by(model)) &&
    !isTRUE(problem$rows$apart) && length(problem$blocks) == 1
}

# The unit of each row; a unit is sampled whole. In a `plain` model, which has only fields, further
# rows at a site cost nothing. The two rows of a catch have one `tow`.
sample_units <- function(rows, plain) {
  if (!plain) {
    return(rows[["tow"]] %||% seq_along(rows$replicate))
  }
  place_numbers(cbind(rows$loc, rows$replicate, row_times(rows)))
}

# Those of the rows `among` that are in the replicate of the row `centre` and about its time, by
# their distance from it.
nearest_rows <- function(rows, among, centre) {
  among <- among[rows$replicate[among] == rows$replicate[centre]]
  if (!is.null(row_times(rows))) among <- around_time(among, row_times(rows), centre)
  among[order(squared_distances(rows$loc[among, , drop = FALSE], rows$loc[centre, ]))]
}

# Positions among some `rows`: those of a `sample` of about `size` sites in `count` neighbourhoods,
# and of the `probed` ones in their centres. Every second one may span `all.times`.
sample_neighbourhoods <- function(rows, plain, size = checked_sites, count = neighbourhoods,
                                  all.times = FALSE) {
  unit <- sample_units(rows, plain)
  firsts <- which(!duplicated(unit))
  firsts <- firsts[order(rows$loc[firsts, 1])]
  # Polygons cost more, so they make fewer and smaller neighbourhoods.
  worth <- mean(area_worth(rows$areas[firsts], length(firsts)))
  probed <- probed_sites / count
  count <- round(count / sqrt(worth))
  if (worth * length(firsts) <= size) {
    return(list(sample = seq_along(unit), probed = spread_over(firsts, probed_sites / sqrt(worth))))
  }
  round_centre <- function(centre, timeless) {
    if (timeless) rows$designs <- NULL
    utils::head(nearest_rows(rows, firsts, centre), round(size / worth / count))
  }
  centres <- firsts[ceiling((seq_len(count) - 0.5) / count * length(firsts))]
  found <- Map(round_centre, centres, all.times & seq_len(count) %% 2 == 1)
  inner <- function(near) spread_over(near[seq_len(ceiling(length(near) / 2))], probed)
  list(sample = which(unit %in% unit[unlist(found)]), probed = unlist(lapply(found, inner)))
}

# Rows at the `probed` ones, beside them, and `between` them and their third neighbours. Where the
# data have polygons, the first keep theirs, and a few more are blocks of several.
probe_rows <- function(rows, chosen, model) {
  sites <- unique(rows$loc[chosen$sample, , drop = FALSE])
  from <- rows$loc[chosen$probed, , drop = FALSE]
  third <- function(point) order(squared_distances(sites, point))[min(4, nrow(sites))]
  steps <- sites[apply(from, 1, third), , drop = FALSE] - from
  each <- seq_len(nrow(from))
  blocks <- which(is_area(rows$areas[chosen$probed]))
  if (length(blocks) > 0) blocks <- spread_over(blocks, probed_blocks)
  at <- c(rep(each, 3), blocks)
  along <- c(rep(c(0, 0.1, 0.5), each = nrow(from)), 0 * blocks)
  probes <- take_fit_rows(rows, chosen$probed[at])
  probes$loc <- onto_manifold(probes$loc + along * steps[at, , drop = FALSE], model$mesh)
  usable <- within_meshes(model, probes$loc)
  if (!is.null(rows$areas)) {
    around <- function(at) block_around(from[at, ], rows, chosen$sample)
    probes$areas <- c(probes$areas[each], vector("list", 2 * nrow(from)), lapply(blocks, around))
  }
  c(take_fit_rows(probes, which(usable)), list(between = along[usable] == 0.5))
}

# The polygons among the rows `sample` that are nearest to a `point`, as one. The data leave little
# of its variance, so it shows most of the mesh's error.
block_around <- function(point, rows, sample) {
  sample <- sample[is_area(rows$areas[sample])]
  nearest <- sample[order(squared_distances(rows$loc[sample, , drop = FALSE], point))]
  areas <- utils::head(unique(rows$areas[nearest]), block_polygons)
  rings <- lapply(areas, area_rings)
  block <- rings_area(do.call(c, rings), unlist(lapply(rings, attr, "holes")), length(point))
  # Specks that lie far apart, or polygons that together span the globe, make no polygon.
  if (is.null(rust("area_describe", areas = list(block))$fault)) block else areas[[1]]
}

# The rows `at` of a problem, with the fixed effects of a run in their offset.
sample_problem <- function(problem, run, at) {
  problem$base <- problem$base + c(run$coefficients, run$theta[family_positions(run$table)$effects])
  problem <- take_problem_rows(problem, at)
  # The engines are compared on the same working values.
  if (problem$approximation == "ep") problem$approximation <- "held"
  c(problem, take_start(run, at))
}

# A run with the mesh of each field that has elements on a network changed. The fields must be
# stationary.
with_elements <- function(run, change) {
  fields <- fields_of(run$table$model)
  for (at in which(has_elements(run$table$model, run$form))) {
    fields[[at]]$mesh <- change(fields[[at]]$mesh)
  }
  run$table$model <- sum_of(fields)
  run
}

# A stationary run on the edges near some `sites`, which are a sample of those of a `problem`.
near_sample <- function(run, problem, sites) {
  if (nrow(sites) == nrow(problem$rows$loc)) {
    return(run)
  }
  sites <- unique(sites)
  nearest <- function(points, count) {
    at <- matrix(rust("nearest", loc = sites, targets = points, count = count), ncol = nrow(points))
    sqrt(rowSums((points - sites[at[nrow(at), ], , drop = FALSE])^2))
  }
  radius <- 2 * stats::median(nearest(sites, min(4, nrow(sites))))
  with_elements(run, function(mesh) {
    network <- mesh$network
    near <- line_of_points(network)[nearest(network$points, 1) <= radius]
    take_edges(mesh, seq_along(network$counts) %in% c(near, snap_points(network, sites)$line))
  })
}
