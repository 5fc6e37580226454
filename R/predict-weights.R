# The weights, or the trials, of new observations.

# Frequency weights do not affect a new observation.
has_repeats <- function(name) plain_kinds()[[name]]()$weights == "repeats"

counts_trials <- function(name) has_trials(list(family = name))

# One for each of `rows`, or NA where `newdata` has a gap. They are those that are `given`, or else
# those of the fit, or those of `newdata`. They are `needed` only to describe a new observation.
observation_weights <- function(fit, given, rows, newdata, needed) {
  count <- nrow(rows$x)
  fit <- utils::tail(parts_of(fit), 1)[[1]]
  family <- fit$family$family
  if (!is.null(given)) {
    return(rep_len(check_new_weights(given, family, count), count))
  }
  found <- if (!needed || count == 0 || has_repeats(family)) {
    1
  } else if (isTRUE(rows$is.data)) {
    if (family == "gaussian") fit$weights else fit$trials
  } else {
    following_weights(fit, family, plain_table(as_table(newdata %||% list(), "newdata")))
  }
  rep_len(found %||% 1, count)
}

check_new_weights <- function(weights, family, count) {
  if (has_repeats(family)) {
    abort("`weights` has no meaning for new ", family, " data. Use an `offset`.")
  }
  weights <- as.vector(read_numbers(weights, "weights"))
  wrong <- if (is.numeric(weights)) which(is.na(weights) | weights <= 0)
  if (!is.numeric(weights) || !length(weights) %in% c(1, count) || length(wrong) > 0) {
    abort(
      "`weights` must be one positive number, or one for each of the ", count, " rows.",
      if (length(wrong) > 0) paste0(" It is ", weights[wrong[1]], " in ", name_rows(wrong), ".")
    )
  }
  if (counts_trials(family)) check_trials(weights, "`weights`") else weights
}

check_trials <- function(trials, label) {
  wrong <- which(is.infinite(trials) | is_fractional(trials) | (trials > 0 & trials < 0.5))
  if (length(wrong) > 0) {
    abort(label, " must be whole numbers of trials, unlike ", name_rows(wrong), ".")
  }
  round(trials)
}

# The weights that the fit's call gives in `newdata`, or NULL. As in the fit, a row of weight zero
# counts as one trial.
following_weights <- function(fit, family, newdata) {
  weights <- if (counts_trials(family)) new_trials(fit, newdata) else new_weights(fit, newdata)
  if (is.null(weights)) {
    return(NULL)
  }
  wrong <- which(weights < 0 | is.infinite(weights))
  if (length(wrong) > 0) {
    abort("`newdata` gives the weight ", weights[wrong[1]], " in ", name_rows(wrong), ".")
  }
  if (counts_trials(family)) weights <- check_trials(weights, "The weights in `newdata`")
  if (family == "gaussian") weights else replace(weights, which(weights == 0), 1)
}

# A fit of an earlier release does not know which columns its `weights` came from.
new_weights <- function(fit, newdata, columns = fit$arguments$weights) {
  if (length(columns) == 0 || !all(names(columns) %in% names(newdata))) {
    return(NULL)
  }
  found <- new_argument(fit, "weights", newdata, columns)
  if (found$follows) found$values
}

new_trials <- function(fit, newdata) {
  trials <- if (NCOL(fit$frame[[1]]) == 2) {
    counted_trials(fit, newdata)
  } else if (!any(is_fractional(fit$weights %||% 1))) {
    named <- newdata[intersect(all.vars(fit$call$weights), names(newdata))]
    new_weights(fit, newdata, fit$arguments$weights %||% named)
  }
  if (is.null(trials) && any(fit$trials > 1)) {
    inform(
      "`newdata` does not tell the number of trials, so each row has one. Give the trials as ",
      "`weights`, or in the columns that the fit took them from."
    )
  }
  trials
}

# The trials of a response `cbind(successes, failures)`. That of `cbind(caught, hooks - caught)`
# needs only `hooks`, which shows in that it is the same whatever the unknown values are.
counted_trials <- function(fit, newdata) {
  response <- fit$terms[[2]]
  columns <- intersect(all.vars(response), fit$variables)
  newdata <- read_columns(newdata, response, "newdata")
  total <- function(fill) {
    complete <- function(name) {
      x <- as_numbers(newdata[[name]] %||% NA, paste(column_label(name), "of `newdata`"))
      replace(x, is.na(x), fill * match(name, columns))
    }
    table <- sapply(columns, complete, simplify = FALSE)
    counts <- with_context(
      evaluate_variable(response, table, environment(fit$terms)), "`newdata` has no usable trials"
    )
    rowSums(counts)
  }
  if (!any(columns %in% names(newdata)) || "$" %in% all.names(response)) {
    return(NULL)
  }
  trials <- total(0)
  known <- abs(trials - total(1)) < 1e-6
  if (any(known) && length(trials) == nrow(newdata)) replace(trials, !known, NA)
}
