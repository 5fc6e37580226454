# Calls on a latent model, in shares that run on the user's future plan.

# The rows `at` of a design. With a `place` for each row, its points or its basis stay whole.
take_design <- function(design, at) {
  by_row <- if (is.null(design$place)) {
    names(design)
  } else {
    c("place", "copy", "factor", "visit", "response")
  }
  for (name in intersect(by_row, names(without_null(design)))) {
    design[[name]] <- take_rows(design[[name]], at)
  }
  design
}

take_core_rows <- function(rows, at) {
  list(designs = lapply(rows$designs, take_design, at), replicate = rows$replicate[at])
}

take_model_rows <- function(model, at) {
  model$rows <- take_core_rows(model$rows, at)
  for (name in c("response", "weights", "offset", "covariates")) {
    model[[name]] <- take_rows(model[[name]], at)
  }
  # The one block may have lines for each row.
  take <- function(x) if (is.matrix(x) && nrow(x) > 1) take_rows(x, at) else x
  family <- model$blocks[[1]]$family
  family[c("zero", "limits")] <- lapply(family[c("zero", "limits")], take)
  family$parameters <- lapply(family$parameters, lapply, take)
  model$blocks[[1]]$family <- family
  model
}

# The argument `model` for the data of the chosen replicates.
of_replicates <- function(replicates, model) {
  list(model = take_model_rows(model, which(model$rows$replicate %in% replicates)))
}

# The log-likelihood of a model without fixed effects, by groups of replicates.
core_likelihood <- function(model) {
  groups <- share_out(max(0, model$rows$replicate))
  shares <- list(list(model = model))
  if (length(groups) > 1) shares <- lapply(groups, of_replicates, model)
  sum(vapply(rust_shares("likelihood", shares, list()), `[[`, 0, "value"))
}

# Each tile pays for a factorisation, so a smaller one is not worth a worker.
least_tile <- 1000

# A target is a regression on all the stations of a field that has them. This gives the number of
# targets that memory holds at once.
most_targets <- function(model) {
  at <- which(vapply(model$terms, function(term) identical(term$condensed, "stations"), NA))
  stations <- vapply(model$rows$designs[at], function(design) {
    design$basis$cols %||% max(place_numbers(design$points))
  }, 0)
  ceiling(3e7 / sum(stations))
}

in_batches <- function(x, size) unname(split(x, as.integer((seq_along(x) - 1) %/% size)))

# The call "predict", by groups of replicates where there are several and otherwise by tiles.
core_predict <- function(model, targets, covariates = NULL, ..., eta = NULL, working = NULL) {
  whole <- list(model = model, eta = eta, working = working)
  replicates <- if (worker_count() > 1) unique(targets$replicate)
  if (length(replicates) > 1) {
    groups <- lapply(share_out(length(replicates)), function(at) replicates[at])
    tiles <- lapply(groups, function(group) which(targets$replicate %in% group))
  } else {
    tiles <- share_out(length(targets$replicate), least_tile)
  }
  tiles <- do.call(c, lapply(tiles, in_batches, most_targets(model)))
  if (length(tiles) <= 1) {
    return(rust_share(list(targets = targets, covariates = covariates, ...), "predict", whole))
  }
  # Each share has all the data, since the sites of all replicates make up a subgrid field.
  shares <- rep(list(whole), length(tiles))
  for (at in seq_along(shares)) {
    shares[[at]]$targets <- take_core_rows(targets, tiles[[at]])
    shares[[at]]$covariates <- take_rows(covariates, tiles[[at]])
  }
  found <- rust_shares("predict", shares, list(...))
  back <- order(unlist(tiles))
  lapply(c(means = "means", variances = "variances"), function(name) {
    unlist(lapply(found, `[[`, name))[back]
  })
}

# A draw depends on the seed and its number alone, so the draws can be made anywhere. The arguments
# in `each` have a column for each draw.
core_draws <- function(call, ..., count, each = list()) {
  of_share <- function(numbers) {
    own <- lapply(each, function(x) x[, numbers, drop = FALSE])
    c(list(first = numbers[1], count = length(numbers)), own)
  }
  found <- rust_shares(call, lapply(share_out(count), of_share), list(...))
  if (length(found) == 1) found[[1]] else do.call(cbind, found)
}
