#' Attach a package if it is installed
#'
#' [require()] without its messages and warnings.
#'
#' @param package The name of a package, with or without quotes.
#' @param lib.loc `NULL`, or the folders of the libraries to search.
#' @param character.only `TRUE` if `package` is an expression whose value is the name.
#' @return Invisibly, whether the package is attached.
#' @examples
#' print(require.nowarnings(stats))
#' @export
require.nowarnings <- function(package, lib.loc = NULL, character.only = FALSE) {
  if (missing(package)) abort("`package` is missing. Give the name of a package.")
  if (!check_flag(character.only, "character.only")) package <- as.character(substitute(package))
  if (!is_string(package)) {
    abort("`package` must be the name of one package, not ", describe(package), ".")
  }
  if (!is.null(lib.loc) && !is.character(lib.loc)) {
    abort("`lib.loc` must be NULL or the names of folders, not ", describe(lib.loc), ".")
  }
  invisible(suppressWarnings(require(package, lib.loc, quietly = TRUE, character.only = TRUE)))
}
