#' The functions of rSPDE that fracspde lacks
#'
#' Each raises an error of class `fracspde_unsupported_error`, which says what is missing and what
#' comes nearest to it. If another attached package has a function of the same name, as rSPDE has,
#' the call goes to that one instead.
#'
#' | missing | nearest here |
#' |---|---|
#' | intrinsic fields | [rspde.matern()] with a long `range` |
#' | the non-separable model in space and time | the separable fields of `rspde.matern(time = )` |
#' | metric graphs | |
#' | the interface to INLA and inlabru | [rspde.fit()] and [rspde.mcmc()] |
#' | the cross-validation of inlabru's fits | [rspde.cv()] |
#'
#' @param ... Passed to the other package's function, if there is one.
#' @return Only what that function returns.
#' @examples
#' try(spacetime.operators())
#' @name fracspde_unsupported
NULL

missing_features <- list(
  intrinsic = c("intrinsic fields", "`rspde.matern()` with a long `range` comes nearest"),
  spacetime = c(
    "the non-separable model in space and time", "`rspde.matern(time = )` gives separable ones"
  ),
  graph = c("metric graphs", "Its fields are on meshes"),
  inla = c("the interface to INLA and inlabru", "`rspde.fit()` fits without them"),
  folds = c("the cross-validation of inlabru's fits", "`rspde.cv()` takes those of `rspde.fit()`")
)

unsupported <- function(name, feature) {
  function(...) {
    others <- setdiff(grep("^package:", utils::find(name), value = TRUE), "package:fracspde")
    if (length(others) > 0) {
      return(get(name, others[1])(...))
    }
    words <- missing_features[[feature]]
    refuse(
      paste0(words[1], ", and so has no `", name, "()`"),
      paste0(words[2], "; or use the package rSPDE.")
    )
  }
}

#' @rdname fracspde_unsupported
#' @export
intrinsic.operators <- unsupported("intrinsic.operators", "intrinsic")

#' @rdname fracspde_unsupported
#' @export
intrinsic.matern.operators <- unsupported("intrinsic.matern.operators", "intrinsic")

#' @rdname fracspde_unsupported
#' @export
variogram.intrinsic.spde <- unsupported("variogram.intrinsic.spde", "intrinsic")

#' @rdname fracspde_unsupported
#' @export
rspde.intrinsic <- unsupported("rspde.intrinsic", "intrinsic")

#' @rdname fracspde_unsupported
#' @export
rspde.intrinsic.matern <- unsupported("rspde.intrinsic.matern", "intrinsic")

#' @rdname fracspde_unsupported
#' @export
spacetime.operators <- unsupported("spacetime.operators", "spacetime")

#' @rdname fracspde_unsupported
#' @export
rspde.spacetime <- unsupported("rspde.spacetime", "spacetime")

#' @rdname fracspde_unsupported
#' @export
transform_parameters_spacetime <- unsupported("transform_parameters_spacetime", "spacetime")

#' @rdname fracspde_unsupported
#' @export
rspde.metric_graph <- unsupported("rspde.metric_graph", "graph")

#' @rdname fracspde_unsupported
#' @export
graph_data_rspde <- unsupported("graph_data_rspde", "graph")

#' @rdname fracspde_unsupported
#' @export
rspde.matern1d <- unsupported("rspde.matern1d", "inla")

#' @rdname fracspde_unsupported
#' @export
rspde.anistropic2d <- unsupported("rspde.anistropic2d", "inla")

#' @rdname fracspde_unsupported
#' @export
rspde.result <- unsupported("rspde.result", "inla")

#' @rdname fracspde_unsupported
#' @export
gg_df <- unsupported("gg_df", "inla")

#' @rdname fracspde_unsupported
#' @export
cross_validation <- unsupported("cross_validation", "folds")

#' @rdname fracspde_unsupported
#' @export
create_train_test_indices <- unsupported("create_train_test_indices", "folds")
