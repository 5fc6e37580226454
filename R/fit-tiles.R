#' Fits on several processes or machines
#'
#' After `future::plan()`, [rspde.fit()] shares out what is independent: replicates, or the times of
#' fields that are all `dynamics = "iid"`. The result is that of one process. Each worker gets at
#' least 2000 rows, and keeps its data and its factorisations, so that only parameters and sums
#' travel. A grouping or a smooth ties the rows together, and such a fit stays in one process.
#'
#' @section Tiles:
#' `control = list(tiles = n)` cuts the map into about `n` boxes with as many rows each, and gives
#' each its own mesh. They share the parameters and the fixed effects, and count as independent.
#' They run on the `future` plan, or one after another in the memory of one.
#'
#' [logLik()] is then a composite likelihood, and says so. It can be compared only with one on the
#' same tiles. The estimates lose little, but standard errors of effects that vary slowly, such as
#' the intercept, are too small where the range is not well below a tile's side. The fit warns if
#' that is by more than about 15 %.
#'
#' Each tile predicts from its own rows and from a rim of about 20 spacings of the sites, and
#' neighbours are blended across their border, so that maps have no seams. In a gap that is wider
#' than the rim, predictions use less of the data than a whole fit would, and their standard errors
#' say so.
#'
#' Tiles take every family but the Poisson link of [rspde.delta()], and stationary fields, with
#' `time` and `by`. They refuse groupings, smooths, polygons and a given mesh. Such a fit has no
#' draws, totals, cross-validation or MCMC, and [confint()] gives plain Wald intervals. The mesh of
#' `fit$model` is a coarse one of the whole map, which the fit does not use.
#'
#' @examples
#' set.seed(1)
#' d <- data.frame(x = runif(1200), y = runif(1200))
#' d$z <- drop(t(chol(exp(-as.matrix(dist(d)) / 0.04))) %*% rnorm(1200)) + rnorm(1200, sd = 0.3)
#' fit <- rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(nu = 0.5), control = list(tiles = 4))
#' logLik(fit)
#' predict(fit, data.frame(x = 0.5, y = 0.5), se.fit = TRUE)
#' @name fracspde_tiles
NULL

least_tile_rows <- 100
# The most rows of the pilot run of all tiles, and the tiles whose meshes are checked.
most_piloted <- 1e6
checked_tiles <- 4

check_tiles <- function(problem, settings) {
  fields <- fields_of(settings$template)
  reasons <- c(
    "a model without a field" = length(fields) == 0,
    "groupings or smooths" = length(problem$terms) > length(fields),
    polygons = !is.null(problem$rows$areas),
    "a given mesh" = !all(vapply(fields, function(field) is.null(field$mesh), NA)),
    "parameters that vary in space" = any(vapply(fields, varies_in_space, NA))
  )
  if (any(reasons)) {
    abort("`control$tiles` cannot fit ", names(which(reasons))[1], ". Leave out one of the two.")
  }
  most <- max(length(problem$use) %/% least_tile_rows, 1)
  if (settings$control$tiles > most) {
    abort("`control$tiles` must be at most ", most, ", for ", least_tile_rows, " rows in each.")
  }
}

tile_sites <- function(sites, problem, at) {
  list(loc = problem$rows$loc[at, , drop = FALSE], geometry = sites$geometry)
}

# A rough run on a tile near the middle, which chooses the engine and the kind of mesh for all. A
# tile that cannot be fitted alone, such as one of zeros, gives way to the next.
leading_run <- function(fit, problem, sites, rows) {
  settings <- fit$settings
  middles <- do.call(rbind, lapply(rows, function(at) colMeans(tile_sites(sites, problem, at)$loc)))
  for (at in rows[order(squared_distances(middles, colMeans(middles)))]) {
    run <- tryCatch(fracspde_size_error = stop, fracspde_error = identity, {
      tile <- fit_problem(fit, problem$use[at])
      its_sites <- tile_sites(sites, problem, at)
      errors <- error_memory(tile, settings)
      run <- first_run(tile, its_sites, settings, NULL, length(rows))
      seen <- run$loglik - fieldless_loglik(run, tile, settings) >= least_gain
      settled_run(run, tile, settings, "rough", function(run) {
        if (seen) better_run(run, tile, its_sites, settings, errors)
      })
    })
    if (!inherits(run, "condition")) {
      return(run)
    }
  }
  stop(run)
}

# The largest errors of the meshes of a few tiles.
tile_errors <- function(run, problem, settings) {
  of_tile <- function(number) {
    at <- run$tiles$rows[[number]]
    run$table$model <- run$tiles$models[[number]]
    run[c("tiles", "eta", "working")] <- c(list(NULL), take_start(run, at))
    mesh_errors(run, take_problem_rows(problem, at), settings)
  }
  do.call(pmax, lapply(spread_over(seq_along(run$tiles$rows), checked_tiles), of_tile))
}

# As estimate(), in tiles. `fit` has no estimates yet.
estimate_tiles <- function(fit, problem, sites) {
  settings <- fit$settings
  check_tiles(problem, settings)
  tiles <- cut_tiles(problem$rows$loc, settings$control$tiles)
  leading <- leading_run(fit, problem, sites, tiles$rows)
  made.for <- leading$table$model$mesh$made.for
  run <- start_run(
    settings$template, leading$table$model$mesh, sites, problem, guess_from(leading), leading$form
  )
  count <- length(tiles$rows)
  some <- unlist(spread_over(tiles$rows, max(1, floor(count * most_piloted / length(problem$use)))))
  run$theta <- pilot_run(run, take_problem_rows(problem, some), settings)$theta %||% run$theta
  model_at <- function(at, made.for) {
    model_for_sites(run$table$model, tile_sites(sites, problem, at), made.for)
  }
  if (run$form != "exact") run$tiles$models <- lapply(tiles$rows, model_at, made.for)
  run$tiles <- list(rows = tiles$rows, models = run$tiles$models %||% list(run$table$model))
  run <- final_run(run, problem, settings, function(run) NULL)
  seen <- run$loglik - fieldless_loglik(run, problem, settings) >= least_gain
  errors <- if (seen && run$form == "subgrid") tile_errors(run, problem, settings)
  found <- finish_fit(run, problem, settings)
  found[c("unseen", "check")] <- list(!seen, errors)
  found$tiles <- c(tiles[c("lower", "upper", "side")], list(
    rows = lengths(tiles$rows), made.for = made.for
  ))
  found$concerns <- c(
    fit_concerns(found, run, problem, !seen),
    inaccurate_tiles(errors), if (seen) small_tiles(found$model, tiles$side)
  )
  outline <- tile_sites(sites, problem, unlist(lapply(tiles$rows, spread_over, 5000 / count + 20)))
  found$model <- model_for_sites(found$model, outline, list(range = longest_range(found$model)))
  found
}

inaccurate_tiles <- function(errors) {
  if (!is.null(errors) && excess(errors, "warn") > 1) {
    paste0(
      "The meshes of the tiles fall short of the exact field: ", shortfalls(errors), ". Try more ",
      "`tiles`, which may have finer meshes or none."
    )
  }
}

# The mean of a field over a box is as well known as that of white noise over a box that is about
# 0.7 ranges longer, and independent tiles each count that rim.
small_tiles <- function(model, sides) {
  dim <- mesh_dim(model$mesh)
  side <- stats::median(sides)
  across <- length(sides)^(1 / dim)
  rim <- 0.7 * longest_range(model)
  factor <- (across * (side + rim) / (across * side + rim))^(dim / 2)
  if (factor > 1 / 0.85) {
    paste0(
      "The range, ", signif(longest_range(model), 2), ", is long for tiles of side ",
      signif(side, 2), ". The standard errors of the range and of effects that vary slowly, ",
      "such as the intercept, may be too small by a factor of ", signif(factor, 2), ". Use fewer ",
      "`tiles`."
    )
  }
}
