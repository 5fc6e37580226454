# The forms of Vecchia's approximation: by neighbours or by inducing points, and of what size.

# The neighbours of each row, as they are tried in turn.
neighbour_counts <- c(8, 16, 32)
# Data in time go on to these, since inducing points would be needed at every time.
timed_neighbour_counts <- c(64, 128)
# The inducing points of each field, as they are tried in turn.
inducing_counts <- c(300, 450, 600, 900, 1200, 1800, 2400, 3600, 4800)
# Without time, more points than this are each conditioned on some earlier ones, and go on to these.
dense_points <- 1200
point_neighbours <- 24
conditioned_counts <- c(7200, 9600, 14400, 19200, 28800, 38400)
# Such a point costs far less than this many rows.
rows_per_point <- 100
# More points than this, or than this many at all times together, cost as much as a mesh. So they
# have its aims.
many_points <- c(2000, 10000)
# The nearest points that each row brings to its patch, and that a target near it needs.
patch_neighbours <- 6
target_points <- 12
# A patch has the rows of one time round this many points, within limits.
patch_cells <- 32
patch_limits <- c(16, 128)
# While each time has up to this many rows, a field in time has them all in one patch.
exact_time_rows <- 700
# The rows that place the points: this many, or more if that is under `placing_share` for each.
placing_rows <- 30000
placing_share <- 12

# Whether inducing points can serve a problem. Those of a `joint` model need the same time.
takes_points <- function(problem, settings) {
  terms <- c(problem$terms, settings$joint$terms)
  times <- unique(without_null(lapply(of_kind(terms, "field"), function(term) term$when[[2]])))
  is.null(problem$rows$areas) && length(times) <= 1
}

# The share of the points that each field of a run needs if its patches are whole times. Its points
# then serve only the correlation between times, so there are none for independent ones.
points_in_time <- function(run, rows) {
  gap <- stats::median(diff(distinct_times(row_times(rows))))
  share <- function(decay) min(max(ceiling(4 * exp(-decay * gap)), 1, na.rm = TRUE), 4) / 4
  of_field <- function(field, decay) {
    if (!has_time(field) || is.null(time_spec(field$given))) 0 else share(decay %||% 0)
  }
  unlist(Map(of_field, fields_of(run$table$model), field_decays(run)))
}

# Whether most sites are far nearer to one of the time before than to another of their own time. One
# that is alone at its time must not have moved.
revisits_stations <- function(rows) {
  time <- row_times(rows)
  by_time <- split(seq_along(time), findInterval(time, distinct_times(time)))
  of_time <- function(at) {
    here <- unique(rows$loc[by_time[[at]], , drop = FALSE])
    before <- rows$loc[by_time[[at - 1]], , drop = FALSE]
    vapply(spread_over(seq_len(nrow(here)), 20), FUN.VALUE = NA, function(site) {
      beside <- min(squared_distances(here, here[site, ])[-site], Inf)
      gap <- min(squared_distances(before, here[site, ]))
      if (is.finite(beside)) gap < beside / 9 else gap == 0
    })
  }
  isTRUE(mean(unlist(lapply(spread_over(seq_along(by_time)[-1], 10), of_time))) > 0.5)
}

# The points of each field, as they are tried in turn. Beside very many `rows`, fewer than the first
# would save nothing.
point_counts <- function(timed, rows) {
  counts <- c(inducing_counts, if (!timed) conditioned_counts)
  cheap <- counts[!timed & counts > dense_points & counts <= rows / rows_per_point]
  counts[counts >= max(cheap, 0)]
}

# For each of some `counts`: the `points` of each field of a run, whether its patches are `whole`
# times, and otherwise the `members` of one. A field in time may have about this many `sites` of
# each time as points too, unless it is for a `start`. The points may be `conditioned` and `many`.
inducing_sizes <- function(run, rows, counts = NULL, start = FALSE) {
  per.time <- rows_per_time(rows)
  timed <- unname(has_time(run$table$model))
  shares <- if (any(timed)) points_in_time(run, rows) else 1
  times <- length(distinct_times(row_times(rows)))
  visited <- if (any(timed)) sites_per_time(rows) else 0
  few <- timed & visited <= exact_time_rows & !start
  chained <- few & shares > 0
  chained <- chained & (any(chained) && revisits_stations(rows))
  # Independent times gain from that only if several rows share a site, as responses do.
  sites <- visited * (chained | few & shares == 0 & per.time > exact_time_rows)
  of_count <- function(count) {
    whole <- timed & sites == 0 & per.time <= pmax(exact_time_rows, count * (shares == 0))
    members <- round(min(max(patch_cells * per.time / count, patch_limits[1]), patch_limits[2]))
    points <- ceiling(count * ifelse(whole | sites > 0, shares, 1))
    # The sites serve as their share of points, and the rest fill the gaps between them.
    points <- pmax(points - sites, 0)
    list(
      points = points, whole = whole, sites = sites, members = members,
      conditioned = !any(timed) && count > dense_points,
      many = any(c(max(points), times * max(points * timed)) > many_points)
    )
  }
  unique(lapply(counts %||% point_counts(any(timed), per.time), of_count))
}

# The form of a run of that `size`. Its points stay fixed while the parameters move.
inducing_form <- function(run, problem, size) {
  loc <- unname(problem$rows$loc)
  placing <- spread_over(order(loc[, 1]), max(placing_rows, placing_share * size$points))
  loc <- loc[placing, , drop = FALSE]
  planar <- run$table$model$mesh$manifold == "R2"
  place <- function(metric, count, whole, sites) {
    stretch <- if (!is.null(metric$stretch)) matrix(metric$stretch, ncol(loc))
    found <- if (count > 0) rust("inducing_points", loc = stretched(loc, stretch), count = count)
    if (count > 0 && !is.null(stretch)) found$centres <- found$centres %*% solve(stretch)
    if (count > 0 && !planar) found$variances[] <- 0
    patches <- list(
      neighbours = if (sites > 0) 1 else patch_neighbours, members = size$members, whole = whole,
      at_sites = sites > 0
    )
    if (isTRUE(size$conditioned)) patches$conditioning <- point_neighbours
    list(stretch = metric$stretch, inducing = c(found, patches))
  }
  metrics <- Map(place, field_metrics(run), size$points, size$whole %||% FALSE, size$sites %||% 0)
  structure("inducing", size = size, metrics = metrics)
}

# A `form` with only the points that are among the nearest of some sites. Those sites have the same
# covariance in it, since they are regressed on no others.
points_near <- function(form, loc) {
  keep <- function(metric) {
    points <- metric$inducing
    if (!is.null(points$centres)) {
      stretch <- if (!is.null(metric$stretch)) matrix(metric$stretch, ncol(loc))
      centres <- stretched(points$centres, stretch)
      sites <- stretched(loc, stretch)
      near <- sort(unique(rust("nearest", loc = centres, targets = sites, count = target_points)))
      metric$inducing[c("centres", "variances")] <- lapply(
        points[c("centres", "variances")], take_rows, near
      )
    }
    metric
  }
  structure(form, metrics = lapply(attr(form, "metrics"), keep))
}

# The form of the parts of a joint model, from the `forms` of those that have fields.
joint_form <- function(forms) {
  form <- c(forms, "lumped")[[1]]
  if (form == "inducing") {
    attr(form, "metrics") <- do.call(c, lapply(forms, attr, "metrics"))
    attr(form, "size")$many <- any(unlist(lapply(forms, function(x) attr(x, "size")$many)))
    for (name in c("points", "whole", "sites")) {
      attr(form, "size")[[name]] <- unlist(lapply(forms, function(x) attr(x, "size")[[name]]))
    }
  }
  form
}

# Whether neighbours can serve a problem. They need a log-concave density with one predictor.
takes_neighbours <- function(problem, settings) {
  paired <- any(lengths(lapply(problem$blocks, `[[`, "presences")) > 0)
  is.null(settings$joint) && !paired && !isFALSE(family_kind(problem$family)$concave)
}

sized_form <- function(run, problem, size) {
  if (is.null(size$members)) {
    return(vecchia_form(run, size$neighbours))
  }
  inducing_form(run, problem, size)
}

# The form of a run with neighbours.
vecchia_form <- function(run, neighbours = neighbour_counts[1]) {
  structure("vecchia", neighbours = neighbours, metrics = field_metrics(run))
}

form_engine <- function(form) {
  if (form == "exact") "exact" else if (is_meshless(form)) "vecchia" else "mesh"
}

# The size of Vecchia's approximation: its `neighbours`, or as inducing_sizes() gives it.
form_size <- function(form) attr(form, "size") %||% attributes(form)["neighbours"]
