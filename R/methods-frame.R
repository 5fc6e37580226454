#' @rdname fracspde_fit
#' @export
model.frame.fracspde_fit <- function(formula, ...) {
  fit <- current_fit(formula, "formula")
  frame <- fit$frame
  if (!is.null(fit[["parts"]])) {
    columns <- do.call(c, lapply(fit$parts, model.frame.fracspde_fit))
    for (name in setdiff(names(columns), names(frame))) frame[[name]] <- columns[[name]]
    return(frame)
  }
  for (at in seq_along(fit$latent)) {
    term <- fit$latent[[at]]
    groups <- lapply(term$table, `[`, fit$designs[[at]][[1]]$copy)
    columns <- c(as.list(term$source$frame), groups, term$columns)
    for (name in setdiff(names(columns), names(frame))) frame[[name]] <- columns[[name]]
  }
  frame
}

# The columns of the data that a fit's formula, offset and weights use, in the rows that it kept.
own_variables <- function(fit) {
  of_term <- function(term) c(term$source$predictors, term$computed, term$columns)
  of_part <- function(part) {
    own <- c(part[["responses"]], part$predictors, do.call(c, unname(as.list(part$arguments))))
    c(own, do.call(c, lapply(part$latent, of_term)))
  }
  frame <- stats::model.frame(fit)
  columns <- c(do.call(c, lapply(parts_of(fit), of_part)), frame)
  named <- unlist(lapply(c(list(fit$call$weights, fit$call$offset), fit$formula), all.vars))
  table <- frame[0]
  for (name in intersect(names(columns), c(named, covariate_columns(fit)))) {
    table[[name]] <- columns[[name]]
  }
  observed_rows(fit, table)
}

# A `table` of a fit's rows, without the pieces of a pattern's integral.
observed_rows <- function(fit, table) {
  if (is_process(fit)) table[seq_len(fit$nobs), , drop = FALSE] else table
}

#' @rdname fracspde_fit
#' @export
model.matrix.fracspde_fit <- function(object, ..., part = NULL) {
  object <- fit_part(object, part, "object", "`model.matrix()`")
  x <- stats::model.matrix(object$terms, object$frame, object$contrasts)
  if (ncol(x) < ncol(object$x)) x <- `rownames<-`(object$x, rownames(x))
  x
}
