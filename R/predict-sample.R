# Joint draws of the linear predictor of a fit.

# Draws of the linear predictor at `rows`, one in each column. They use R's random stream. Unless
# they are `conditional`, they have new fields and groups round the estimated trend and curves.
draw_rows <- function(fit, rows, nsim, conditional) {
  if (conditional && isTRUE(fit$process$has.level)) {
    return(draw_intensity(fit, rows, nsim))
  }
  curves <- which(terms_with(fit$latent, "trend"))
  if (!conditional && length(curves) > 0) {
    rows$offset <- rows$offset + kriged_mean(fit, only_terms(rows, curves))
    rows$designs[curves] <- list(NULL)
  }
  unbounded <- conditional && !is.null(fit$separation) && any(cell_loadings(fit, rows) != 0)
  if (unbounded) draw_unbounded(fit, rows, nsim) else draw_normal(fit, rows, nsim, conditional)
}

# Given a pattern, the integral of its intensity has a Gamma distribution whatever its shape, since
# the intercept has a flat prior. Normal draws of the logarithm would make it too large.
draw_intensity <- function(fit, rows, nsim) {
  pieces <- piece_rows(fit)
  window <- rows_of(fit, pieces)
  count <- nrow(rows$x)
  fit$process <- NULL
  same <- identical(rows, window)
  draws <- draw_rows(fit, if (same) rows else bind_rows(rows, window), nsim, TRUE)
  totals <- crossprod(window$weights, exp(utils::tail(draws, length(pieces), keepnums = FALSE)))
  wanted <- stats::rgamma(nsim, sum(fit$weights * fit$y))
  draws[seq_len(count), , drop = FALSE] + rep(log(wanted / drop(totals)), each = count)
}

# The rows of the separated cells are drawn too, and each draw is then moved along each cell.
draw_unbounded <- function(fit, rows, nsim) {
  cells <- fit$separation$cells
  inside <- unlist(lapply(cells, `[[`, "rows"))
  count <- nrow(rows$x)
  draws <- draw_normal(fit, bind_rows(rows, rows_of(fit, inside)), nsim, TRUE)
  of_cell <- function(cell) {
    cell_steps(fit, cell, draws[count + match(cell$rows, inside), ], stats::rgamma(nsim, 0.5))
  }
  steps <- do.call(rbind, lapply(cells, of_cell))
  draws[seq_len(count), , drop = FALSE] + cell_loadings(fit, rows) %*% steps
}

# Some `rows`, and after them `more` that have every term.
bind_rows <- function(rows, more) {
  # Without a field, only the fit's rows have places.
  names <- c("x", "offset", if (!is.null(rows$loc)) "loc", "replicate", "complete")
  scaled <- function(some) {
    of_term <- function(given, known) scaled_designs(given, known, nrow(some$x))
    c(some[names], list(designs = Map(of_term, some$designs, more$designs)))
  }
  areas <- c(row_areas(rows$areas, nrow(rows$x)), row_areas(more$areas, nrow(more$x)))
  c(append_rows(scaled(rows), scaled(more)), list(areas = some_areas(areas)))
}

# The cells times the draws beyond which totals take antithetic pairs.
antithetic_above <- 1e8

# With `weights`, which have a row for each total and a column for each of the `rows`, it gives
# those totals of the exponential of the draws.
draw_normal <- function(fit, rows, nsim, conditional, weights = NULL) {
  seed <- core_seed()
  # Very many cells are summed for half the draws, and for their reflections in the mean.
  antithetic <- !is.null(weights) && as.numeric(nsim) * nrow(rows$x) > antithetic_above
  wanted <- nsim
  nsim <- ceiling(nsim / (1 + antithetic))
  root <- if (conditional) effects_root(fit) else matrix(0, fit$rank, 0)
  normal <- matrix(stats::rnorm(ncol(root) * nsim), ncol(root), nsim)
  trend <- replace(trend(fit, rows), !rows$complete, 0)
  totals <- if (!is.null(weights)) {
    covariates <- sparse_to_rust(general_sparse(known_covariates(fit, rows)))
    list(
      trend = trend, covariates = covariates, weights = sparse_to_rust(Matrix::t(weights)),
      antithetic = antithetic
    )
  }
  draw <- function(fit, rows) {
    use <- if (conditional) seq_along(fit$y) else integer()
    arguments <- posterior_arguments(fit, use, rows, root, covariates = FALSE)
    each <- list(errors = arguments$root %*% normal)
    each$drawn_effects <- if (!is.null(totals)) root %*% normal
    arguments$root <- NULL
    do.call(core_draws, c("draw", arguments, list(
      skewed = TRUE, seed = seed, count = nsim, totals = totals, each = each
    )))
  }
  if (!is.null(totals)) {
    return(matrix(on_fit_mesh(fit, rows, draw), nrow(weights))[, seq_len(wanted), drop = FALSE])
  }
  fixed <- cbind(trend, known_covariates(fit, rows), deparse.level = 0)
  draws <- on_fit_mesh(fit, rows, draw) + fixed %*% rbind(1, root %*% normal)
  draws[!rows$complete, ] <- NA
  draws
}
