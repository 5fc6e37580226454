#' Polygons as data, and as places to predict
#'
#' `data` in [rspde.fit()], and `newdata` in [predict()][predict.fracspde_fit] and its like, may be
#' `sf`, `sp` or `terra` polygons, or `sf` points and polygons together. For a polygon, the field
#' enters the linear predictor as its average over the polygon. So
#' `predict(fit, polygons, se.fit = TRUE)` is block kriging.
#'
#' @section The average is on the scale of the link:
#' A count by district has the mean `population * exp(trend + average of the field)`, given
#' `offset(log(population))`. That is not the average of `exp(field)`, which is larger where the
#' field varies within the district. To add up the response itself, use [rspde.total()] on a grid,
#' with the polygons as `by`.
#'
#' @section What a row has:
#' * Its covariates are those of its row. In the formula, `x` and `y` are the polygon's centroid, or
#'   a point inside if the centroid is not.
#' * The noise of Gaussian data does not shrink with the area. If a value is the mean of several
#'   measurements, give their number as `weights`.
#' * A polygon may have holes and many parts, and polygons may overlap. One whose rings cross is an
#'   error, which `sf::st_make_valid()` mends. One whose corners are all the same is a point.
#' * Its sides are straight in the CRS of the fit, and on the globe they are arcs of great circles.
#'
#' @section How it is computed:
#' The functions of a mesh are integrated over each polygon exactly; [rspde.basis()] gives those
#' averages. The exact engine, and the subgrid field of a mesh, cut a polygon into pieces and
#' average the covariance over those. The subgrid's share so shrinks as the polygon grows.
#'
#' Every family and term takes polygons, and so do fields in time. A fit in
#' [tiles][fracspde_tiles] does not. `plot()` draws a fit to polygons as those polygons, and one to
#' mixed data as a surface with their outlines.
#'
#' @examplesIf requireNamespace("sf", quietly = TRUE)
#' nc <- sf::st_read(system.file("shape/nc.shp", package = "sf"), quiet = TRUE)
#' model <- rspde.matern(nu = 1)
#' fit <- rspde.fit(SID74 ~ offset(log(BIR74)), nc, model = model, family = poisson())
#' plot(fit)
#' @name fracspde_areas
NULL
