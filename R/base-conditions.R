# The package's errors, warnings and messages. The strings in `...` are pasted together.

new_condition <- function(type, class, ...) {
  structure(
    list(message = paste0(...), call = NULL, pieces = list(...)),
    class = c(class, paste0("fracspde_", type), type, "condition")
  )
}

abort <- function(..., class = NULL) stop(new_condition("error", class, ...))

warn <- function(..., class = NULL) warning(new_condition("warning", class, ...))

inform <- function(..., class = NULL) message(new_condition("message", class, ..., "\n"))

# R raises the error of setTimeLimit() wherever it happens to be, and gives it no class.
is_time_limit <- function(error) {
  limits <- paste("reached", c("elapsed", "CPU", "session elapsed", "session CPU"), "time limit")
  conditionMessage(error)[1] %in% gettext(limits, domain = "R")
}

# The value of `code`, or `otherwise` if it fails. A time limit is no failure of the code.
or_else <- function(code, otherwise = NULL) {
  tryCatch(code, error = function(e) if (is_time_limit(e)) stop(e) else otherwise)
}

# Evaluates `code`, and raises any foreign error again as ours, after `context`.
with_context <- function(code, context) {
  withCallingHandlers(code, error = function(e) {
    if (!inherits(e, "fracspde_error") && !is_time_limit(e)) {
      abort(context, ": ", conditionMessage(e))
    }
  })
}

# "row 3", or "rows 3, 5, 8 and 12 more".
name_rows <- function(rows, noun = "row") {
  shown <- paste(utils::head(rows, 3), collapse = ", ")
  more <- if (length(rows) > 3) paste(" and", length(rows) - 3, "more")
  text <- paste0(noun, if (length(rows) > 1) "s", " ", shown, more)
  structure(text, row = if (noun == "row") rows[1])
}

# Evaluates `code`. An error that names some rows has `name()` of the first in their place.
naming_rows <- function(code, name) {
  withCallingHandlers(code, fracspde_error = function(e) {
    at <- Position(function(piece) !is.null(attr(piece, "row")), e$pieces)
    if (!is.na(at)) do.call(abort, replace(e$pieces, at, name(attr(e$pieces[[at]], "row"))))
  })
}

# A short account of a wrong value, to follow "not".
describe <- function(x) {
  if (is.null(x) || (is.atomic(x) && length(x) == 1 && !is.object(x))) {
    return(deparse(x, control = NULL))
  }
  paste0("an object of class ", class(x)[1], " and length ", length(x))
}

`%||%` <- function(x, otherwise) if (is.null(x)) otherwise else x

quoted <- function(names) toString(paste0("`", names, "`"), width = 120)

refuse <- function(what, advice) {
  abort("fracspde does not support ", what, ". ", advice, class = "fracspde_unsupported_error")
}
