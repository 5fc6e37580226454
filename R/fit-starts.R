# Further starts for a search whose likelihood may have several maxima.
#
# Sites come in plots, villages and tracks, so it may peak at several ranges. Each scale that the
# distances show is tried on a small sample of the rows, by the exact engine, and only one that
# beats the first run there is tried on all rows. Smooths of one variable compete likewise.

# The ratio of one scale to the next, and the most evaluations of a trial.
scale_ratio <- 6
trial_steps <- 8

# Positions of about an eighth of some `rows`, within limits, with pairs at every distance: the
# nearest neighbours of a few centres, and further ones at geometrically spaced ranks.
sample_scales <- function(rows, plain) {
  unit <- sample_units(rows, plain)
  firsts <- which(!duplicated(unit))
  size <- min(max(length(firsts) / 8, 150), 360) / mean(area_worth(rows$areas, length(unit)))
  if (length(firsts) <= size) {
    return(seq_along(unit))
  }
  centres <- spread_over(firsts[order(rows$loc[firsts, 1])], ceiling(size / 30))
  round_centre <- function(centre) {
    nearest <- nearest_rows(rows, firsts, centre)
    last <- max(length(nearest) / length(centres), 30)
    nearest[round(c(1:20, 20 * (last / 20)^(1:10 / 10)))]
  }
  which(unit %in% unit[unlist(lapply(centres, round_centre))])
}

# The ranges below `longest`, shortest first, within which many pairs of `points` lie that do not
# lie within the range before.
distance_scales <- function(points, longest) {
  points <- unique(points)
  steps <- floor(log(longest / stats::dist(points), scale_ratio))
  longest / scale_ratio^rev(which(tabulate(steps, 12) >= nrow(points) / 4))
}

# A search with loadings refits its effects, and too many leave a `sample` nothing to compare.
has_crowded_effects <- function(run, sample) {
  all(c("loading", "effect") %in% run$table$kind) &&
    3 * sum(colSums(sample$basis != 0) > 0) > nrow(sample$basis)
}

# Starts at other ranges that reach a higher likelihood on the sample than a `run`'s estimates.
rival_starts <- function(run, problem, settings) {
  scaled <- which(vapply(fields_of(run$table$model), estimates_range, NA))
  if (length(scaled) == 0 || any(on_network(run$table$model))) {
    return(list())
  }
  plain <- has_only_fields(problem, run$table$model)
  sample <- take_problem_rows(problem, sample_scales(problem$rows, plain))
  if (has_crowded_effects(run, sample)) {
    return(list())
  }
  scales <- distance_scales(sample$rows$loc, first_range * problem$scales$diameter)
  # A mesh alone has no detail within its elements.
  if (run$form == "lumped") scales <- scales[scales > edge_at_data(run$table$model, problem)]
  try_from <- sample_search(run, sample, settings)
  delayedAssign("first", try_from(NULL))
  is_apart <- function(a, b) abs(log(a / b)) > log(scale_ratio) / 2
  of_field <- function(field) {
    reached <- guess_from(run)$fields[[field]]$range
    left <- scales[is_apart(scales, reached)]
    rivals <- list()
    while (length(left) > 0) {
      start <- first_guess(run$table$model, problem)
      start$fields[[field]]$range <- left[1]
      trial <- try_from(start)
      end <- trial$ranges[field]
      is_rival <- all(is_apart(end, reached)) && trial$loglik > first$loglik + 1 &&
        isTRUE(is_apart(end, first$ranges[field]))
      if (is_rival) {
        rivals <- c(rivals, list(start))
        reached <- c(reached, end)
      }
      # The scales that a trial has climbed through lead to the same maximum.
      left <- left[-1][left[-1] > end & is_apart(left[-1], end)]
    }
    rivals
  }
  do.call(c, lapply(scaled, of_field))
}

estimates_range <- function(field) field$terms$scale$free && !"range" %in% field$given$share

# A function that takes a few steps on a `sample` of a run's problem, from a guess or else from the
# run's estimates, and gives the `loglik` and the `ranges` that it reaches.
sample_search <- function(run, sample, settings) {
  if (family_kind(sample$family)$exact) {
    # The effects are profiled out, and the sample may not determine all of them.
    sample$rows$offset <- sample$rows$offset + drop(sample$basis %*% sample$base)
    decomposition <- qr(sample$basis)
    kept <- decomposition$pivot[seq_len(min(decomposition$rank, nrow(sample$basis) / 2))]
    sample[c("basis", "base")] <- list(sample$basis[, kept, drop = FALSE], numeric(length(kept)))
  }
  if (!is.null(inexact_reason(run$table$model))) run <- stationary_run(run, sample)
  settings[c("prior", "control")] <- list(NULL, list(maxit = trial_steps, tolerance = 0))
  run <- replace(
    run[setdiff(names(run), c("eta", "working", "missing", "secants"))], "form", "exact"
  )
  # Laplace's approximation would overrate the shortest ranges.
  sample$approximation <- "ep"
  function(guess) {
    if (!is.null(guess)) run$theta <- parameter_table(run$table$model, sample, guess)$start
    found <- or_null(run_stage(run, sample, settings, "rough"))
    ranges <- if (!is.null(found)) vapply(guess_from(found)$fields, `[[`, 0, "range")
    list(loglik = found$loglik %||% -Inf, ranges = ranges %||% (0 * run$orders))
  }
}

# A start for each smooth that shares a variable with another. In it that smooth has almost no
# variance, so that the others may replace it.
overlap_starts <- function(run, problem) {
  variables <- lapply(problem$terms, function(term) term$spec$term)
  written <- vapply(problem$terms, `[[`, "", "written")
  overlaps <- function(at) any(variables[[at]] %in% unlist(variables[written != written[at]]))
  table <- run$table
  rivals <- table$term %in% Filter(overlaps, seq_along(written))
  present <- unique(table$term[rivals & !has_vanished(table, run$theta)])
  lapply(present, function(term) {
    ifelse(rivals, table$start - 7 * (table$term == term), pmax(run$theta, table$lower))
  })
}

or_null <- function(run) tryCatch(run, fracspde_error = function(e) NULL)

# A `run`, unless `search(start)` ends higher by a `margin` from one of some `starts`, at a
# likelihood that can be trusted.
highest_run <- function(run, starts, search, problem, margin) {
  for (start in starts) {
    rival <- or_null(search(start))
    higher <- isTRUE(rival$loglik + rival$log_prior > run$loglik + run$log_prior + margin)
    if (higher && laplace_error(rival, problem) <= most_laplace_error) run <- rival
  }
  run
}
