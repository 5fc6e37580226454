# Predictions from a fit in tiles. Each tile predicts a little beyond its box, from the rows in a
# wider one, and the predictions are blended where they overlap.

# The width of the rim of rows round a tile, in spacings of its sites.
rim_spacings <- 20

# What a worker needs to krige from the rows `at` of a fit alone: those rows, and the estimates.
restrict_fit <- function(fit, at) {
  estimates <- c(
    "coefficients", "vcov", "family", "latent", "model", "form", "geometry", "approximation"
  )
  rows <- c("x", "y", "offset", "loc", "repl", "weights")
  with_family_values(values = family_values(fit), c(
    fit[estimates], lapply(fit[intersect(rows, names(fit))], take_rows, at),
    list(designs = take_designs(fit$designs, at)),
    list(mode = c(known_start(fit, at), list(use = seq_along(at))))
  ))
}

# The rows have been checked against the whole fit, and a tile's handle need not last.
krige_tile <- function(job, made.for, root, skewed) {
  fit <- job$fit
  if (fit$form != "exact") fit$model <- model_for_sites(fit$model, mesh_sites(fit), made.for)
  krige_whole(fit, job$rows, seq_along(fit$y), root, skewed,
    keep = "provisional", check = function(...) NULL
  )
}

# As krige_whole(). The blended variance is no less than that of the blended mean.
krige_tiles <- function(fit, rows, use, root, skewed) {
  if (any(is_area(rows$areas))) {
    abort("A fit in `tiles` predicts at points only. Give `newdata` as points or as a grid.")
  }
  tiles <- fit$tiles
  complete <- which(rows$complete)
  check_distance(fit, rows$loc, intersect(rim_points(fit, rows$loc), complete))
  use <- weighted_rows(fit, use)
  data_in <- box_finder(fit$loc, use)
  targets_in <- box_finder(rows$loc, complete)
  rims <- tiles$side * pmin(rim_spacings / tiles$rows^(1 / mesh_dim(fit$model$mesh)), 0.5)
  rows$names <- NULL
  job_of <- function(number) {
    lower <- tiles$lower[number, ]
    upper <- tiles$upper[number, ]
    rim <- rims[number]
    at <- targets_in(lower - rim / 2, upper + rim / 2)
    if (length(at) == 0) {
      return(NULL)
    }
    tile <- restrict_fit(fit, data_in(lower - rim, upper + rim))
    to <- take_fit_rows(rows, at)
    list(fit = tile, rows = to, at = at, weights = box_weights(to$loc, lower, upper, rim / 2))
  }
  means <- variances <- totals <- numeric(length(rows$complete))
  task <- current_task()
  for (numbers in in_batches(seq_along(rims), worker_count())) {
    show_progress(task, paste("tile", numbers[1], "of", length(rims)))
    jobs <- without_null(lapply(numbers, job_of))
    found <- distribute(jobs, krige_tile, made.for = tiles$made.for, root = root, skewed = skewed)
    for (job in Map(c, jobs, found)) {
      totals[job$at] <- totals[job$at] + job$weights
      means[job$at] <- means[job$at] + job$weights * job$means
      variances[job$at] <- variances[job$at] + job$weights * (job$variances %||% 0)
    }
  }
  list(means = means / totals, variances = if (!is.null(root)) variances / totals)
}
