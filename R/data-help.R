#' Data that a fit takes
#'
#' What [rspde.fit()] takes as `data`, and [predict()][predict.fracspde_fit] and
#' [simulate()][simulate.fracspde_fit] as `newdata`.
#'
#' @section Tables and points:
#' * A data frame, tibble or list has its coordinates in the columns that `loc` names. They are
#'   planar, in any unit, and `range` has that unit. A row with a missing coordinate follows
#'   `na.action`.
#' * `sf`, `sp` and `terra` points bring their coordinates, and a height is ignored. New points are
#'   transformed to the CRS of the fit. Longitude and latitude put the field on the globe, with
#'   `range` in kilometres.
#' * Columns with `units` are converted to the units that they had in the fit.
#'
#' @section Grids:
#' The cells of a `stars`, `terra` or `sp` grid are rows, and its layers are columns. Predictions
#' come back as the same kind of grid, with the layer `fit` and on request `lwr`, `upr` and
#' `se.fit`; draws have a layer each.
#'
#' @section Points outside the mesh:
#' A mesh that the package chose is widened for new points up to two diameters of the data beyond
#' it, if the field is stationary. Points further out are an error, since they are probably in
#' other units. With any other mesh a point outside is an error, but the cells of a grid that is
#' partly inside get `NA`, with a warning.
#'
#' @section Untidy files:
#' Numbers that were read as text, labels that are blank, and names spoilt by a byte-order mark are
#' errors that give the column and the likely cause. To use such a column as categories all the
#' same, write `factor()` round it in the formula. Codes such as -9999, and rare labels that differ
#' from common ones only in capitals, get a warning. See also
#' [numbers, units and labels][fracspde_values].
#'
#' @examplesIf requireNamespace("stars", quietly = TRUE)
#' cells <- expand.grid(x = 10 * 1:87, y = 10 * 1:61)
#' cells$height <- c(volcano)
#' model <- rspde.matern(nu = 1.5, range = 400)
#' fit <- rspde.fit(height ~ 1, cells[seq(1, 5307, by = 50), ], ~ x + y, model, sigma.e = 1)
#' predict(fit, stars::st_as_stars(cells), se.fit = TRUE)
#' @name fracspde_data
NULL
