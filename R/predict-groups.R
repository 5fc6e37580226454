# The groupings that a prediction includes, and their levels in new data.

# Whether `re.form` keeps each term. It can leave out groupings only.
kept_terms <- function(fit, re.form) {
  grouping <- vapply(fit$latent, `[[`, "", "kind") == "grouping"
  if (is.null(re.form)) {
    return(grouping | TRUE)
  }
  formula <- is_formula(re.form) && length(re.form) == 2
  parsed <- if (formula) split_terms(re.form[[2]], environment(re.form), list())
  if (!(formula || identical(re.form, NA)) || length(all.vars(parsed$fixed)) > 0) {
    abort("`re.form` must be NULL, NA or a formula of groupings, such as `~ (1 | vessel)`.")
  }
  # The same term may be written `(x | g)` or `(1 + x | g)`.
  meaning <- function(term) {
    terms <- stats::terms(term$formula)
    toString(c(term$label, attr(terms, "intercept"), sort(attr(terms, "term.labels"))))
  }
  known <- vapply(fit$latent[grouping], meaning, "")
  wanted <- vapply(parsed$terms, meaning, "")
  for (term in parsed$terms[!wanted %in% known]) {
    abort("`re.form` has `", term$written, "`, which is no grouping of the fit. Write it as there.")
  }
  replace(!grouping, grouping, known %in% wanted)
}

# `re.form` for one response of a `whole` fit, without the groupings that only others have.
own_groupings <- function(fit, whole, re.form) {
  if (!is_joint(whole) || !is_formula(re.form)) {
    return(re.form)
  }
  written <- function(terms) vapply(of_kind(terms, "grouping"), `[[`, "", "written")
  kept <- written(whole$latent[kept_terms(whole, re.form)])
  stats::reformulate(c("0", intersect(kept, written(fit$latent))), env = baseenv())
}

only_groupings <- function(rows, kept) {
  rows$designs[!kept] <- list(NULL)
  rows
}

# `re.form`, or if that is NULL the groupings whose columns a grid of cells has.
groupings_in <- function(fit, newdata, re.form) {
  groupings <- of_kind(fit$latent, "grouping")
  columns <- c(names(newdata), names(fit$process$surfaces))
  known <- vapply(groupings, function(term) all(all.vars(term$group) %in% columns), NA)
  if (!is.null(re.form) || is.null(newdata) || all(known)) {
    return(re.form)
  }
  inform(
    "`newdata` has no ", quoted(unique(term_labels(groupings[!known]))), ", so those effects are ",
    "left out, as for a typical group. `re.form = NA` leaves them out without this message."
  )
  stats::reformulate(c("0", vapply(groupings[known], `[[`, "", "written")), env = baseenv())
}

# The number of each new row's level of a grouping.
new_levels <- function(term, newdata) {
  absent <- setdiff(all.vars(term$group), names(newdata))
  if (length(absent) > 0) {
    abort(
      "`newdata` has no column `", absent[1], "`, which `", term$written, "` needs. Add it, or ",
      "leave the groups out with `re.form = NA`."
    )
  }
  env <- environment(term$group)
  for (variable in computed_variables(term$group)) {
    columns <- term$computed[all.vars(variable)]
    newdata <- like_columns(newdata, columns, variable)
    if (depends_on_rows(variable, columns, newdata, env)) {
      warn_pooled(paste0("The grouping `", deparse1(variable), "`"))
    }
  }
  match_groups(grouping_frame(term$group, newdata, term$written, "newdata"), term$table)$number
}
