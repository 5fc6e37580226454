# Fields in time: their arguments, and their covariance between times.

has_time <- function(model) {
  vapply(fields_of(model), function(field) !is.null(field$given[["time"]]), NA)
}

estimates_rho <- function(given) identical(given$dynamics, "ar1") && is.null(given$rho)

# The arguments `time`, `dynamics` and `rho`. `dynamics` is NULL if it was not given.
check_time_arguments <- function(time, dynamics, rho) {
  time <- check_variable_formula(time, "time", "`~ year`.")
  if (is.null(time) && !is.null(c(dynamics, rho))) {
    abort("`", if (is.null(rho)) "dynamics" else "rho", "` needs `time`, such as `time = ~ year`.")
  }
  if (is.null(time)) {
    return(NULL)
  }
  dynamics <- check_choice(dynamics %||% "ar1", c("ar1", "iid", "rw"), "dynamics")
  rho <- read_numbers(rho, "rho")
  if (!is.null(rho) && dynamics != "ar1") abort("`rho` is for `dynamics = \"ar1\"`. Leave it out.")
  if (!is.null(rho) && !(is_number(rho) && abs(rho) < 1)) {
    abort(
      "`rho` must be NULL or one number between -1 and 1, not ", describe(rho), ". A field that ",
      "does not change needs no `time`."
    )
  }
  list(time = time, dynamics = dynamics, rho = unname(rho))
}

# A formula of one variable, from that or from its name. `advice` ends the message.
check_variable_formula <- function(x, name, advice) {
  context <- paste0("`", name, "` must be the name of a column in quotes or a one-sided formula")
  x <- with_context(x, context)
  if (is.character(x) && length(x) == 1) x <- names_formula(x)
  single <- is_formula(x) && length(x) == 2 && length(all.vars(x)) > 0 &&
    !is_call_to(x[[2]], c("+", "-", "*", "/", ":", "^", "|"))
  if (!is.null(x) && !single) {
    abort("`", name, "` must be a one-sided formula of one variable, such as ", advice)
  }
  x
}

# The decay rate -log(abs(rho)). A fit stores it, since `rho` underflows where the field changes
# within minutes.
time_decay <- function(given) given$decay %||% if (!is.null(given$rho)) -log(abs(given$rho))

# The core's description of a field's dynamics, without the times; NULL if times are independent.
# `at` has the indices in `theta` of the field's parameters.
time_spec <- function(given, at = NULL) {
  if (given$dynamics == "rw") {
    return(list(origin = given$clock$origin))
  }
  if (given$dynamics == "iid" || identical(time_decay(given), Inf)) {
    return(NULL)
  }
  list(
    signed = at$signed, timescale = at$timescale, decay = time_decay(given),
    negative = isTRUE(given$rho < 0)
  )
}

# The covariance between two sets of times.
time_covariance <- function(given, time, time2) {
  if (given$dynamics == "rw") {
    return(1 + outer(time, time2, pmin) - given$clock$origin)
  }
  gaps <- abs(outer(time, time2, `-`))
  gaps[gaps <= time_resolution(c(time, time2))] <- 0
  if (is.null(time_spec(given))) {
    return((gaps == 0) + 0)
  }
  if (given$rho < 0 && any(abs(gaps - round(gaps)) > 1e-6)) {
    abort("A negative `rho` needs whole gaps between times.")
  }
  exp(-time_decay(given) * gaps) * if (given$rho < 0) (-1)^round(gaps) else 1
}

# The model at one time: for a random walk, the first.
timeless <- function(model) {
  strip <- function(field) {
    field$given[c("time", "dynamics", "rho", "decay", "clock")] <- NULL
    field
  }
  sum_of(lapply(fields_of(model), strip))
}

# For a model without a fit, its `fields` with their clocks and the `times` of each. `times` is a
# named list of arguments for `counts` locations, of which those numbered `data` set the clock.
read_model_times <- function(model, times, counts, data = 1) {
  given <- !vapply(times, is.null, NA)
  if (any(given != any(has_time(model)))) {
    name <- names(times)[given != any(has_time(model))][1]
    if (any(has_time(model))) abort("The model has a field in time. Give `", name, "`.")
    abort("The model has no field in time. Leave `", name, "` out, or give the model `time`.")
  }
  for (at in which(given & lengths(times) != 1 & lengths(times) != counts)) {
    abort("`", names(times)[at], "` must be one time, or one for each of ", counts[at], " places.")
  }
  of_field <- function(field, timed) {
    if (timed) field_with_times(field, times, counts, data) else list(field = field)
  }
  found <- Map(of_field, fields_of(model), has_time(model))
  list(fields = lapply(found, `[[`, "field"), times = lapply(found, `[[`, "times"))
}

field_with_times <- function(field, times, counts, data) {
  labels <- paste0("`", names(times), "`")
  clock <- field$given$clock %||% read_clock(times[[1]], labels[1], field$given$dynamics)$clock
  read <- function(x, label, count) {
    time <- rep_len(clock_times(x, label, clock, field$given$dynamics), count)
    if (anyNA(time)) abort(label, " is NA in ", name_rows(which(is.na(time))), ". Give each time.")
    time
  }
  clock$origin <- clock$origin %||% min(unlist(Map(read, times, labels, counts)[data]), Inf)
  found <- Map(read, times, labels, counts)
  if (is.null(field$given$clock)) {
    lapply(spacing_note(clock, found[[1]], labels[1], field$given$dynamics), inform)
  }
  field$given$clock <- clock
  list(field = field, times = found)
}

format_time <- function(field) {
  given <- field$given
  if (!is.null(given[["time"]])) {
    words <- c(ar1 = "autoregressive", iid = "independent", rw = "a random walk")
    paste(words[[given$dynamics]], "in", deparse1(given$time[[2]]))
  }
}
