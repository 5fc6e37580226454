# Variables that are computed from columns, and whether their values depend on the other rows.

# The variables of a formula that are more than the name of a column.
computed_variables <- function(formula) {
  terms <- if (!is.null(formula)) stats::terms(formula, allowDotAsName = TRUE)
  Filter(is.call, as.list(attr(terms, "variables"))[-1])
}

# The columns of `data` that such variables are computed from.
computed_columns <- function(data, ...) {
  variables <- do.call(c, lapply(list(...), computed_variables))
  data[intersect(unlist(lapply(variables, all.vars)), names(data))]
}

# Whether `expression`, which gave `values` on the fit's `columns`, changes with the rows that it is
# computed from, as I(depth - mean(depth)) does. It does not if one evaluation on those rows and
# `newdata` together gives what each gave alone. A few rows alone show a dependence on rows that the
# fit left out.
depends_on_rows <- function(expression, columns, newdata, env, values = NULL) {
  used <- intersect(all.vars(expression), names(columns))
  if (!is.call(expression) || length(used) == 0) {
    return(FALSE)
  }
  count <- nrow(columns)
  columns <- as.list(columns)[used]
  on <- function(table) {
    found <- or_else(suppressWarnings(evaluate_variable(expression, table, env)))
    if (NROW(found) == NROW(table[[1]])) found
  }
  values <- values %||% on(columns)
  differ <- function(x, y) !is.null(x) && !is.null(y) && !same_values(x, y)
  alone <- function(rows) differ(on(lapply(columns, take_rows, rows)), take_rows(values, rows))
  new <- if (all(used %in% names(newdata))) as.list(newdata)[used]
  both <- if (!is.null(new)) or_else(Map(append_values, columns, new))
  joint <- if (!is.null(both)) on(both)
  original <- seq_len(count)
  any(vapply(list(c(1, 1, 2), c(count, count)), alone, NA)) ||
    (!is.null(joint) &&
      (differ(take_rows(joint, original), values) || differ(take_rows(joint, -original), on(new))))
}

append_values <- function(x, more) {
  both <- list(x, like_variable(more, x, "x"))
  # c() would read the second in the class of the first.
  if (!identical(oldClass(x), oldClass(both[[2]]))) {
    both <- lapply(both, if (any(vapply(both, is_text, NA))) as.character else read_numbers, "x")
  }
  do.call(if (is.matrix(x)) rbind else c, both)
}

# Whether two variables hold the same labels, or the same numbers but for rounding.
same_values <- function(x, y) {
  if (has_unit(x)) x <- like_variable(x, y, "x")
  plain <- function(x) unname(if (is.factor(x)) label_keys(x) else c(unclass(x)))
  isTRUE(all.equal(plain(x), plain(y), 1e-6))
}
