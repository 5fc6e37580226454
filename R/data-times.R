# Dates and times as the coordinate of a line, which counts days from the start of 1970.

seconds_per_day <- 86400

is_time <- function(x) inherits(x, c("Date", "POSIXt", "difftime"))

# An empty vector of the kind of times in `loc`, or NULL.
coordinate_time <- function(loc) {
  first <- first_column(loc, is_time)
  if (inherits(first, "Date")) {
    return(structure(.Date(numeric()), format = attr(first, "format")))
  }
  if (inherits(first, "POSIXt")) {
    return(structure(.POSIXct(numeric(), attr(first, "tzone")[1]), format = attr(first, "format")))
  }
  if (!is.null(first)) .difftime(numeric(), units(first))
}

# `x` is one of `width` coordinates.
as_days <- function(x, label, width, space) {
  if (width > 1) {
    abort(
      label, " holds times, which must be the only coordinate. Beside others, convert them to ",
      "numbers on a scale that is comparable with the distances."
    )
  }
  lag <- inherits(x, "difftime")
  if (lag && !is.null(space[["units"]])) {
    return(as_numbers(x, label, space[["units"]]))
  }
  check_time_kind(x, label, space)
  x <- like_time(x, space[["time"]])
  if (lag) as_numbers(x, label, "days") else epoch_days(x)
}

# Dates and instants as days since 1970.
epoch_days <- function(x) {
  if (inherits(x, "POSIXt")) as.numeric(as.POSIXct(x)) / seconds_per_day else as.numeric(x)
}

# Converts dates to instants or back, as in `fitted`. A date is the midnight with which it begins.
like_time <- function(x, fitted) {
  if (inherits(x, "Date") && inherits(fitted, "POSIXt")) {
    return(as.POSIXct(format(x), tz = attr(fitted, "tzone")[1] %||% ""))
  }
  if (inherits(x, "POSIXt") && inherits(fitted, "Date")) {
    clock <- as.POSIXlt(x)
    return(as.Date(clock) + (clock$hour + (clock$min + clock$sec / 60) / 60) / 24)
  }
  x
}

# Times suit a space of plain numbers only if that is a bare mesh, whose nodes may count days.
check_time_kind <- function(x, label, space) {
  time <- space[["time"]]
  suits <- if (is.null(time)) {
    is.null(space[["units"]] %||% space[["sites"]])
  } else {
    inherits(x, "difftime") == inherits(time, "difftime")
  }
  if (!suits) {
    kind <- if (is.null(time)) "numbers" else paste("of class", class(time)[1])
    abort(label, " is of class ", class(x)[1], ", but the coordinates are ", kind, ". Convert it.")
  }
}

# The reverse of as_days(): `days` in the class of `time`. Without one they stay numbers.
as_times <- function(days, time) {
  if (inherits(time, "POSIXct")) {
    # A count of days holds a time to a microsecond at best.
    return(.POSIXct(round(days * seconds_per_day, 5), attr(time, "tzone")))
  }
  if (inherits(time, "difftime")) {
    return(`units<-`(.difftime(days, "days"), units(time)))
  }
  if (is.null(time)) days else .Date(days)
}
