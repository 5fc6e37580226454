# The formulas of a family's dispersion and of its extra zero, in the data and in new data.

# Each that has a variable, in the layout of a term, by the name of its modifier.
modifier_terms <- function(settings) {
  formulas <- list(dispersion = settings$dispersion, zero = settings$family[["zero"]])
  formulas <- Filter(function(formula) length(all.vars(formula)) > 0, formulas)
  written <- c(dispersion = "dispersion", zero = "rspde.zeroinflated(formula)")
  Map(
    function(formula, name) list(formula = formula, written = written[[name]]), formulas,
    names(formulas)
  )
}

check_dispersion <- function(dispersion, families) {
  if (is.null(dispersion)) {
    return(NULL)
  }
  check_modifier_formula(dispersion, "dispersion")
  if (length(all.vars(dispersion)) > 0 && !any(vapply(families, has_dispersion, NA))) {
    abort("`dispersion` needs a family that has such a parameter. Try `rspde.nbinom()` for counts.")
  }
  dispersion
}

has_dispersion <- function(family) {
  family <- family$positive %||% family
  !family$family %in% c("binomial", "poisson", "ordinal")
}

modifier_columns <- function(term, frame) {
  attr(frame, "terms") <- term$source$terms
  with_context(
    stats::model.matrix(term$source$terms, frame, contrasts.arg = term$contrasts),
    paste0("`", term$written, "` failed")
  )
}

# A modifier's columns but for their constant. It has the numbers of those that are `kept`, their
# `centre`, and the effects that give a `constant` of one.
construct_modifier <- function(term, use) {
  x <- modifier_columns(term, term$source$frame)
  seen <- x[use, , drop = FALSE]
  if (!spans_constant(seen)) abort("`", term$written, "` needs an intercept. Leave out `0 +`.")
  decomposition <- qr(cbind(1, seen))
  kept <- decomposition$pivot[seq_len(decomposition$rank)][-1] - 1
  c(term, list(
    contrasts = attr(x, "contrasts"), kept = kept, centre = colMeans(seen)[kept],
    constant = round(qr.coef(qr(seen), rep(1, length(use))), 10)
  ))
}

# `z` for the `frames` of each modifier. One without a frame gets NA.
modifier_matrix <- function(modifiers, frames, count) {
  of_modifier <- function(term, frame, name) {
    z <- matrix(NA_real_, count, length(term$kept))
    if (!is.null(frame)) {
      z[] <- sweep(modifier_columns(term, frame)[, term$kept, drop = FALSE], 2, term$centre)
    }
    `colnames<-`(z, sprintf("%s:%s", name, names(term$centre)))
  }
  z <- do.call(cbind, unname(Map(of_modifier, modifiers, frames, names(modifiers))))
  if (length(z) > 0) z
}

# The rows of a fit with its `modifiers` and their `z`, from the `variables` of each.
with_modifiers <- function(rows, modifiers, variables) {
  bound <- Map(bind_term, modifiers, variables, list(rows$number))
  bound <- lapply(bound, construct_modifier, weighted_rows(rows))
  rows$z <- modifier_matrix(bound, lapply(bound, function(term) term$source$frame), length(rows$y))
  if (length(bound) > 0) rows$modifiers <- bound
  rows
}
