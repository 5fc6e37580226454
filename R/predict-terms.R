# What each term adds to the linear predictor.

# Rows that have one term alone, with the given designs, and no fixed effects.
single_term_rows <- function(fit, number, designs, count) {
  rows <- rows_of(fit, rep(weighted_rows(fit)[1], count))
  rows$designs[[number]] <- designs
  rows$areas <- NULL
  only_terms(rows, number)
}

# The terms of a fit by their labels, each as the numbers of its random `terms` and its `columns`
# among the fixed effects.
term_sets <- function(fit) {
  fixed <- attr(fit$terms, "term.labels")
  sets <- lapply(stats::setNames(seq_along(fixed), fixed), function(at) {
    list(terms = integer(), columns = attr(fit$x, "assign") %in% at)
  })
  labels <- term_labels(fit$latent)
  for (label in unique(labels[order(terms_with(fit$latent, "spatial"))])) {
    index <- which(labels == label)
    # A grouping may be a fixed term too.
    name <- if (label %in% fixed) fit$latent[[index[1]]]$written else label
    sets[[name]] <- list(terms = index, columns = fit$owners %in% index)
  }
  sets
}

# The matrices `mean` and `variance`, with a column for each term. `krige(rows)` gives one of each.
krige_terms <- function(fit, rows, krige, wanted = NULL) {
  left_out <- function(set) {
    length(set$terms) > 0 && all(vapply(rows$designs[set$terms], is.null, NA))
  }
  sets <- Filter(Negate(left_out), term_sets(fit))
  if (!all(wanted %in% if (is.numeric(wanted)) c(-1, 1) %o% seq_along(sets) else names(sets))) {
    abort("`terms` must name or number some of ", quoted(names(sets)), ".")
  }
  if (!is.null(wanted)) sets <- with_context(sets[wanted], "`terms` failed")
  found <- lapply(sets, function(set) krige(only_terms(rows, set$terms, set$columns)))
  lapply(c(mean = "mean", variance = "variance"), function(name) {
    values <- matrix(NA_real_, nrow(rows$x), length(sets), dimnames = list(rows$names, names(sets)))
    for (at in seq_along(sets)) values[, at] <- found[[at]][[name]] %||% NA
    values
  })
}

# Rows that each have one of the penalised coefficients of the smooths `numbers`, or else one
# combination of them with the fixed effects: the columns of `x` and then those of the
# `coefficients`.
coefficient_rows <- function(fit, numbers, coefficients, x = NULL) {
  rows <- only_terms(rows_of(fit, rep(weighted_rows(fit)[1], nrow(coefficients))), numbers)
  if (!is.null(x)) rows$x[, !is.na(fit$coefficients)] <- as.matrix(x)
  first <- 0
  for (number in numbers) {
    for (at in seq_along(rows$designs[[number]])) {
      columns <- first + seq_len(ncol(rows$designs[[number]][[at]]$basis))
      rows$designs[[number]][[at]]$basis <- coefficients[, columns, drop = FALSE]
      # In a joint model, the row may belong to the other part than the smooth's.
      rows$designs[[number]][[at]]$factor <- NULL
      first <- max(columns)
    }
  }
  rows
}

penalised_widths <- function(term) vapply(term$penalised, ncol, 0L)

# For each smooth, the size of its basis and its effective degrees of freedom: one for each fixed
# effect, and for each other coefficient the fraction of its variance that the data remove.
smooth_table <- function(fit) {
  if (is_joint(fit) || !is.null(fit[["parts"]])) {
    parts <- if (is_joint(fit)) names(predictors_of(fit$by.response)) else 1:2
    tables <- lapply(parts, function(part) smooth_table(fit_part(fit, part)))
    return(by_part(tables, if (is_joint(fit)) parts else part_names))
  }
  numbers <- which(terms_with(fit$latent, "trend"))
  terms <- fit$latent[numbers]
  widths <- lapply(terms, penalised_widths)
  owner <- factor(rep(numbers, vapply(widths, sum, 0)), numbers)
  kept <- tabulate(fit$owners[!is.na(fit$coefficients)], length(fit$latent))[numbers]
  removed <- numeric()
  if (length(owner) > 0) {
    prior <- exp(2 * rep(unlist(lapply(terms, `[[`, "theta")), unlist(widths)))
    rows <- coefficient_rows(fit, numbers, diag(length(owner)))
    removed <- pmax(1 - krige_rows(fit, rows, TRUE)$variance / prior, 0)
  }
  table <- kept + cbind(edf = vapply(split(removed, owner), sum, 0), basis = c(table(owner)))
  rownames(table) <- term_labels(terms)
  table
}

# The `mean` and the `covariance` of the fixed effects that are estimable and then of the penalised
# coefficients of all smooths.
trend_coefficients <- function(fit) {
  kept <- !is.na(fit$coefficients)
  numbers <- which(terms_with(fit$latent, "trend"))
  count <- sum(kept, unlist(lapply(fit$latent[numbers], penalised_widths)))
  if (count == sum(kept)) {
    return(list(mean = fit$coefficients[kept], covariance = fit$vcov[kept, kept, drop = FALSE]))
  }
  unit <- diag(count)
  fixed <- seq_len(count) <= sum(kept)
  rows <- coefficient_rows(fit, numbers, unit[, !fixed, drop = FALSE], unit[, fixed, drop = FALSE])
  found <- krige_rows(fit, rows, TRUE, covariance = TRUE)
  list(mean = found$mean, covariance = found$variance)
}

# The `mean` and `sd` of the effects of a grouping, given the fixed effects, with a row for each
# level and a column for each effect.
grouping_effects <- function(fit, number) {
  term <- fit$latent[[number]]
  shape <- c(length(term$levels), length(term$effects))
  design <- list(basis = term$transform[c(.col(shape)), , drop = FALSE], copy = c(.row(shape)))
  fit$known.effects <- TRUE
  found <- krige_rows(fit, single_term_rows(fit, number, list(design), prod(shape)), TRUE)
  values <- list(mean = found$mean, sd = sqrt(found$variance))
  names <- term[c("levels", "effects")]
  zero <- fit$parameters$estimate[paste0("sd_", term$effects, "|", term$label)] == -Inf
  lapply(lapply(values, replace, zero[.col(shape)], 0), array, shape, names)
}
