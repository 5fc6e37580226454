#' Pictures of a fit or a model
#'
#' For a fit, maps of the prediction and its standard error, and two checks against the data. For a
#' model, its correlation against distance beside the exact Matérn correlation; a gap between them
#' shows what the mesh, its boundary and the approximation cost. `autoplot()` draws the same with
#' ggplot2, and a [mesh][plot.fracspde_mesh] too.
#'
#' @section The pictures of a fit:
#' * `"mean"` and `"se"`: trend plus field on the scale of `type`, and its standard error with the
#'   sites. Without `newdata` they cover the data's bounding box. Terms of the formula in the
#'   coordinates alone are evaluated there, other covariates are held at their means, and groups are
#'   left out. One dimension gives a curve with its interval, a sphere a map in degrees, and a
#'   volume the slice through the median of the third coordinate. Data or `newdata` that are
#'   [polygons][fracspde_areas] are drawn as those, and [a pattern][rspde.lgcp] as its intensity.
#' * `"terms"`: each smooth with its band, or as a map if it has two variables; each coefficient
#'   that varies in space as a map, with its fixed part; and the effects of each grouping, in order.
#' * `"loadings"`: those of each field that estimates them, and the correlations that they give.
#'   [A joint model][fracspde_joint] shows them by default, beside a map of each response.
#' * `"residuals"` or `"checks"`: a QQ plot, a map of the residuals of [rspde.check()], and their
#'   correlograms in space and time. `autoplot()` gives those as `"checks"`.
#' * `1`, and in `autoplot()` `"residuals"`: each observation's error when it is predicted from all
#'   others, over its standard error. About 95 % should lie between the lines. Other families than
#'   the gaussian show randomised quantile residuals, and have no variogram.
#' * `"qq"` and `"spread"`: those residuals against normal quantiles, and the roots of their sizes
#'   against the predictions.
#' * `"variogram"`: the fitted semivariogram over that of the residuals from the trend, from up to
#'   2000 rows. For a field that is anisotropic or not stationary, it is a mean over pairs.
#'
#' @param x,object A fit from [rspde.fit()], or a model with a mesh and every parameter given; for
#'   `autoplot()` also a mesh.
#' @param which Any of the pictures below. By default `"mean"`, `"se"`, and each smooth and varying
#'   coefficient; for a field in time, only `"mean"`. As for [plot.lm()], 2 and 3 are `"qq"` and
#'   `"spread"`.
#' @param type The scale of the maps: `"link"`, `"response"` or `"mean"`, as in
#'   [predict()][predict.fracspde_fit]. Very skewed means get logarithmic colours.
#' @param caption The titles of the pictures, in their order.
#' @param newdata Where to draw the maps, with the covariates there, as for
#'   [predict()][predict.fracspde_fit].
#' @param repl The label of the replicate to map; by default the first.
#' @param time For a field in time, the times of the data to map, each in a panel on one scale. By
#'   default all, or six if there are more than twelve. `newdata` brings its own times.
#' @param part For [a delta model][rspde.delta], `NULL` for the whole response, or 1 or 2 for the
#'   maps and terms of one predictor.
#' @param from The point that correlations are measured from, along the first coordinate or to the
#'   east; by default a node in the middle. The exact curve has the parameters of that point.
#' @param ... For `plot()`, further arguments to [plot.default()], such as `main` or `xlim`.
#'   It warns of the other arguments of `plot.lm()`.
#' @return `plot()` returns `x`, invisibly. `autoplot()` returns a ggplot for one picture, and for
#'   several a named list of them that prints on one page.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' plot(fit, which = c("mean", "se", "variogram"))
#' plot(fit, "residuals")
#' plot(fit$model)
#' @export
plot.fracspde_fit <- function(x, which = NULL, newdata = NULL, repl = NULL, ..., time = NULL,
                              part = NULL, caption = NULL, type = c("link", "response", "mean")) {
  if (is.character(which)) which[which == "residuals"] <- "checks"
  panels <- fit_panels(x, which, newdata, repl, time, part, type)
  if (!is.null(caption) && !is.character(unlist(caption))) abort("`caption` must be text.")
  for (at in seq_len(min(length(caption), length(panels)))) panels[[at]]$title <- caption[[at]]
  draw_panels(panels, ...)
  invisible(x)
}

#' @rdname plot.fracspde_fit
#' @export
plot.fracspde_model <- function(x, from = NULL, ...) {
  draw_panels(list(correlation_panel(x, from)), ...)
  invisible(x)
}

fit_panels <- function(fit, which, newdata = NULL, repl = NULL, time = NULL, part = NULL,
                       type = "link") {
  whole <- current_fit(fit, "x", all = TRUE)
  type <- check_choice(type, c("link", "response", "mean"), "type")
  if (is_joint(whole) || identical(which, "loadings")) {
    return(joint_panels(whole, which, newdata, repl, time, part, type))
  }
  fit <- fit_part(whole, part, "x")
  all <- !is.null(which)
  which <- which %||% default_pictures(fit)
  kinds <- c("mean", "se", "residuals", "variogram", "terms", "qq", "spread", "checks")
  if (is.numeric(which) && all(which %in% 1:3)) which <- c("residuals", "qq", "spread")[which]
  which <- vapply(which, check_choice, "", kinds, "which", USE.NAMES = FALSE)
  if (length(which) == 0) abort("`which` must name at least one picture.")
  maps <- if (any(which %in% kinds[1:2])) {
    shown <- predicted_part(whole, part, type, "none")
    map_panels(shown$fit, newdata, repl, time, "se" %in% which, type, shown$what)
  }
  panels <- function(kind) {
    switch(kind,
      residuals = list(residuals = residual_panel(whole)),
      checks = residual_pictures(whole),
      qq = list(qq = quantile_panel(whole)),
      spread = list(spread = spread_panel(whole)),
      variogram = list(variogram = variogram_panel(fit)),
      terms = terms_of_parts(fit, repl, time, all),
      maps[kind]
    )
  }
  do.call(c, lapply(which, panels))
}

# The pictures of each response that is wanted, by default their maps, and those of the loadings.
joint_panels <- function(fit, which, newdata, repl, time, part, type) {
  several <- is.null(part) & is_joint(fit)
  loaded <- which(vapply(fit$latent, estimates_loadings, NA))
  if ("loadings" %in% which && length(loaded) == 0) abort("The fit estimates no loadings to draw.")
  of_view <- function(view, name) {
    wanted <- setdiff(which %||% if (several && has_map(view$fit)) "mean", "loadings")
    if (all(length(wanted) == 0, !is.null(which))) {
      return(NULL)
    }
    panels <- fit_panels(
      view$fit, if (length(wanted) > 0) wanted, newdata, repl, time, view$part, type
    )
    if (!several) {
      return(panels)
    }
    titled <- lapply(panels, function(panel) {
      replace(panel, "title", paste0(name, ": ", panel$title))
    })
    by_part(list(titled), name)
  }
  views <- views_of(fit, part)
  panels <- do.call(c, unname(Map(of_view, views, names(views) %||% "")))
  timed <- !is.null(timed_term(fit$latent))
  shown <- "loadings" %in% which | all(several, is.null(which), !timed)
  c(panels, if (shown) do.call(c, lapply(loaded, loading_panels, fit = fit[["joint"]] %||% fit)))
}

default_pictures <- function(fit) {
  if (has_map(fit) && !is.null(timed_term(fit$latent))) {
    return("mean")
  }
  terms <- any(unlist(lapply(parts_of(fit), has_term_panel)))
  c(if (has_map(fit)) c("mean", "se"), if (terms) "terms") %||% "residuals"
}

# The pictures of `all` terms, or of those that are drawn by default.
terms_of_parts <- function(fit, repl, time, all) {
  of_part <- function(part) term_panels(part, repl, time, which(all | has_term_panel(part)))
  panels <- if (is.null(fit[["parts"]])) {
    of_part(fit)
  } else {
    found <- by_part(lapply(1:2, function(at) as.list(of_part(fit_part(fit, at)))))
    titles <- paste0(sub(":.*", ": ", names(found)), vapply(found, `[[`, "", "title"))
    Map(replace, found, "title", titles)
  }
  if (length(panels) == 0) abort("The fit has no smooth, grouping or field with `by` to draw.")
  panels
}
