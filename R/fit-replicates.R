# The replicates of a table's rows.

# The label of each row's replicate, with the formula that found it; NULL without replicates.
read_replicates <- function(data, repl, table = "data") {
  repl <- with_context(repl, "`repl` must be the name of a column in quotes or a one-sided formula")
  if (is.null(repl)) {
    return(NULL)
  }
  if (is.character(repl) && length(repl) == 1) repl <- names_formula(repl)
  if (!inherits(repl, "formula") || length(repl) != 2 || length(all.vars(repl)) == 0) {
    abort("`repl` must be the name of a column or a one-sided formula, not ", describe(repl), ".")
  }
  check_columns(all.vars(repl), data, "repl", table)
  frame <- with_context(
    stats::model.frame(repl, plain_table(data), na.action = stats::na.pass),
    paste0("`repl` failed on `", table, "`")
  )
  list(formula = repl, labels = interaction(frame, drop = TRUE))
}
