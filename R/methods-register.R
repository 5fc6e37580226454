# What other packages must be told when this one loads.

.onLoad <- function(libname, pkgname) {
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, "fracspde_fit"))
  register_if_generic("ggeffects", "get_predictions", adjusted_predictions)
  register_if_generic("insight", "find_statistic", function(x, ...) "z-statistic")
  register_if_generic("insight", "find_transformation", response_transformation)
  register_if_generic("DHARMa", "getFamily", dharma_family)
  register_if_generic("DHARMa", "getPearsonResiduals", function(object, ...) {
    dharma_residuals(object, "pearson")
  })
}

# As for glm(), lmtest's statistics are normal although there are residual degrees of freedom.
#' @exportS3Method lmtest::coeftest
coeftest.fracspde_fit <- function(x, vcov. = NULL, df = Inf, ...) NextMethod(df = df)

#' @exportS3Method lmtest::coefci
coefci.fracspde_fit <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = Inf, ...) {
  NextMethod(df = df)
}

# Old versions of a package may lack a generic, and would fail to load if NAMESPACE named it.
register_if_generic <- function(package, generic, method) {
  register <- function(...) {
    home <- asNamespace(package)
    if ("UseMethod" %in% all.names(body(get0(generic, home, ifnotfound = identity)))) {
      registerS3method(generic, "fracspde_fit", method, home)
    }
  }
  setHook(packageEvent(package, "onLoad"), register)
  if (isNamespaceLoaded(package)) register()
}
