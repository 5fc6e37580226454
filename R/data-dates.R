# Dates and instants that come as text.
#
# Those that were written with the day or the month first, in numbers, keep that `format`, such as
# "d.m", as an attribute. It settles how later text such as "01.04.2021" is read.

date_pattern <- paste0(
  "^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?",
  "([0-9]{1,4}|[a-z]+)([-/., ]+)([0-9]{1,2}|[a-z]+)[-/., ]+([0-9]{1,4})\\.?",
  "(?:[ t,]+([0-9]{1,2}):([0-9]{2})(:[0-9]{2}(?:\\.[0-9]+)?)? ?([ap]m)?",
  " ?(z|utc|gmt|[-+][0-9]{2}(?::?[0-9]{2})?)?)?$"
)

# The groups of `date_pattern` in each text, which are empty where it does not match.
date_fields <- function(text) {
  text <- gsub("(?<=\\d)(st|nd|rd|th)\\b", "", tolower(trim_text(text)), perl = TRUE)
  text <- gsub("(?<=\\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\\d)|\\h+", " ", text, perl = TRUE)
  text <- sub("^((?:1[89]|20)\\d\\d)(\\d\\d)(\\d\\d)(?!\\d)", "\\1-\\2-\\3", text, perl = TRUE)
  found <- regexpr(date_pattern, replace(text, is.na(text), ""), perl = TRUE)
  start <- attr(found, "capture.start")
  fields <- substring(text, start, start + attr(found, "capture.length") - 1)
  names <- c("first", "mark", "second", "third", "hour", "minute", "seconds", "half", "zone")
  stats::setNames(as.data.frame(matrix(replace(fields, is.na(fields), ""), ncol = 9)), names)
}

# The number of each English month, or NA.
month_numbers <- function(text) {
  c(1:12, 1:12, 9)[match(tolower(text), tolower(c(month.name, month.abb, "Sept")))]
}

# The dates or instants of some date_fields(), or NA. A year has four digits. Where it comes last
# and no month is named, the day comes first if `day.first`. Times without a zone are in `tz`.
fields_to_times <- function(fields, day.first, tz) {
  year.first <- grepl("^[0-9]{4}$", fields$first)
  month.first <- !year.first & is.na(month_numbers(fields$second)) &
    (!day.first | !is.na(month_numbers(fields$first)))
  year <- ifelse(year.first, fields$first, fields$third)
  month <- ifelse(month.first, fields$first, fields$second)
  month <- ifelse(is.na(month_numbers(month)), month, month_numbers(month))
  day <- ifelse(year.first, fields$third, ifelse(month.first, fields$second, fields$first))
  date <- ifelse(nchar(year) == 4 & nchar(day) <= 2, paste(year, month, day), NA_character_)
  if (!any(nzchar(fields$hour))) {
    return(as.Date(date, "%Y %m %d"))
  }
  hour <- as.numeric(sub("^$", "0", fields$hour))
  hour <- ifelse(nzchar(fields$half), hour %% 12 + 12 * (fields$half == "pm"), hour)
  full <- paste0(date, " ", hour, ":", sub("^$", "0", fields$minute))
  full <- paste0(full, sub("^$", ":0", fields$seconds))
  found <- as.POSIXct(full, tz, "%Y %m %d %H:%M:%OS")
  zone <- sub("^[a-z]+$", "+00", sub(":", "", fields$zone))
  zoned <- paste0(full, substr(paste0(zone, "00"), 1, 5))[nzchar(zone)]
  found[nzchar(zone)] <- as.POSIXct(zoned, "UTC", "%Y %m %d %H:%M:%OS%z")
  found
}

# Text as dates or instants, with NA where it is none, and the `other` reading if the day and the
# month can be swapped. `like` is an empty vector of the times of a fit.
parse_dates <- function(text, like = NULL) {
  fields <- date_fields(text)
  tz <- attr(like, "tzone") %||% ""
  readings <- lapply(c(TRUE, FALSE), fields_to_times, fields = fields, tz = tz)
  if (identical(readings[[1]], readings[[2]])) {
    return(list(times = readings[[1]]))
  }
  formats <- paste0(c("d", "m"), fields$mark[nchar(fields$third) == 4][1], c("m", "d"))
  faults <- vapply(readings, function(x) sum(is.na(x)), 0) - (formats %in% attr(like, "format")) / 2
  best <- which.min(faults)
  list(
    times = structure(readings[[best]], format = formats[best]),
    other = if (faults[1] == faults[2]) readings[[2]]
  )
}

is_date_text <- function(x) is_text(x) && any(nzchar(date_fields(unique(x))$first))

# Times that came as text. If they need no order, text that is not plainly dates is `labels`.
text_times <- function(x, name, labels = FALSE, like = NULL) {
  distinct <- unique(x)
  text <- trim_text(distinct)
  found <- parse_dates(text, like)
  at <- match(x, distinct)
  wrong <- which((is.na(found$times) & !text %in% c(NA, ""))[at])
  if (length(wrong) == 0 && is.null(found$other)) {
    return(structure(found$times[at], format = attr(found$times, "format")))
  }
  if (labels) {
    return(factor(merge_spellings(replace(x, text[at] %in% "", NA), name)))
  }
  if (length(wrong) == 0) {
    row <- which((found$times != found$other)[at])[1]
    abort(
      name, " is text that may have the day or the month first: \"", text[at[row]], "\" in row ",
      row, " is ", format(found$times[at[row]]), " or ", format(found$other[at[row]]),
      ". Convert it with `as.Date(format = )`."
    )
  }
  abort(
    name, " is text that is no ISO date, nor another with a year of four digits and the day and ",
    "month in the order of the rest, such as \"", text[at[wrong[1]]], "\" in ", name_rows(wrong),
    ". Convert it with `as.Date(format = )` or `as.numeric()`, or with `factor(levels = )` for ",
    "times that are one step apart."
  )
}

# The coordinates `columns` of a table, with dates for a lone column of such text.
with_text_dates <- function(columns, table, like = NULL) {
  x <- if (is.data.frame(columns) && ncol(columns) == 1) columns[[1]]
  if (is_date_text(x)) {
    name <- paste0(column_label(names(columns)), " of `", table, "`")
    columns[[1]] <- text_times(as.character(x), name, like = like)
  }
  columns
}
