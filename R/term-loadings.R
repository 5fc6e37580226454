# The loadings of a field that enters several responses, or the levels of its `by`.
#
# Its term then has `loadings`, with their `names` and their `lines`: an array of the responses by
# the columns, and then by a constant and the slope in each parameter. The core has a copy of the
# field for each column, and a row's design says which response it `enters`. Estimated loadings are
# the field's `sigma` times a start plus steps across it, so `sigma` stays their common scale.

estimates_loadings <- function(term) isTRUE(dim(term$loadings$lines)[3] > 1)

has_few_factors <- function(term) {
  estimates_loadings(term) && ncol(term$loadings$lines) < nrow(term$loadings$lines)
}

# Which loadings of this many responses are not zero.
loading_pattern <- function(given, count) {
  if (identical(given, "independent")) {
    return(diag(count) == 1)
  }
  columns <- if (is.numeric(given)) given else if (given == "full") count else 1
  if (columns > count) {
    abort(
      "`loadings` asks for ", columns, " factors, but the field has only ", count, " responses or ",
      "levels. Use at most ", count, "."
    )
  }
  lower.tri(matrix(0, count, columns), diag = TRUE)
}

# The correlations of some `residuals` between their `response`s, from their means in cells of about
# twenty rows of each response. `places` may have a time as their last column.
cell_correlations <- function(residuals, response, places, count) {
  scores <- stats::ave(residuals, response, FUN = function(x) {
    stats::qnorm(rank(x) / (length(x) + 1))
  })
  cells <- cut_tiles(places, max(min(length(response) %/% (5 * count), 400), 1))$rows
  cell <- replace(integer(), unlist(cells), rep(seq_along(cells), lengths(cells)))
  means <- tapply(scores, list(cell, factor(response, seq_len(count))), mean)
  found <- suppressWarnings(stats::cor(means, use = "pairwise.complete.obs"))
  e <- eigen(`diag<-`(replace(found, is.na(found), 0), 1), symmetric = TRUE)
  stats::cov2cor(e$vectors %*% (pmax(e$values, 0.1) * t(e$vectors)))
}

# The `lines` for responses of some `scales`, which start with about these `correlations`.
loading_lines <- function(given, scales, correlations) {
  pattern <- loading_pattern(given, length(scales))
  if (identical(given, "equal")) {
    return(array(1, c(dim(pattern), 1)))
  }
  e <- eigen(correlations, symmetric = TRUE)
  root <- t(t(e$vectors) * sqrt(e$values))[, seq_len(ncol(pattern)), drop = FALSE]
  start <- if (identical(given, "independent")) pattern + 0 else t(qr.R(qr(t(root), tol = 0)))
  start <- start / sqrt(sum(start^2) / length(scales))
  # A triangle would tie the rotation of factors to the first responses, which may hardly load on
  # them. They take the rotation that is nearest to their start.
  turning <- if (is.numeric(given) && given < length(scales)) rotations(start)
  if (!is.null(turning)) pattern[] <- TRUE
  held <- cbind(start[pattern], turning)
  across <- qr.Q(qr(held), complete = TRUE)[, -seq_len(ncol(held)), drop = FALSE]
  lines <- matrix(0, length(pattern), 1 + ncol(across))
  lines[pattern, ] <- cbind(start[pattern], across)
  array(lines * scales, c(dim(pattern), ncol(lines)))
}

# A column for the direction in which each rotation moves some `loadings`; NULL for one factor.
rotations <- function(loadings) {
  turn <- function(pair) {
    moved <- 0 * loadings
    moved[, pair] <- loadings[, pair] %*% rbind(c(0, 1), c(-1, 0))
    c(moved)
  }
  if (ncol(loadings) > 1) utils::combn(ncol(loadings), 2, turn)
}

# The term of a field that enters some responses. `data` has the `residuals`, the `response` and the
# `loc` of their rows, and the `scales` of the responses over that of the field.
with_loadings <- function(term, given, names, data) {
  delayedAssign("correlations", {
    seen <- !is.na(data$response)
    cell_correlations(
      data$residuals[seen], data$response[seen], data$loc[seen, , drop = FALSE], length(names)
    )
  })
  if (length(names) == 1 && !is.numeric(given)) given <- "equal"
  lines <- loading_lines(given, if (length(names) > 1) data$scales else 1, correlations)
  term$loadings[c("given", "names", "lines")] <- list(given, names, lines)
  term
}

# What the fixed effects of a fit leave of its response in the rows `use`, without a link.
plain_residuals <- function(fit, use) {
  linear <- fit$family$link == "identity"
  y <- if (linear) fit$y - (fit$offset %||% 0) else rank(fit$y)
  qr.resid(qr(fit$x[use, , drop = FALSE]), y[use])
}

# The terms of an ordinary fit, with the loadings on the levels of each `by` that has them.
with_level_loadings <- function(fit) {
  of_term <- function(term, design) {
    if (is.null(term$loadings)) {
      return(term)
    }
    if (is.null(term$levels)) {
      abort("`loadings` needs several responses, or a factor as `by`. See `?fracspde_joint`.")
    }
    use <- weighted_rows(fit)
    data <- list(residuals = plain_residuals(fit, use), loc = fit$loc[use, , drop = FALSE])
    data$response <- max.col(design[[1]]$enters[use, , drop = FALSE], "first")
    size <- function(x) sqrt(mean(x^2))
    scales <- tapply(
      data$residuals, factor(data$response, seq_along(term$levels)), size
    ) / size(data$residuals)
    data$scales <- if (fit$family$link == "identity") {
      pmax(c(scales), 0.01, na.rm = TRUE)
    } else {
      rep(1, length(scales))
    }
    with_loadings(term, term$loadings$given, term$levels, data)
  }
  Map(of_term, fit$latent, fit$designs)
}

loadings_block <- function(term, guess) {
  zeros <- numeric(c(dim(term$loadings$lines)[3], 1)[1] - 1)
  start <- if (length(guess$loadings) == length(zeros)) guess$loadings else zeros
  parameter_block(sprintf("loading%d", seq_along(zeros)), "loading", start, zeros - 30, zeros + 30)
}

# The loadings of a term at its `theta`, but for the field's `sigma`.
loadings_at <- function(term, theta) {
  lines <- term$loadings$lines
  matrix(matrix(lines, ncol = dim(lines)[3]) %*% c(1, theta), nrow(lines))
}

# The `terms` with the loadings of a `run` as constants, which a posterior needs.
hold_loadings <- function(terms, run) {
  for (at in which(vapply(terms, estimates_loadings, NA))) {
    values <- loadings_at(terms[[at]], run$theta[run$table$places[[at]]$loadings])
    terms[[at]]$loadings$lines <- array(values, c(dim(values), 1))
  }
  terms
}

# `one` component of a field for each column of its loadings, whose parameters are `at`.
loaded_components <- function(term, one, at) {
  lines <- term$loadings$lines
  lapply(seq_len(c(dim(lines)[2], 1)[1]), function(column) {
    if (estimates_loadings(term)) one$loadings <- list(lines = lines[, column, ], at = at)
    one
  })
}

# The same for the core's `designs` of a term.
in_columns <- function(term, designs) {
  lines <- term$loadings$lines
  if (is.null(lines)) {
    return(designs)
  }
  design <- designs[[1]]
  enters <- design$enters %||% matrix(0, length(design$factor), nrow(lines))
  design$enters <- NULL
  estimated <- estimates_loadings(term)
  if (estimated) design$response <- max.col(enters, "first")
  factors <- enters %*% if (estimated) apply(lines != 0, 1:2, any) else loadings_at(term, NULL)
  lapply(seq_len(ncol(factors)), function(at) {
    replace(design, "factor", list((design$factor %||% 1) * factors[, at]))
  })
}
