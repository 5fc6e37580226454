# Groups of rows, such as replicates, defined by the labels of one or more variables.

join_labels <- function(columns, sep = ".") {
  do.call(paste, c(unname(as.list(columns)), sep = sep))
}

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

# The `labels` of the rows of such a frame, as one factor, and a `table` of its variables that has a
# row for each level.
read_groups <- function(frame, sep = ".") {
  factors <- list2DF(Map(read_labels, frame, column_label(names(frame))))
  groups <- group_rows(factors)
  table <- factors[groups$first, , drop = FALSE]
  labels <- make.unique(join_labels(table, sep))
  list(table = table, labels = structure(groups$group, levels = labels, class = "factor"))
}

# The `number` of each row of a frame of `newdata` among the rows of a `table` from read_groups(),
# and its `label`. Combinations that are new get the numbers that follow; a missing label gets NA.
match_groups <- function(frame, table) {
  names <- paste(column_label(names(frame)), "of `newdata`")
  factors <- Map(read_labels, frame, names, lapply(table, levels))
  codes <- function(columns) join_labels(lapply(columns, as.integer))
  keys <- replace(codes(factors), !stats::complete.cases(list2DF(factors)), NA)
  number <- match(keys, union(codes(table), keys), incomparables = NA)
  list(number = number, label = join_labels(factors))
}
