# The correlation that residuals have left between rows that are near in space or in time.

# The rows of a fit as they are checked: their `loc`, their `time` and their `replicate`.
checked_places <- function(fit, time = NULL) {
  if (is_process(fit)) {
    return(list(loc = fit$process$cells, replicate = rep(1L, nrow(fit$process$cells))))
  }
  rows <- rows_of(main_part(fit))
  list(loc = fit$loc, time = checked_times(fit, time), replicate = rows$replicate)
}

# Those that `time` names, or else those of a field or a series, or of a column that looks like one.
checked_times <- function(fit, time) {
  data <- if (is.data.frame(fit$inputs$data)) plain_table(fit$inputs$data)
  if (is.null(time)) {
    designs <- do.call(c, lapply(parts_of(fit), `[[`, "designs"))
    own <- Find(Negate(is.null), lapply(designs, function(x) x[[1]]$time %||% x[[1]]$moment))
    named <- tolower(names(data)) %in% c("time", "year", "date", "day") | vapply(data, is_time, NA)
    column <- setdiff(names(data)[named], colnames(fit$loc))[1]
    if (any(!is.null(own), is.null(data), is.na(column))) {
      return(own)
    }
  } else {
    column <- if (is_formula(time)) all.vars(time) else time
    if (!is.character(column) || length(column) != 1) abort("`time` must name one column.")
    check_columns(column, data, "time", "data")
  }
  found <- as.numeric(xtfrm(data[[column]]))[fit$number]
  if (!anyNA(found)) found else if (!is.null(time)) abort("`time` has missing values.")
}

# Each of the rows `from` with its nearest `count` among the rows `to`, as distinct pairs.
near_pairs <- function(loc, from, to, count) {
  count <- min(count, length(to))
  near <- rust("nearest",
    loc = loc[to, , drop = FALSE], targets = loc[from, , drop = FALSE], count = count
  )
  pairs <- cbind(rep(from, each = count), to[near])
  pairs <- cbind(pmin(pairs[, 1], pairs[, 2]), pmax(pairs[, 1], pairs[, 2]))
  pairs[pairs[, 1] < pairs[, 2] & !duplicated(pairs %*% c(nrow(loc), 1)), , drop = FALSE]
}

# The nearest rows that are compared with each.
paired_neighbours <- 8

# Sets of pairs among the rows `use` of some `places`: those for `space`, and those for `time`.
residual_pairs <- function(places, use) {
  within <- function(loc, groups) {
    of_group <- function(at) near_pairs(loc, at, at, paired_neighbours + 1)
    do.call(rbind, lapply(split(use, groups[use]), of_group))
  }
  loc <- unname(places$loc)
  found <- list(space = if (!is.null(loc)) list(within(loc, places$replicate)))
  if (length(unique(places$time[use])) > 1) {
    step <- match(places$time, sort(unique(places$time[use])))
    # Rows of one time are paired at random.
    found$time <- list(within(cbind(step + stats::runif(length(step)) / 100), 0 * step))
    if (!is.null(loc) && length(use) > 3 * max(step[use])) {
      snapshot <- step + (max(step[use]) + 1) * places$replicate
      found$time[[2]] <- within(loc, snapshot)
      found$time[[3]] <- lagged_pairs(loc, split(use, snapshot[use]), 1)
    }
  }
  without_null(found)
}

# Each row with the nearest of those that are `lag` later. The `snapshots` are named by their steps.
lagged_pairs <- function(loc, snapshots, lag) {
  later <- snapshots[match(as.numeric(names(snapshots)) + lag, as.numeric(names(snapshots)))]
  do.call(rbind, Map(function(a, b) if (!is.null(b)) near_pairs(loc, a, b, 1), snapshots, later))
}

# A score that is about standard normal if the `residuals` of those `pairs` are independent.
pair_score <- function(residuals, pairs) {
  residuals <- (residuals - mean(residuals, na.rm = TRUE)) / stats::sd(residuals, na.rm = TRUE)
  if (NROW(pairs) == 0) {
    0
  } else {
    sum(residuals[pairs[, 1]] * residuals[pairs[, 2]]) / sqrt(nrow(pairs))
  }
}

# A residual_draw() whose residuals are finite, and NA in rows without weight.
checked_draw <- function(fit) {
  draw <- residual_draw(fit)
  finite <- pmin(pmax(c(draw$residuals), -8), 8)
  replace(draw, "residuals", list(replace(finite, draw$fit$weights == 0, NA)))
}
