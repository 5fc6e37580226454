#' The functions of rSPDE that fracspde lacks
#'
#' Each raises an error of class `fracspde_unsupported_error`, which says what is missing and what
#' comes nearest to it. If another attached package has a function of the same name, as rSPDE has,
#' the call and its arguments go to that one instead.
#'
#' | missing | nearest here |
#' |---|---|
#' | intrinsic fields | [rspde.matern()] with a long `range` |
#' | the non-separable model in space and time | the separable fields of `rspde.matern(time = )` |
#' | INLA's other models of a Matérn field | [rspde.matern()] on a mesh of a line, or with `H =
#' "estimate"` |
#' | the cross-validation of inlabru's fits | [rspde.cv()] |
#'
#' @return Only what that function returns.
#' @examples
#' try(spacetime.operators())
#' @name fracspde_unsupported
#' @evalRd paste0("\\alias{", names(missing_functions), "}")
#' @evalRd paste0("\\section{Functions}{", toString(names(missing_functions)), "}")
#' @evalNamespace paste0("export(", names(missing_functions), ")")
NULL

missing_features <- list(
  intrinsic = c("intrinsic fields", "`rspde.matern()` with a long `range` comes nearest"),
  spacetime = c(
    "the non-separable model in space and time", "`rspde.matern(time = )` gives separable ones"
  ),
  inla = c("this model for INLA", "`rspde.matern()` takes a line, and `H = \"estimate\"`"),
  folds = c("the cross-validation of inlabru's fits", "`rspde.cv()` takes those of `rspde.fit()`")
)

missing_functions <- c(
  intrinsic.operators = "intrinsic", intrinsic.matern.operators = "intrinsic",
  variogram.intrinsic.spde = "intrinsic", rspde.intrinsic = "intrinsic",
  rspde.intrinsic.matern = "intrinsic",
  spacetime.operators = "spacetime", rspde.spacetime = "spacetime",
  transform_parameters_spacetime = "spacetime",
  rspde.matern1d = "inla", rspde.anistropic2d = "inla",
  cross_validation = "folds", create_train_test_indices = "folds"
)

# Another attached package's function of a `name`, or NULL.
attached_function <- function(name) {
  others <- setdiff(grep("^package:", utils::find(name), value = TRUE), "package:fracspde")
  if (length(others) > 0) get(name, others[1])
}

# The same, or that of a loaded rSPDE; without either, an error with this `advice`.
other_function <- function(name, advice) {
  peer <- "rSPDE"
  attached_function(name) %||% (if (isNamespaceLoaded(peer)) getExportedValue(peer, name)) %||%
    abort(advice)
}

# Makes a `call` from a `frame` again, with that function.
call_other <- function(name, advice, call, frame) {
  eval(as.call(c(other_function(name, advice), as.list(call)[-1])), frame)
}

unsupported <- function(name) {
  force(name)
  function(...) {
    words <- missing_features[[missing_functions[[name]]]]
    other <- attached_function(name) %||% refuse(
      paste0(words[1], ", and so has no `", name, "()`"),
      paste0(words[2], "; or use the package rSPDE.")
    )
    other(...)
  }
}

list2env(sapply(names(missing_functions), unsupported), environment())
