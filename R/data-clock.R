# The times of a field in time. A clock says how they become numbers: it has the `levels` of labels,
# which are one step apart, or an empty vector `class` of dates or instants, which count days. A
# clock of plain numbers has neither. Its `origin` is the first time of the data.

check_time_column <- function(x, name) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (!is.atomic(x) || is.null(x) || NCOL(x) != 1) {
    abort(name, " must be one column of numbers, dates or labels, not ", describe(x), ".")
  }
  if (inherits(x, "AsIs")) oldClass(x) <- setdiff(oldClass(x), "AsIs")
  x
}

# The `clock` of some times, and the `time` of each on it. `name` is a phrase for messages.
read_clock <- function(x, name, dynamics) {
  x <- check_time_column(x, name)
  if (is.character(x)) x <- text_times(x, name, dynamics == "iid")
  if (is.factor(x)) x <- merge_spellings(x, name)
  clock <- list(levels = levels(x), class = if (!inherits(x, "difftime")) coordinate_time(x))
  if (has_unit(x)) clock$unit <- if (inherits(x, "difftime")) "days" else x[1]
  list(clock = clock, time = clock_times(x, name, clock, dynamics))
}

# Times as numbers on a clock, with NA where they are missing.
clock_times <- function(x, name, clock, dynamics) {
  x <- check_time_column(x, name)
  time <- if (all(is.na(x))) {
    rep(NA_real_, length(x))
  } else if (!is.null(clock$levels)) {
    label_times(x, name, clock$levels, dynamics)
  } else if (!is.null(clock$class)) {
    date_times(x, name, clock$class)
  } else {
    if (is.factor(x)) x <- as.character(x)
    if (is.character(x) && !anyNA(as_number(stats::na.omit(x)))) x <- as_number(x)
    as.vector(as_numbers(x, name, clock$unit))
  }
  wrong <- which(is.infinite(time))
  if (length(wrong) > 0) abort(name, " is infinite in ", name_rows(wrong), ". Correct it.")
  early <- if (dynamics == "rw") which(time < clock$origin - time_resolution(c(time, clock$origin)))
  if (length(early) > 0) {
    abort(
      name, " is before the start of the random walk, ", time_labels(clock$origin, clock), ", in ",
      name_rows(early), ". Drop those rows, or use `dynamics = \"ar1\"`."
    )
  }
  time
}

date_times <- function(x, name, class) {
  if (is_text(x)) x <- text_times(as.character(x), name, like = class)
  if (!inherits(x, c("Date", "POSIXt"))) {
    abort(name, " must hold dates, as the times of the data do, not ", describe(x), ".")
  }
  epoch_days(like_time(x, class))
}

# A new label can be ordered in time if its factor has it before or after all the known `levels`.
label_times <- function(x, name, levels, dynamics) {
  time <- as.integer(read_labels(x, name, levels))
  new <- which(time > length(levels))
  if (is_time(x)) check_date_labels(levels, name)
  if (length(new) == 0 || dynamics == "iid") {
    return(as.numeric(time))
  }
  known <- match(label_keys(levels), label_keys(levels(x)))
  if (anyNA(known) || any(diff(known) != 1)) {
    abort(
      name, " has the new level \"", as.character(x[new[1]]), "\" in ", name_rows(new), ", whose ",
      "place in time is not known. Give a factor that has the fit's levels and then the new ones, ",
      "or fit with numbers."
    )
  }
  as.integer(x) - known[1] + 1
}

# Dates match only labels that begin with their year.
check_date_labels <- function(levels, name) {
  if (is_date_text(levels) && !any(grepl("^[0-9]{4}-", levels))) {
    abort(name, " holds dates, but the fit has labels such as \"", levels[1], "\". Give those.")
  }
}

# Times that are closer than this differ only by rounding.
time_resolution <- function(time) {
  ends <- range(time, 0[all(is.na(time))], na.rm = TRUE)
  max(1e-9 * diff(ends), 1e-14 * abs(ends))
}

# The distinct times, in order.
distinct_times <- function(time) {
  sorted <- sort(unique(time))
  sorted[c(TRUE, diff(sorted) > time_resolution(sorted))[seq_along(sorted)]]
}

time_labels <- function(time, clock) {
  if (!is.null(clock$levels)) {
    known <- match(time, seq_along(clock$levels))
    return(ifelse(is.na(known), paste("step", time), clock$levels[known]))
  }
  if (is.null(clock$class)) as.character(time) else format(as_times(time, clock$class))
}

# The steps between labels that tell their times: dates, months, or text with a number. NA for
# other labels.
label_steps <- function(labels) {
  dates <- parse_dates(sub("^([0-9]{4}[-/](0[1-9]|1[0-2]))$", "\\1-01", labels))$times
  months <- month_numbers(labels)
  numbers <- as_number(labels)
  if (anyNA(numbers)) numbers <- as_number(sub("^\\D*(\\d+).*", "\\1", labels))
  if (!anyNA(dates)) {
    return(diff(epoch_days(dates)))
  }
  if (!anyNA(months)) diff(months) %% 12 else if (anyDuplicated(numbers)) NA else diff(numbers)
}

# A message if `clock` spaces the `times` differently from what their labels suggest, or NULL.
spacing_note <- function(clock, times, name, dynamics) {
  if (dynamics == "iid" || !is.null(clock$class %||% clock$unit)) {
    return(NULL)
  }
  if (is.null(clock$levels)) number_note(times, name) else label_note(clock$levels, name)
}

label_note <- function(labels, name) {
  steps <- label_steps(labels)
  # Calendar months and quarters count as even.
  odd <- which(steps <= 0 | steps > 1.15 * min(abs(steps), Inf))
  if (length(odd) > 0) {
    at <- odd[which.min(steps[odd] > 0)]
    paste0(
      name, " is a factor, so its levels are one step apart, but their labels ",
      if (steps[at] > 0) "have gaps" else "are out of order", ": \"", labels[at + 1],
      "\" follows \"", labels[at], "\". To use the true gaps, give numbers or dates."
    )
  }
}

# A file reader makes a number of a date such as 20210313.
number_note <- function(times, name) {
  text <- number_labels(unique(times))
  if (length(text) > 0 && !anyNA(parse_dates(text)$times)) {
    paste0(
      name, " has numbers such as ", text[1], ", whose gaps are not days. If they are dates, ",
      "convert them with `as.Date(as.character(), \"%Y%m%d\")`."
    )
  }
}
