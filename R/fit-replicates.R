# The replicates of a table's rows.

# The label of each row's replicate, with the `formula` that found it and a `table` of its variables
# that has a row for each replicate; NULL without replicates.
read_replicates <- function(data, repl) {
  repl <- with_context(repl, "`repl` must be the name of a column in quotes or a one-sided formula")
  if (is.null(repl)) {
    return(NULL)
  }
  if (is.character(repl) && length(repl) == 1) repl <- names_formula(repl)
  if (!is_formula(repl) || length(repl) != 2 || length(all.vars(repl)) == 0) {
    abort("`repl` must be the name of a column or a one-sided formula, not ", describe(repl), ".")
  }
  c(list(formula = repl), read_groups(grouping_frame(repl, data, "repl", "data")))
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
  found <- match_groups(frame, known)
  unknown <- which(found$number > nlevels(fit$repl))
  if (length(unknown) > 0) {
    abort(
      "`newdata` has the replicate \"", found$label[unknown[1]], "\" in ",
      name_rows(unknown), ", which the fit never saw. Use one of ",
      toString(levels(fit$repl), width = 80), "."
    )
  }
  found$number
}
