# The time of a field's term: its variable `when`, its `clock`, and the parameter `rho`.

# The values of a term's time in a table, and the `columns` that they come from.
time_variable <- function(term, table, name) {
  variables <- all.vars(term$when)
  wanted <- names(term$columns) %||% intersect(variables, names(table))
  check_columns(if (length(wanted) == 0) variables else wanted, table, "time", name)
  columns <- table[wanted]
  context <- paste0("`time` failed on `", name, "`")
  env <- environment(term$when)
  values <- with_context(evaluate_variable(term$when[[2]], columns, env), context)
  if (NROW(values) != nrow(table)) abort(context, ": it must give a time for each row.")
  label <- paste0("The time `", deparse1(term$when[[2]]), "`", if (name != "data") " of `newdata`")
  list(values = values, columns = columns, label = label)
}

# The `clock` and the `time` of all rows of a fit's data, with their `columns`.
read_term_time <- function(term, data) {
  found <- time_variable(term, data, "data")
  c(read_clock(found$values, found$label, term$dynamics), found["columns"])
}

# The term with the times of the rows `number` of the data as their `level`. Its `gaps` are the
# least and the median one, and the whole span.
bind_time <- function(term, times, number) {
  time <- times$time[number]
  if (anyNA(time)) abort("`time` is NA in ", name_rows(number[is.na(time)]), ".")
  term$columns <- times$columns[number, , drop = FALSE]
  replace(with_times(term, time, times$clock), "level", list(time))
}

with_times <- function(term, time, clock) {
  gaps <- diff(distinct_times(time))
  if (length(gaps) == 0 && isTRUE(term$estimates.rho)) {
    abort(
      "All rows are at one time, ", time_labels(time[1], clock), ", which says nothing of ",
      "`rho`. Leave `time` out, give `rho`, or check `subset`."
    )
  }
  term$clock <- c(clock, origin = min(time))
  term$gaps <- if (length(gaps) > 0) c(min(gaps), stats::median(gaps), sum(gaps))
  # Only neighbouring times tell the sign of `rho`.
  term$signed <- all(abs(gaps - round(gaps)) < 1e-7) && any(round(gaps) == 1)
  term
}

# The parameter block of `rho`, named by its link. It is the inverse hyperbolic tangent where `rho`
# may be negative, and otherwise the logarithm of the time in which the correlation falls by a
# factor of e. Near one, both are free of the unit of time.
time_blocks <- function(term, guess) {
  if (!isTRUE(term$estimates.rho)) {
    return(NULL)
  }
  gaps <- term$gaps
  scales <- c(max(1.5 * gaps[2], gaps[3] / 50), gaps[1] / 10, 1000 * gaps[3])
  levels <- if (term$signed) replace(atanh(exp(-1 / scales)), 2, -4) else log(scales)
  kind <- if (term$signed) "signed" else "timescale"
  block <- parameter_block("rho", kind, c(guess$time, levels)[1], levels[2], levels[3])
  stats::setNames(list(block), kind)
}

# The time of each of some rows in the first field that has one, or NULL.
row_times <- function(rows) {
  Find(Negate(is.null), lapply(rows$designs, function(design) design[[1]]$time))
}

timed_term <- function(terms) {
  Find(function(term) term$kind == "field" && !is.null(term$when), terms)
}

# The messages on how the times of some terms are spaced.
time_notes <- function(terms) {
  of_term <- function(term) {
    name <- paste0("The time `", deparse1(term$when[[2]]), "`")
    spacing_note(term$clock, term$clock$origin + c(0, term$gaps[3]), name, term$dynamics)
  }
  unique(unlist(lapply(Filter(function(term) !is.null(term$when), terms), of_term)))
}
