# The replicates of a table's rows.

# The label of each row's replicate, with the `formula` that found it and a `table` of its variables
# that has a row for each replicate; NULL without replicates.
read_replicates <- function(data, repl) {
  repl <- with_context(repl, "`repl` must be the name of a column in quotes or a one-sided formula")
  if (is.null(repl)) {
    return(NULL)
  }
  if (is.character(repl) && length(repl) == 1) repl <- names_formula(repl)
  if (!inherits(repl, "formula") || length(repl) != 2 || length(all.vars(repl)) == 0) {
    abort("`repl` must be the name of a column or a one-sided formula, not ", describe(repl), ".")
  }
  frame <- grouping_frame(repl, data, "repl", "data")
  factors <- list2DF(Map(read_labels, frame, column_label(names(frame))))
  groups <- group_rows(factors)
  table <- factors[groups$first, , drop = FALSE]
  labels <- make.unique(join_labels(table))
  list(formula = repl, table = table, labels = factor(labels[groups$group], labels))
}

join_labels <- function(columns) do.call(paste, c(unname(as.list(columns)), sep = "."))

# The variables of a grouping. A 64-bit identifier keeps all its digits.
grouping_frame <- function(formula, data, name, table) {
  check_columns(all.vars(formula), data, name, table)
  data <- plain_table(data)
  with_context(context = paste0("`", name, "` failed on `", table, "`"), {
    variables <- as.list(attr(stats::terms(formula), "variables"))[-1]
    read <- function(variable) {
      if (is.name(variable)) {
        return(data[[as.character(variable)]])
      }
      evaluate_variable(variable, data, environment(formula))
    }
    columns <- stats::setNames(lapply(variables, read), vapply(variables, deparse1, ""))
    if (any(vapply(columns, NROW, 0) != nrow(data))) stop("it must give a label for each row.")
    structure(columns, class = "data.frame", row.names = seq_len(nrow(data)))
  })
}

# The number of each new row's replicate among those of the fit.
new_replicates <- function(fit, newdata) {
  if (is.null(fit$repl)) {
    return(rep(1L, nrow(newdata)))
  }
  frame <- grouping_frame(fit$repl.formula, newdata, "repl", "newdata")
  known <- fit$repl.table
  # A fit of an earlier release has only the joined labels.
  if (is.null(known)) {
    known <- list(factor(levels(fit$repl), levels(fit$repl)))
    if (length(frame) > 1) frame <- list(repl = interaction(frame))
  }
  names <- paste(column_label(names(frame)), "of `newdata`")
  factors <- Map(read_labels, frame, names, lapply(known, levels))
  codes <- function(columns) join_labels(lapply(columns, as.integer))
  numbers <- match(codes(factors), codes(known))
  unknown <- which(is.na(numbers) & stats::complete.cases(list2DF(factors)))
  if (length(unknown) > 0) {
    abort(
      "`newdata` has the replicate \"", join_labels(factors)[unknown[1]], "\" in ",
      name_rows(unknown), ", which the fit never saw. Use one of ",
      toString(levels(fit$repl), width = 80), "."
    )
  }
  numbers
}
