#' Pictures of a fit or a model
#'
#' For a fit, maps of the prediction and its standard error, and two checks against the data. For a
#' model, its correlation against distance beside the exact Matérn correlation; a gap between them
#' shows what the mesh, its boundary and the approximation cost. `autoplot()` draws the same with
#' ggplot2, and a [mesh][plot.fracspde_mesh] too.
#'
#' @section The pictures of a fit:
#' * `"mean"` and `"se"`: trend plus field on the scale of the link, and its standard error with the
#'   sites. Without `newdata` they cover the data's bounding box. Terms of the formula in the
#'   coordinates alone are evaluated there, and other covariates are held at their means, and groups
#'   are left out. One
#'   dimension gives a curve with its interval, a sphere a map in degrees, and a volume the slice
#'   through the median of the third coordinate.
#' * `"terms"`: each smooth with its band, or as a map if it has two variables; each coefficient
#'   that varies in space as a map, with its fixed part; and the effects of each grouping, in order.
#' * `"residuals"`: each observation's error when it is predicted from all others, over its standard
#'   error. About 95 % should lie between the lines. Other families than the gaussian show
#'   randomised quantile residuals, and have no variogram.
#' * `"variogram"`: the fitted semivariogram over that of the residuals from the trend, from up to
#'   2000 rows. For a field that is anisotropic or not stationary, it is a mean over pairs.
#'
#' @param x,object A fit from [rspde.fit()], or a model with a mesh and every parameter given; for
#'   `autoplot()` also a mesh.
#' @param which Any of `"mean"`, `"se"`, `"terms"`, `"residuals"` and `"variogram"`. By default the
#'   first two, and each smooth and varying coefficient.
#' @param newdata Where to draw the maps, with the covariates there, as for
#'   [predict()][predict.fracspde_fit].
#' @param repl The label of the replicate to map; by default the first.
#' @param from The point that correlations are measured from, along the first coordinate or to the
#'   east; by default a node in the middle. The exact curve has the parameters of that point.
#' @param ... For `plot()`, further arguments to [plot.default()], such as `main` or `xlim`.
#' @return `plot()` returns `x`, invisibly. `autoplot()` returns a ggplot for one picture, and for
#'   several a named list of them that prints on one page.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' plot(fit, which = c("mean", "se", "residuals", "variogram"))
#' plot(fit$model)
#' @export
plot.fracspde_fit <- function(x, which = NULL, newdata = NULL, repl = NULL, ...) {
  draw_panels(fit_panels(x, which, newdata, repl), ...)
  invisible(x)
}

#' @rdname plot.fracspde_fit
#' @export
plot.fracspde_model <- function(x, from = NULL, ...) {
  draw_panels(list(correlation_panel(x, from)), ...)
  invisible(x)
}

fit_panels <- function(fit, which, newdata = NULL, repl = NULL) {
  fit <- current_fit(fit, "x")
  numbers <- seq_along(fit$latent)
  if (is.null(which)) {
    numbers <- numbers[has_term_panel(fit)]
    which <- c(if (has_map(fit)) c("mean", "se"), if (length(numbers) > 0) "terms")
  }
  kinds <- c("mean", "se", "residuals", "variogram", "terms")
  which <- vapply(which %||% "residuals", check_choice, "", kinds, "which", USE.NAMES = FALSE)
  if (length(which) == 0) abort("`which` must name at least one picture.")
  maps <- if (any(which %in% kinds[1:2])) map_panels(fit, newdata, repl)
  panels <- function(kind) {
    switch(kind,
      residuals = list(residuals = residual_panel(fit)),
      variogram = list(variogram = variogram_panel(fit)),
      terms = term_panels(fit, repl, numbers),
      maps[kind]
    )
  }
  do.call(c, lapply(which, panels))
}
