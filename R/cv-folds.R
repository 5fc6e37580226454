# The folds of a cross-validation. Each is a list of its `label`, and of its `train` and `test`
# rows as positions among the fit's rows.

make_folds <- function(fit, folds, block = NULL, leave = "rows", horizon = 1) {
  usable <- weighted_rows(fit)
  if (leave == "future") {
    return(lapply(future_folds(fit, usable, folds, horizon), check_fold, fit))
  }
  if (is.list(folds) && !is.data.frame(folds)) {
    if (length(folds) == 0) abort("`folds` is an empty list. Give the training rows of each fold.")
    labels <- seq_along(folds)
    tests <- lapply(labels, function(at) setdiff(usable, training_rows(fit, folds[[at]], at)))
  } else {
    of_row <- if (is_number(folds)) {
      deal_folds((fit$loc %||% cbind(fit$y))[usable, , drop = FALSE], folds, block, leave)
    } else {
      row_labels(fit, distinct_labels(folds, "folds"))[usable]
    }
    labels <- sort(unique(of_row))
    if (length(labels) == 0) abort("`folds` is NA in every row, so that none is held out.")
    tests <- split(usable, match(of_row, labels))
  }
  lapply(seq_along(labels), function(at) {
    fold <- list(label = labels[at], train = setdiff(usable, tests[[at]]), test = tests[[at]])
    check_fold(fold, fit)
  })
}

check_fold <- function(fold, fit) {
  if (length(fold$test) == 0) abort("Fold ", fold$label, " of `folds` leaves no row to predict.")
  if (length(fold$train) < fit$rank + 2) {
    abort(
      "Fold ", fold$label, " of `folds` leaves ", length(fold$train), " training rows, and ",
      fit$rank + 2, " are needed. Hold out fewer."
    )
  }
  fold
}

# Each of the last `count` times, predicted from those that are at least `horizon` times before it.
future_folds <- function(fit, usable, count, horizon) {
  part <- Find(function(part) !is.null(row_times(part)), parts_of(fit))
  if (is.null(part)) {
    abort("`leave = \"future\"` needs a field with `time`. Give `folds` the training rows.")
  }
  times <- distinct_times(row_times(part)[usable])
  step <- findInterval(row_times(part)[usable], times)
  horizon <- check_count(horizon, "horizon", max = max(length(times) - 1, 1))
  most <- max(length(times) - horizon, 1)
  count <- check_count(count %||% min(10, ceiling(most / 2)), "folds", max = most)
  lapply(utils::tail(seq_along(times), count), function(at) {
    label <- time_labels(times[at], timed_term(part$latent)$clock)
    list(label = label, train = usable[step <= at - horizon], test = usable[step == at])
  })
}

# A random fold for each point, for each station, or for each block of points.
deal_folds <- function(points, count, block, leave) {
  group <- if (leave == "stations") place_numbers(points) else seq_len(nrow(points))
  count <- check_count(count, "folds", min = 2, max = max(group))
  if (is.null(block)) {
    return(sample(rep_len(seq_len(count), max(group)))[group])
  }
  blocks <- block_numbers(points, block)
  sizes <- tabulate(blocks)
  if (length(sizes) < count) {
    abort(
      "`block` makes ", length(sizes), " blocks for ", count, " folds, as the sites span ",
      format_box(points), ". Use smaller blocks or fewer folds."
    )
  }
  # Each block in turn joins the fold that has the fewest rows.
  fold <- integer(length(sizes))
  rows <- numeric(count)
  for (at in sample.int(length(sizes))) {
    fold[at] <- which.min(rows)
    rows[fold[at]] <- rows[fold[at]] + sizes[at]
  }
  fold[blocks]
}

block_numbers <- function(points, block) {
  must <- "be one positive number, or one for each coordinate"
  check_numbers(block, "block", must, c(1, ncol(points)), is_positive)
  steps <- floor((t(points) - apply(points, 2, min)) / as.numeric(block))
  place_numbers(t(steps))
}

# Labels may belong to the rows of the data, or to those that `subset` and `na.action` left.
row_labels <- function(fit, labels) {
  if (!is.atomic(labels) || !length(labels) %in% c(fit$total, length(fit$y))) {
    abort(
      "`folds` must be a count, \"loo\", a list of training rows, or a label for each of the ",
      fit$total, " rows, not ", describe(labels), "."
    )
  }
  if (length(labels) == fit$total) labels[fit$number] else labels
}

training_rows <- function(fit, rows, fold) {
  if (is.logical(rows) && length(rows) %in% c(fit$total, length(fit$y))) {
    return(which(row_labels(fit, rows)))
  }
  rows <- read_numbers(rows, "folds")
  if (!is.numeric(rows) || !all(rows %in% seq_len(fit$total))) {
    abort(
      "Element ", fold, " of `folds` must hold row numbers from 1 to ", fit$total,
      ", or TRUE or FALSE for each row."
    )
  }
  which(fit$number %in% rows)
}
