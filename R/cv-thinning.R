# Cross-validation of a point pattern. Thinning a Cox process gives a Cox process with that fraction
# of the intensity. Given the intensity, it is independent of the points that were removed.

thinning_draws <- 200
# The approximate number of points of the whole pattern in a quadrat.
points_per_quadrat <- 20

thinning_scores <- function(fit, folds, refit, level) {
  count <- fit$nobs
  if (is_number(folds)) {
    folds <- sample(rep_len(seq_len(check_count(folds, "folds", min = 2, max = count)), count))
  }
  if (!is.atomic(folds) || length(folds) != count || anyNA(folds) || all(folds == folds[1])) {
    abort("For a pattern, `folds` must be a count, or a label for each of the ", count, " points.")
  }
  tests <- split(seq_len(count), folds, drop = TRUE)
  of_fold <- function(label, test) list(label = label, test = test, seed = sample.int(1e9, 1))
  found <- distribute(Map(of_fold, sort(unique(folds)), tests), predict_thinned,
    fit = fit, refit = refit, quadrats = quadrat_numbers(fit$process)
  )
  warn_unsettled(found, names(tests))
  held <- do.call(rbind, unname(lapply(found, `[[`, "held")))
  limits <- lapply(c(1 - level, 1 + level) / 2, stats::qnbinom, size = held$size, mu = held$mean)
  error <- held$observed - held$mean
  scores <- data.frame(
    RMSE = sqrt(mean(error^2)), MAE = mean(abs(error)), CRPS = mean(count_crps(held)),
    LS = mean(unlist(lapply(found, `[[`, "densities"))),
    coverage = mean(held$observed >= limits[[1]] & held$observed <= limits[[2]])
  )
  structure(scores, predictions = held[names(held) != "size"])
}

# The quadrat of each of the `points` and of the `pieces`. They are blocks of the usual cells, and
# so the same for every model of one pattern.
quadrat_numbers <- function(process) {
  wanted <- min(max(nrow(process$points) / points_per_quadrat, 16), 1000)
  if (is_linear(process)) {
    counts <- cell_counts(
      process, sqrt(prod(pmax(map_sides(process), max(map_sides(process)) / wanted)) / wanted)
    )
    quadrat <- place_numbers(cbind(box_numbers(process$cells, process, counts)))
    return(list(points = quadrat[process$cell], pieces = quadrat[process$pieces$cell]))
  }
  cells <- length(cut_area(process$window, even_edges(process, process$usual))$size)
  side <- max(round(sqrt(cells / wanted)), 1)
  at <- arrayInd(box_numbers(process$cells, process, process$usual), process$usual)
  quadrat <- place_numbers((at - 1) %/% side)
  list(points = quadrat[process$cell], pieces = quadrat[process$pieces$cell])
}

# The counts of one fold that are `held` out, as negative binomial with the moments of the draws,
# and the logarithms of the `densities` of its points' places.
predict_thinned <- function(fold, fit, refit, quadrats) {
  rate <- length(fold$test) / fit$nobs
  pieces <- piece_rows(fit)
  size <- fit$weights[pieces]
  fit$weights[fold$test] <- 0
  fit$weights[pieces] <- size * (1 - rate)
  trained <- trained_fit(fit, weighted_rows(fit), refit)
  rows <- rows_of(trained, c(fold$test, pieces))
  counts <- density <- NULL
  batches <- in_batches(seq_len(thinning_draws), ceiling(draw_block / nrow(rows$x) / 2))
  with_seed(fold$seed, for (batch in batches) {
    intensity <- exp(draw_rows(trained, rows, length(batch), TRUE))
    test <- seq_along(fold$test)
    counts <- cbind(counts, rate * rowsum(size * intensity[-test, , drop = FALSE], quadrats$pieces))
    density <- cbind(density, rate * intensity[test, , drop = FALSE])
  })
  mean <- rowMeans(counts)
  variance <- apply(counts, 1, stats::var)
  sums <- rowsum(size * cbind(fit$process$pieces$centre, 1), quadrats$pieces)
  held <- data.frame(
    table_maker(fit$process)(sums[, 1:2, drop = FALSE] / sums[, 3]),
    fold = fold$label,
    observed = tabulate(quadrats$points[fold$test], length(mean)), mean = mean,
    sd = sqrt(mean + variance), size = pmin(mean^2 / variance, 1e8), row.names = NULL
  )
  list(held = held, densities = log(rowMeans(density) / sum(mean)), converged = trained$converged)
}

count_crps <- function(held) {
  of_count <- function(observed, size, mean) {
    counts <- 0:max(observed, stats::qnbinom(1 - 1e-6, size = size, mu = mean))
    sum((stats::pnbinom(counts, size = size, mu = mean) - (counts >= observed))^2)
  }
  unlist(Map(of_count, held$observed, held$size, held$mean))
}
