# The random terms of a linear predictor: the registry of their kinds, and what they all share.
#
# A term is plain data, with its `kind`, a `label`, its text as `written`, a one-sided `formula` of
# the variables that it reads, and for a grouping a `group`. docs/architecture.md lists the
# functions of a kind.

term_kinds <- function() {
  list(
    field = field_kind(), smooth = smooth_kind(), grouping = grouping_kind(),
    series = series_kind(),
    district = district_kind()
  )
}

kind_of <- function(term) term_kinds()[[term$kind]]

of_kind <- function(terms, kind) Filter(function(term) term$kind == kind, terms)

# Whether each term's kind has a `property`.
terms_with <- function(terms, property) {
  vapply(terms, function(term) isTRUE(kind_of(term)[[property]]), NA)
}

term_labels <- function(terms) vapply(terms, `[[`, "", "label")

# The terms that an expression in a formula stands for, or NULL if it is a fixed effect.
parse_term <- function(x, env) {
  for (kind in names(term_kinds())) {
    parse <- term_kinds()[[kind]]$parse
    found <- if (!is.null(parse)) parse(x, env)
    if (!is.null(found)) {
      return(lapply(found, c, kind = kind))
    }
  }
}

# A bar between logical columns is their "or".
is_logical_bar <- function(x, data) {
  is_call_to(x, "|") && length(all.vars(x[[2]])) > 0 &&
    (all(vapply(all.vars(x), function(name) is.logical(data[[name]]), NA)) ||
      all(vapply(as.list(x)[-1], is_call_to, NA, c("<", ">", "<=", ">=", "==", "!=", "%in%"))))
}

# The `fixed` effects of the right side of a formula, which may be NULL, and its other `terms`.
split_terms <- function(x, env, data) {
  if (is_call_to(x, c("+", "-")) && length(x) == 3) {
    return(join_sides(x[[1]], split_terms(x[[2]], env, data), split_terms(x[[3]], env, data)))
  }
  if (is_call_to(x, "(")) {
    inner <- split_terms(x[[2]], env, data)
    return(list(fixed = if (!is.null(inner$fixed)) call("(", inner$fixed), terms = inner$terms))
  }
  terms <- if (!is_logical_bar(x, data)) parse_term(x, env)
  if (is.null(terms)) check_not_crossed(x, env, data)
  list(fixed = if (is.null(terms)) x, terms = terms)
}

# The sum or the difference of two results of split_terms().
join_sides <- function(operator, left, right) {
  minus <- identical(operator, quote(`-`))
  fixed <- left$fixed %||% right$fixed
  if (!is.null(right$fixed) && (minus || !is.null(left$fixed))) {
    fixed <- as.call(c(operator, left$fixed, right$fixed))
  }
  gone <- vapply(right$terms, `[[`, "", "written")
  kept <- Filter(function(term) !term$written %in% gone, left$terms)
  list(fixed = fixed, terms = if (minus) kept else c(left$terms, right$terms))
}

check_not_crossed <- function(x, env, data) {
  if (!is_call_to(x, c(":", "*", "/", "^", "%in%"))) {
    return(invisible())
  }
  for (side in as.list(x)[-1]) {
    if (length(split_terms(side, env, data)$terms) > 0) {
      abort(
        "The term `", deparse1(x), "` crosses a random term with another term. Write ",
        "`s(x, by = g)` for a curve in each group, or `(1 + x | g)` for a slope."
      )
    }
  }
}

# The `fixed` formula, and all the random `terms`: those of `model`, and then those of `formula`.
read_formula <- function(formula, model, data) {
  right <- split_terms(formula[[3]], environment(formula) %||% globalenv(), data)
  if (!identical(right$fixed, formula[[3]])) {
    # step() leaves terms in a call, and their attributes would outlast the change.
    formula <- stats::formula(formula)
    formula[[3]] <- right$fixed %||% 1
    # A grouping that `. - g` takes away must not stay among the variables of the fixed effects.
    if ("." %in% all.vars(formula)) {
      formula <- stats::formula(stats::terms(formula, data = data, simplify = TRUE))
    }
  }
  list(fixed = formula, terms = c(field_terms(model), right$terms))
}

# Constructs the terms on the rows of a fit, whose other fixed effects are `x`. A term may become
# several.
construct_terms <- function(terms, x) {
  of_one <- function(kind) {
    alike <- of_kind(terms, kind)
    if (length(alike) > 0) term_kinds()[[kind]]$construct(alike, x)
  }
  as.list(do.call(c, lapply(names(term_kinds()), of_one)))
}

# For some rows, from each term's `frame` and `level`: the columns `x` that the terms add to the
# fixed effects, and each term's `designs`, one for each of its components in the core. A design has
# a `basis`, a `copy` and a `factor`, where the term uses them. A term without variables is left
# out.
term_designs <- function(terms, variables, count) {
  design <- function(term, values) {
    if (!is.null(values)) kind_of(term)$design(term, values$frame, values$level)
  }
  made <- Map(design, terms, variables)
  list(
    x = do.call(cbind, c(list(matrix(0, count, 0)), lapply(made, `[[`, "x"))),
    owners = rep(seq_along(made), vapply(made, function(one) ncol(one$x) %||% 0L, 0L)),
    designs = lapply(made, `[[`, "designs")
  )
}

take_designs <- function(designs, at) {
  lapply(designs, function(design) if (!is.null(design)) lapply(design, lapply, take_rows, at))
}

# Whether each of `count` rows has all the values that the designs need.
complete_designs <- function(designs, count) {
  values <- do.call(c, as.list(do.call(c, unname(designs))))
  Reduce(`&`, lapply(values, function(x) is.finite(rowSums(cbind(x)))), rep(TRUE, count))
}

column_counts <- function(terms) {
  vapply(of_kind(terms, "field"), function(term) c(dim(term$loadings$lines)[2], 1L)[1], 0L)
}
