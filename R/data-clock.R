# The times of a field in time. A clock says how they become numbers: it has the `levels` of labels,
# which are one step apart, or an empty vector `class` of dates or instants, which count days. A
# clock of plain numbers has neither. Its `origin` is the first time of the data.

iso_pattern <- paste0(
  "^([0-9]{4}-[0-9]{2}-[0-9]{2})(?:[ T]([0-9]{2}:[0-9]{2})(:[0-9]{2}(?:\\.[0-9]+)?)?",
  " ?(Z|UTC|[-+][0-9]{2}(?::?[0-9]{2})?)?)?$"
)

# Text as dates or instants, with NA where it is no ISO date. Without a zone it is in `tz`.
parse_iso <- function(text, tz) {
  piece <- function(number) {
    ifelse(grepl(iso_pattern, text, perl = TRUE), sub(iso_pattern, number, text, perl = TRUE), "")
  }
  if (!any(nzchar(piece("\\2")))) {
    return(as.Date(piece("\\1"), "%Y-%m-%d"))
  }
  hours <- substr(paste0(piece("\\2"), "00:00"), 1, 5)
  full <- paste0(piece("\\1"), " ", hours, sub("^$", ":00", piece("\\3")))
  zone <- sub("Z|UTC", "+00", sub(":", "", piece("\\4")))
  found <- as.POSIXct(full, tz, "%Y-%m-%d %H:%M:%OS")
  zoned <- paste0(full, substr(paste0(zone, "00"), 1, 5))[nzchar(zone)]
  found[nzchar(zone)] <- as.POSIXct(zoned, "UTC", "%Y-%m-%d %H:%M:%OS%z")
  found
}

# Times that came as text. If they need no order, any text is a `label`.
text_times <- function(x, name, labels, tz = "") {
  distinct <- unique(x)
  text <- trim_text(distinct)
  found <- parse_iso(text, tz)[match(x, distinct)]
  wrong <- which(is.na(found) & x %in% distinct[!is.na(text) & nzchar(text)])
  if (length(wrong) == 0) {
    return(found)
  }
  if (labels) {
    return(factor(merge_spellings(replace(x, x %in% distinct[text %in% ""], NA), name)))
  }
  abort(
    name, " is text that is no ISO date, such as \"", trim_text(x[wrong[1]]), "\" in ",
    name_rows(wrong), ". Convert it with `as.Date(format = )` or `as.numeric()`, or with ",
    "`factor(levels = )` for times that are one step apart."
  )
}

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
  if (is_text(x)) x <- text_times(as.character(x), name, FALSE, attr(class, "tzone") %||% "")
  if (!inherits(x, c("Date", "POSIXt"))) {
    abort(name, " must hold dates, as the times of the data do, not ", describe(x), ".")
  }
  epoch_days(like_time(x, class))
}

# A new label has a place in time if its factor has it before or after all the known `levels`.
label_times <- function(x, name, levels, dynamics) {
  time <- as.integer(read_labels(x, name, levels))
  new <- which(time > length(levels))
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
