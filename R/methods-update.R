#' @rdname fracspde_fit
#' @export
update.fracspde_fit <- function(object, ...) {
  # visreg would fit again, without the coordinates, only to turn text into factors.
  if (called_from("visreg", parent.frame())) {
    return(object)
  }
  changes <- as.list(substitute(list(...)))
  if ("model" %in% intersect(names(changes), names(object$call)) && is.null(changes$model)) {
    inform(
      "In `update()`, `model = NULL` goes back to the default, which is a field. For a fit ",
      "without one, write `model = (NULL)`."
    )
  }
  if (is.null(object[["parts"]])) {
    return(NextMethod())
  }
  request <- match.call(stats::update.default, as.call(c(quote(update), object = NA, changes[-1])))
  object$call$formula <- updated_formulas(object$formula, eval(request$formula., parent.frame()))
  request$formula. <- NULL
  request[1:2] <- list(stats::update.default, object)
  eval(request, parent.frame())
}

# Of a delta model, where the `old` and the `new` may each be one formula or a list of two.
updated_formulas <- function(old, new) {
  if (is.null(new)) {
    return(old)
  }
  both <- Map(stats::update.formula, for_parts(old, "formula"), for_parts(new, "formula"))
  if (is.list(old) || is.list(new)) both else both[[1]]
}
