# A pattern's estimates, on cells that suit its range and pieces that suit its covariates.

# The range must span this many cells, which are halved for that at most this many times.
cells_per_range <- 4
most_halvings <- 2

estimate_process <- function(process, formula, settings, lengths) {
  cut <- (
    if (is_linear(process)) first_stretches else first_pieces
  )(process, formula, settings, lengths)
  fit <- fit_pieces(cut$process, formula, settings)
  for (halving in seq_len(most_halvings * is.null(lengths$cell))) {
    if (cells_across(fit) >= cells_per_range || 4 * nrow(fit$process$cells) > cell_limits[2]) break
    fit <- fit_pieces(halve_cells(fit$process), formula, settings, fit$guess)
  }
  fit$concerns <- c(fit$concerns, cut$concern, coarse_cells(fit))
  fit
}

# The `process` with its first cells and pieces, and any `concern` about those.
first_pieces <- function(process, formula, settings, lengths) {
  process$usual <- usual_counts(process)
  process$counts <- if (is.null(lengths$cell)) process$usual else cell_counts(process, lengths$cell)
  if (is.null(lengths$step) && !follows_surfaces(process)) {
    return(resolving_pieces(process, formula, settings))
  }
  splits <- ceiling(cell_side(process) / (lengths$step %||% Inf) - 1e-9)
  list(process = cut_pieces(process, max(splits, 1)))
}

# The same on a network, where all pieces are halved until the fit without a field stays.
first_stretches <- function(process, formula, settings, lengths) {
  side <- min(lengths$cell %||% usual_side(process))
  process <- cut_stretches(process, side, max(ceiling(side / (lengths$step %||% Inf) - 1e-9), 1))
  if (!is.null(lengths$step) || length(process$used) == 0) {
    return(list(process = process))
  }
  fit <- plain_fit(process, formula, settings)
  repeat {
    finer <- plain_fit(cut_stretches(process, side, 2 * fit$process$splits), formula, settings)
    moved <- moved_by(fit, finer)
    fit <- finer
    if (moved < 0.04 || length(fit$process$pieces$size) > most_pieces / 2) {
      return(list(process = fit$process, concern = unresolved_covariates(moved)))
    }
  }
}

# The fit without a field, which has the smaller standard errors.
plain_fit <- function(process, formula, settings) {
  settings[c("template", "prior")] <- list(NULL)
  settings$control$tolerance <- 1e-5
  suppressWarnings(fit_pieces(process, formula, settings), classes = "fracspde_warning")
}

# The shortest range, counted in cells.
cells_across <- function(fit) {
  ranges <- if (!fit$unseen) seen_ranges(fit$guess, fit$run$table, fit$run$theta)
  min(ranges, Inf, na.rm = TRUE) / cell_side(fit$process)
}

coarse_cells <- function(fit) {
  across <- cells_across(fit)
  side <- cell_side(fit$process)
  if (across < cells_per_range / 2) {
    paste0(
      "The range, ", signif(across * side, 2), ", spans under two cells of side ", signif(side, 2),
      ", so the field's parameters are not reliable. Try `control = list(cell = ",
      signif(across * side / cells_per_range, 1), ")`."
    )
  }
}

# The `process` with pieces whose halving hardly moves the fit without a field,
# and a `concern` if there are none. After the first round, only the pieces
# that hold most of the variation are halved.
resolving_pieces <- function(process, formula, settings) {
  quietly <- function(process) plain_fit(process, formula, settings)
  fit <- quietly(cut_pieces(process, 2))
  variation <- numeric(length(fit$process$pieces$size))
  halved <- variation == 0
  for (round in 1:20) {
    cuts <- box_middles(fit$process$pieces) + ifelse(halved, 0, NA)
    finer <- quietly(split_pieces(fit$process, cuts))
    moved <- moved_by(fit, finer)
    if (moved < 0.04) {
      return(list(process = fit$process))
    }
    parent <- finer$process$pieces$parent
    variation <- ifelse(halved[parent], variation_within(finer, parent) / 16, variation[parent])
    largest <- sort(variation, decreasing = TRUE)
    halved <- variation >= largest[which(cumsum(largest) >= 0.95 * sum(largest))[1]]
    fit <- finer
    if (length(halved) + 3 * sum(halved) > 2 * most_pieces) break
  }
  list(process = fit$process, concern = unresolved_covariates(moved))
}

# The next halving would move the fit by at most half as much as the last.
unresolved_covariates <- function(moved) {
  if (moved > 0.2) {
    paste0(
      "The integral does not resolve the covariates: its last halving moved the fit by ",
      signif(moved, 2), " standard errors. Give them as rasters in the CRS of the points, with up ",
      "to ", most_pieces / 2, " pixels."
    )
  }
}

# For each piece of a fit, how much the predictor and the covariates vary among those of its
# `parent`, times their expected points.
variation_within <- function(fit, parent) {
  rows <- piece_rows(fit)
  eta <- fit$mode$eta[rows]
  expected <- fit$weights[rows] * exp(pmax(eta, max(eta) - 30))
  spreads <- qr(fit$x[rows, , drop = FALSE] * sqrt(expected / sum(expected)))
  values <- cbind(eta, qr.Q(spreads)[, seq_len(spreads$rank)] / sqrt(expected / sum(expected)))
  of_parent <- function(x) rowsum(x, parent)[match(parent, sort(unique(parent))), , drop = FALSE]
  gaps <- values - of_parent(expected * values) / c(of_parent(expected))
  c(of_parent(expected * rowSums(gaps^2)))
}

# The largest change from one fit without a field to another, in standard errors. The bases of
# smooths follow the rows, so only their sum with the fixed effects at the points can be compared.
moved_by <- function(one, other) {
  at <- spread_over(seq_len(nrow(one$process$points)), 500)
  kept <- !is.na(other$coefficients)
  x <- other$x[at, kept, drop = FALSE]
  se <- sqrt(rowSums(x %*% other$vcov[kept, kept] * x))
  changes <- abs(one$mode$eta[at] - other$mode$eta[at]) / pmax(se, 1 / sqrt(one$nobs))
  if (all(other$owners == 0) && identical(names(one$coefficients), names(other$coefficients))) {
    changes <- c(changes, abs(one$coefficients - other$coefficients) / sqrt(diag(other$vcov)))
  }
  max(changes, na.rm = TRUE)
}

# The total weight of all points, as a fraction of the window's area.
point_fraction <- 1e-8

fit_pieces <- function(process, formula, settings, guess = NULL) {
  pieces <- process$pieces
  flat <- rbind(process$points, pieces$centre)
  process <- with_rims(process, process$used, flat)
  table <- surface_table(process, flat, process$used)
  count <- nrow(process$points)
  weights <- c(rep(point_fraction * sum(pieces$size) / count, count), pieces$size)
  for (name in names(table)) check_everywhere(!is.na(table[[name]]), name, flat, weights)
  table[c(".points", ".area")] <- list((seq_along(weights) <= count) / weights, weights)
  formula[2:3] <- list(quote(.points), formula[[2]])
  loc <- from_map(process$cells, process)[c(process$cell, pieces$cell), , drop = FALSE]
  colnames(loc) <- if (ncol(loc) == 2) process$space$axes
  sites <- list(loc = loc, geometry = process$geometry)
  given <- list(data = table, env = environment(formula), sites = sites)
  # The user never sees the rows of this table, so an error gives a place instead.
  begun <- naming_rows(
    begin_fit(list(weights = quote(.area)), formula, settings, given),
    function(row) paste("the window, as at", name_point(flat[row, ]))
  )
  fit <- begun$fit
  check_everywhere(seq_along(weights) %in% fit$number, deparse1(formula[[3]]), flat, weights)
  found <- estimate(fit_problem(fit), begun$sites, fit$settings, guess)
  process$has.level <- ncol(fit$x) > 0 && max(abs(qr.resid(qr(fit$x), fit$y * 0 + 1))) < 1e-8
  fit[c(names(found), "process")] <- c(found, list(process))
  fit[c("nobs", "total")] <- count
  fit
}

check_everywhere <- function(known, name, flat, weights) {
  if (!all(known)) {
    amount <- sum(weights[!known]) / sum(weights)
    amount <- if (amount < 1e-4) "a little" else paste(signif(100 * amount, 2), "%")
    abort(
      "`", name, "` is missing on ", amount, " of the window, as at ",
      name_point(flat[which(!known)[1], ]), ". Fill it there, or take that ground out of `window`."
    )
  }
}
