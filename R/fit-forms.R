# The forms of Vecchia's approximation: by neighbours or by inducing points, and of what size.

# The neighbours of each row, as they are tried in turn.
neighbour_counts <- c(8, 16, 32)
# The inducing points of each field, as they are tried in turn.
inducing_counts <- c(300, 450, 600, 900, 1200, 1800, 2400, 3600, 4800)
# The nearest points that each row brings to its patch, and that a target near it needs.
patch_neighbours <- 6
target_points <- 12
# A patch has the rows of one time round this many points, within limits.
patch_cells <- 32
patch_limits <- c(16, 128)
# A field that is independent between times needs no points while each has up to this many rows.
exact_time_rows <- 700
# The rows that place the points.
placing_rows <- 30000

# Whether inducing points can serve a problem. Those of a `joint` model need the same time.
takes_points <- function(problem, settings) {
  terms <- c(problem$terms, settings$joint$terms)
  times <- unique(without_null(lapply(terms, function(term) term$when[[2]])))
  is.null(problem$rows$areas) && length(times) <= 1
}

# The rows of the fullest time of any replicate.
rows_per_time <- function(rows) {
  max(tabulate(place_numbers(cbind(rows$replicate, row_times(rows) %||% 0))))
}

# The `points` of each field of a `model` and the `members` of a patch, for one of the counts.
inducing_size <- function(count, model, per.time) {
  is_exact <- function(field) {
    has_time(field) && is.null(time_spec(field$given)) && per.time <= max(exact_time_rows, count)
  }
  members <- round(min(max(patch_cells * per.time / count, patch_limits[1]), patch_limits[2]))
  list(points = count * !vapply(fields_of(model), is_exact, NA), members = members)
}

# The form of a run of that `size`. Its points stay fixed while the parameters move.
inducing_form <- function(run, problem, size) {
  loc <- unname(problem$rows$loc)
  loc <- loc[spread_over(order(loc[, 1]), placing_rows), , drop = FALSE]
  planar <- run$table$model$mesh$manifold == "R2"
  place <- function(metric, count) {
    stretch <- if (!is.null(metric$stretch)) matrix(metric$stretch, ncol(loc))
    found <- if (count > 0) rust("inducing_points", loc = stretched(loc, stretch), count = count)
    if (count > 0 && !is.null(stretch)) found$centres <- found$centres %*% solve(stretch)
    if (count > 0 && !planar) found$variances[] <- 0
    patches <- list(neighbours = patch_neighbours, members = size$members)
    list(stretch = metric$stretch, inducing = c(found, patches))
  }
  structure("inducing", size = size, metrics = Map(place, field_metrics(run), size$points))
}

# A `form` with only the points that are among the nearest of some sites. Those sites have the same
# covariance in it, since they are regressed on no others.
points_near <- function(form, loc) {
  keep <- function(metric) {
    points <- metric$inducing
    if (!is.null(points$centres)) {
      stretch <- if (!is.null(metric$stretch)) matrix(metric$stretch, ncol(loc))
      centres <- stretched(points$centres, stretch)
      nearest <- function(site) utils::head(order(squared_distances(centres, site)), target_points)
      near <- sort(unique(c(apply(stretched(loc, stretch), 1, nearest))))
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
    attr(form, "size")$points <- unlist(lapply(forms, function(x) attr(x, "size")$points))
  }
  form
}

# Whether neighbours can serve a problem. They need a log-concave density with one predictor.
takes_neighbours <- function(problem, settings) {
  family <- problem$family
  is.null(settings$joint) && !(isTRUE(family$truncated) && family$family == "nbinom")
}

# The sizes of Vecchia's approximation that can serve a run, in the order of their trial. Neighbours
# have an exact gradient only for Gaussian data, so "auto" takes them for no other.
vecchia_sizes <- function(run, problem, settings) {
  model <- run$table$model
  forced <- settings$control$engine == "vecchia"
  flat <- mesh_dim(model$mesh) == 1 || !is.null(problem$rows$areas)
  if (isTRUE(settings$control$tiles > 1) || (flat && !forced)) {
    return(list())
  }
  gaussian <- family_kind(problem$family)$exact
  neighbours <- if (takes_neighbours(problem, settings) && (gaussian || forced)) {
    lapply(neighbour_counts, function(count) list(neighbours = count))
  }
  points <- if (takes_points(problem, settings)) {
    unique(lapply(inducing_counts, inducing_size, model, rows_per_time(problem$rows)))
  }
  if (gaussian) c(neighbours, points) else c(points, neighbours)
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

# The size of Vecchia's approximation: its `neighbours`, or as inducing_size() gives it.
form_size <- function(form) attr(form, "size") %||% attributes(form)["neighbours"]
