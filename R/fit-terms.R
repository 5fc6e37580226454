# The variables of the random terms, in the data of a fit and in new data.

# A term's variables in all rows of `data`: the `frame` of its formula, the columns `predictors`
# that it is made from, its `groups`, its `times` and its `districts`.
read_term <- function(term, data) {
  found <- list(districts = if (!is.null(term$region)) read_districts(term, data))
  data <- plain_table(data)
  if (!is.null(term$formula)) {
    check_variables(term$formula, data, term$written)
    columns <- read_columns(data, term$formula)
    context <- paste0("`", term$written, "` failed on `data`")
    found$frame <- explain_failure(
      variable_frame(term$formula, columns), all.vars(term$formula), data, context
    )
    if (nrow(found$frame) != nrow(data)) abort(context, ": it must give a value for each row.")
    found$predictors <- columns[intersect(all.vars(term$formula), names(data))]
    # Text is a label only in `by`, and in the bases that take factors.
    for (name in intersect(names(found$frame), names(data))) check_not_misread(data[[name]], name)
  }
  if (!is.null(term$group)) {
    found$groups <- read_groups(grouping_frame(term$group, data, term$written, "data"), ":")
    found$computed <- computed_columns(data, term$group)
  }
  if (!is.null(term$when)) found$times <- read_term_time(term, data)
  found
}

# TRUE for each row that has all the variables, and otherwise NA, for `na.action` to see.
known_rows <- function(variables, count) {
  known <- function(values) {
    level <- values$groups$labels %||% values$times$time %||% values$districts$level %||%
      logical(count)
    columns <- c(as.list(values$frame), list(level))
    do.call(stats::complete.cases, unname(columns))
  }
  ifelse(Reduce(`&`, lapply(variables, known), rep(TRUE, count)), TRUE, NA)
}

# The term with its variables in the rows `number` of the data. Its `source` lets new_frame() read
# new data as for the fixed effects. A grouping gets its `levels`, the `table` of their variables,
# the columns that any of those are `computed` from, and the `level` of each row.
bind_term <- function(term, read, number) {
  if (!is.null(read$frame)) {
    terms <- attr(read$frame, "terms")
    frame <- structure(read$frame[number, , drop = FALSE], terms = NULL)
    frame[] <- lapply(frame, function(x) if (is_text(x)) factor(x) else x)
    for (name in names(frame)) check_term_values(frame[[name]], name, number)
    term$source <- list(
      terms = terms, frame = frame, predictors = read$predictors[number, , drop = FALSE],
      xlevels = stats::.getXlevels(terms, frame)
    )
  }
  if (!is.null(read$groups)) {
    labels <- read$groups$labels[number, drop = TRUE]
    if (anyNA(labels)) abort("`", term$label, "` is NA in ", name_rows(number[is.na(labels)]), ".")
    check_labels(labels, term$label, number)
    term$table <- take_rows(read$groups$table, match(levels(labels), levels(read$groups$labels)))
    term$computed <- read$computed[number, , drop = FALSE]
    term[c("levels", "level")] <- list(levels(labels), as.integer(labels))
  }
  if (!is.null(read$districts)) term <- bind_districts(term, read$districts, number)
  if (is.null(read$times)) term else bind_time(term, read$times, number)
}

check_term_values <- function(x, name, number) {
  check_values(x, name, number)
  values <- matrix(unclass(x), length(number), dimnames = list(NULL, rep(name, NCOL(x))))
  check_finite(values, number)
  check_scale(values, name, 1e95)
}

# The rows of a fit with their `latent` terms and the `designs` of those. The terms' fixed effects
# follow the others in `x`; `owners` has the number of the term that each column belongs to, or 0.
with_terms <- function(rows, terms, variables) {
  terms <- construct_terms(Map(bind_term, terms, variables, list(rows$number)), rows$x)
  values <- lapply(terms, function(term) list(frame = term$source$frame, level = term[["level"]]))
  made <- term_designs(terms, values, nrow(rows$x))
  rows$owners <- c(integer(ncol(rows$x)), made$owners)
  if (ncol(made$x) > 0) {
    assign <- c(attr(rows$x, "assign"), rep(NA, ncol(made$x)))
    rows$x <- structure(cbind(rows$x, made$x), assign = assign)
  }
  c(rows, list(latent = lapply(terms, function(x) x[names(x) != "level"]), designs = made$designs))
}

# Refuses a grouping with a level for each row, which is confounded with the noise.
check_groupings <- function(fit) {
  noisy <- family_kind(fit$family)$exact && is.null(fit$settings$sigma.e)
  for (term in if (noisy) of_kind(fit$latent, "grouping")) {
    if (length(term$levels) >= length(fit$y) && "(Intercept)" %in% term$effects) {
      abort(
        "The grouping `", term$label, "` has a level for each row, so `", term$written, "` cannot ",
        "be told from the noise. Drop the term, or give `sigma.e`."
      )
    }
  }
}

# A model whose fields have the clocks of their terms.
with_clocks <- function(model, terms) {
  of_field <- function(field, term) {
    field$given$clock <- term$clock
    field
  }
  sum_of(Map(of_field, fields_of(model), of_kind(terms, "field")))
}

# Only a `joint` model has `responses`.
check_template <- function(model, joint = FALSE) {
  if (is.null(model)) {
    return(NULL)
  }
  if (!inherits(model, "fracspde_model")) {
    abort("`model` must come from `rspde.matern()` or be NULL, not ", describe(model), ".")
  }
  model <- up_to_date(model, "model")
  check_first_shares_nothing(model)
  if (!joint && any(lengths(lapply(fields_of(model), function(x) x$given$responses)) > 0)) {
    abort("`responses` needs a named list of formulas. See `?fracspde_joint`.")
  }
  model
}
