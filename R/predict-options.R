# The arguments that predict() shares with predict.lm() and predict.glm().

# The factor on all variances that gives a fit this `dispersion`.
dispersion_ratio <- function(fit, dispersion, name = "dispersion") {
  if (is.null(dispersion)) {
    return(1)
  }
  if (!is.null(fit[["parts"]]) || is_joint(fit)) {
    abort("A delta or joint model has no one `", name, "`. Give the `part` that has it.")
  }
  check_positive(dispersion, name) / stats::sigma(fit)^2
}

# The same for either argument of predict().
prediction_ratio <- function(fit, dispersion, scale, interval, draws) {
  name <- names(without_null(list(dispersion = dispersion, scale = scale)))
  if (length(name) == 0) {
    return(1)
  }
  if (length(name) > 1) abort("Give `scale` or `dispersion`, not both.")
  if (!is.null(draws)) abort("Give `", name, "` or `draws`, not both.")
  ratio <- dispersion_ratio(fit, dispersion %||% check_positive(scale, name)^2, name)
  if (ratio != 1 && interval == "prediction" && !family_kind(fit$family)$exact) {
    abort("`", name, "` gives no distribution for new ", fit$family$family, " data. Leave it out.")
  }
  ratio
}

check_df <- function(df) if (identical(df, Inf)) df else check_positive(df, "df")

check_pred_var <- function(fit, pred.var, count) {
  if (is.null(pred.var)) {
    return(NULL)
  }
  if (!family_kind(fit$family)$exact) abort("`pred.var` is for Gaussian data. Use `weights`.")
  must <- paste("be one variance, or one for each of the", count, "rows")
  as.vector(check_numbers(pred.var, "pred.var", must, c(1, count), function(x) x >= 0))
}

# The `weights` of new observations, which may be a formula.
given_weights <- function(fit, weights, newdata) {
  if (!is_formula(weights)) {
    return(weights)
  }
  if (length(weights) != 2) abort("`weights` must be numbers or a formula such as `~ 1 / effort`.")
  table <- plain_table(as_table(newdata %||% kept_columns(fit), "newdata"))
  with_context(evaluate_variable(weights[[2]], table, environment(weights)), "`weights` failed")
}

kept_columns <- function(fit) {
  of_part <- function(part) c(part$frame, part$predictors, part$arguments$weights)
  columns <- do.call(c, lapply(parts_of(fit), of_part))
  structure(columns[unique(names(columns))], class = "data.frame", row.names = seq_along(fit$y))
}

# The positions of the rows of new data that an `na.action` keeps.
rows_after <- function(na.action, complete) {
  with_context(context = "`na.action` failed on `newdata`", {
    rows <- data.frame(at = replace(seq_along(complete), !complete, NA))
    attr(match.fun(na.action %||% identity)(rows), "row.names") %||% stop("it gave no table")
  })
}

# A function that blanks the `missing` rows of a result and takes those that are `kept`, or else
# pads the fitted rows for its `na.action`.
result_rows <- function(fit, kept, missing) {
  function(x) {
    if (length(x) > 0) x[seq_len(NROW(x)) %in% missing] <- NA
    if (is.null(kept)) stats::napredict(fit$na.action, x) else take_rows(x, kept)
  }
}

# A basis of the null space of the model matrix: the inestimable combinations of fixed effects.
null_effects <- function(fit, ...) {
  x <- fit$x[weighted_rows(fit, ...), , drop = FALSE]
  aliased <- is.na(fit$coefficients)
  basis <- diag(ncol(x))[, aliased, drop = FALSE]
  basis[!aliased, ] <- -qr.coef(qr(estimable(fit, x), tol = 0), x[, aliased, drop = FALSE])
  basis
}

# Whether the prediction for each of `rows` depends on which aliased effects were left out.
# `...` may give the rows that the fit was estimated from.
is_inestimable <- function(fit, rows, tol, ...) {
  of_part <- function(part, rows) {
    if (!anyNA(part$coefficients)) {
      return(logical(nrow(rows$x)))
    }
    # Each column is measured by its size in the data, so that units do not matter.
    size <- sqrt(colMeans(part$x^2))
    size[size == 0] <- 1
    null <- qr.Q(qr(null_effects(part, ...) * size, tol = 0))
    x <- t(t(rows$x) / size)
    rows$complete & rowSums((x %*% null)^2) > tol^2 * rowSums(x^2)
  }
  parts <- parts_of(fit)
  Reduce(`|`, Map(of_part, parts, both_rows(rows)[seq_along(parts)]))
}

# The positions of the new `rows` that get NA or are marked, after any warning or message.
check_estimable <- function(fit, rows, rankdeficient, tol, verbose) {
  choices <- c("warnif", "simple", "non-estim", "NA", "NAwarn")
  action <- check_choice(rankdeficient, choices, "rankdeficient")
  tol <- check_positive(tol, "tol")
  found <- if (!isTRUE(rows$is.data)) which(is_inestimable(fit, rows, tol))
  aliased <- names(which(is.na(fit$coefficients)))
  if (check_flag(verbose, "verbose") && length(aliased) > 0) {
    inform("Rows that need the aliased ", quoted(aliased), ": ", length(found), ".")
  }
  if (length(found) > 0 && action %in% c("warnif", "simple", "NAwarn")) {
    warn(
      "The data do not determine the prediction in ", name_rows(found), " of `newdata`, as the ",
      "fit has no estimate of ", quoted(aliased), ". ",
      if (action == "NAwarn") "It is NA." else "`rankdeficient = \"NA\"` gives NA there."
    )
  }
  list(missing = if (startsWith(action, "NA")) found, marked = if (action == "non-estim") found)
}
