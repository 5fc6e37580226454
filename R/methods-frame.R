#' The model frame and the model matrix of a fit
#'
#' As for [lm()], these are the fit's own, or those of other `data` with the fit's levels, bases
#' and `subset`. The frame has the variables of smooths, groupings and fields too, and the matrix
#' has the unpenalised columns of smooths.
#'
#' @param formula,object A fit from [rspde.fit()] or [rspde.lgcp()].
#' @param data `NULL` for the fit's data, or a table with its variables. It may lack the response.
#' @param subset,na.action As in [lm()], in place of those of the fit.
#' @param part For [a delta model][rspde.delta], 1 or 2.
#' @param ... For `model.matrix()`, the arguments `data`, `subset` and `na.action`.
#' @return A data frame, or a matrix with a column for each fixed effect.
#' @examples
#' fit <- rspde.fit(catch ~ poly(depth, 2), trawl, model = NULL)
#' model.matrix(fit, data = trawl[1:3, ])
#' @export
model.frame.fracspde_fit <- function(formula, data = NULL, subset, na.action, ..., part = NULL) {
  fit <- current_fit(formula, "formula", all = TRUE)
  if (is_joint(fit) && is.null(part)) {
    return(for_views(model.frame.fracspde_fit))
  }
  fit <- views_of(fit, part)[[1]]$fit
  if (all(is.null(data), missing(subset), missing(na.action))) {
    return(joined_frames(lapply(parts_of(fit), kept_frame)))
  }
  data <- as_table(data %||% fit[["inputs"]]$data, "data")
  frame <- joined_frames(lapply(parts_of(fit), frame_in, data))
  env <- environment(main_part(fit)$terms)
  if (!missing(subset)) env <- current_scope(env, parent.frame())
  subset <- if (missing(subset)) fit$call$subset else substitute(subset)
  terms <- attr(frame, "terms")
  with_context(context = "`subset` or `na.action` failed on `data`", {
    if (!is.null(subset)) frame <- take_rows(frame, evaluate_variable(subset, data, env))
    if (missing(na.action)) na.action <- eval(fit$call$na.action, env) %||% getOption("na.action")
    structure(match.fun(na.action %||% identity)(frame), terms = terms)
  })
}

# The first frame, with the columns of the others that it lacks.
joined_frames <- function(frames) {
  frame <- frames[[1]]
  columns <- do.call(c, lapply(unname(frames[-1]), as.list))
  for (name in setdiff(names(columns), names(frame))) frame[[name]] <- columns[[name]]
  frame
}

modifier_frames <- function(fit) lapply(fit[["modifiers"]], function(term) term$source$frame)

kept_frame <- function(fit) {
  of_term <- function(term, design) {
    c(as.list(term$source$frame), lapply(term$table, `[`, design[[1]]$copy), term$columns)
  }
  joined_frames(c(list(fit$frame), Map(of_term, fit$latent, fit$designs), modifier_frames(fit)))
}

# The same for all rows of other `data`.
frame_in <- function(fit, data) {
  if (length(fit$geometry$implied) > 0) {
    loc <- new_places(fit, data, NULL)$loc
    data <- with_coordinates(data, covariate_columns(fit), loc, fit$geometry, fit_space(fit))
  }
  data <- plain_table(data)
  has <- function(x) all(intersect(all.vars(x), fit$variables) %in% names(data))
  observed <- has(fit$terms[[2]]) && any(all.vars(fit$terms[[2]]) %in% names(data))
  terms <- if (observed) fit$terms else stats::delete.response(fit$terms)
  check_columns(names(fit$predictors), data, "formula", "data")
  frame <- checked_frame(fit, terms, data, 1 - observed)
  row.names(frame) <- attr(data, "row.names")
  for (name in names(fit$arguments)) {
    columns <- fit$arguments[[name]]
    if (!is.null(fit$frame[[paste0("(", name, ")")]]) && all(names(columns) %in% names(data))) {
      found <- new_argument(fit, name, data, columns)
      if (found$follows) frame[[paste0("(", name, ")")]] <- rep_len(found$values, nrow(data))
    }
  }
  of_term <- function(term) {
    groups <- if (!is.null(term$group)) grouping_frame(term$group, data, term$written, "data")
    check_columns(names(term$columns), data, "time", "data")
    variables <- new_variables(term[!names(term) %in% c("group", "when", "region")], data)$frame
    c(as.list(variables), lapply(groups, factor), data[names(term$columns)])
  }
  joined_frames(c(list(frame), lapply(fit$latent, of_term)))
}

# The columns of the data that a fit's formula, offset and weights use, in the rows that it kept.
used_columns <- function(fit) {
  of_term <- function(term) c(term$source$predictors, term$computed, term$columns)
  of_part <- function(part) {
    used <- c(part[["responses"]], part$predictors, do.call(c, unname(as.list(part$arguments))))
    c(used, do.call(c, lapply(part$latent, of_term)))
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

#' @rdname model.frame.fracspde_fit
#' @export
model.matrix.fracspde_fit <- function(object, ..., part = NULL) {
  if (is_joint(object)) {
    return(for_views(model.matrix.fracspde_fit))
  }
  fit <- fit_part(object, part, "object", "`model.matrix()`")
  frame <- stats::model.frame(object, ...)
  # Without these terms, the frame would be taken for data and evaluated again.
  terms <- attr(frame, "terms") <- stats::delete.response(fit$terms)
  x <- stats::model.matrix(terms, frame, fit$contrasts)
  if (ncol(x) == ncol(fit$x)) {
    return(x)
  }
  if (...length() == 0) {
    return(`rownames<-`(fit$x, rownames(x)))
  }
  of_smooth <- function(term) smooth_design(term, frame[names(term$source$frame)])$x
  smooths <- lapply(of_kind(fit$latent, "smooth"), of_smooth)
  structure(do.call(cbind, c(list(x), smooths)), assign = attr(fit$x, "assign"))
}
