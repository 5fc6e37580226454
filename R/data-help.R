#' Data that a fit takes
#'
#' What [rspde.fit()] takes as `data`, and [predict()][predict.fracspde_fit] and
#' [simulate()][simulate.fracspde_fit] as `newdata`.
#'
#' @section Tables and points:
#' * A data frame, tibble or list has its coordinates in the columns that `loc` names. They are
#'   planar, in any unit, and `range` has that unit. A row with a missing coordinate follows
#'   `na.action`.
#' * `sf`, `sp` and `terra` points bring their coordinates. An empty geometry of any type is a
#'   missing coordinate, [polygons][fracspde_areas] are averages, and a line is an error but on [a
#'   network][rspde.network]. A Z that varies is ignored, with a message;
#'   `loc = sf::st_coordinates(points)` fits in three dimensions.
#' * In the formula and in `subset`, `x` and `y`, or `X` and `Y`, are the coordinates of such points
#'   in the CRS of the fit, unless the data have those columns. For longitude and latitude, so are
#'   `lon` and `lat`. They come before vectors of the same name in the workspace.
#' * Columns with `units` are converted to the unit of the mesh or of its CRS, or else to that of
#'   the fit's first coordinate. A `bit64::integer64` column gives its values.
#'
#' @section Reference systems:
#' Points, grids, covariates, boundaries and barriers that have a CRS are transformed to that of the
#' mesh, or else of the data. Those without one are taken to be in it already.
#' * Longitude and latitude put the field on the globe, with `range` in kilometres. So do a
#'   geocentric CRS and one whose angles are not degrees.
#' * Columns in `loc` that repeat the points of `sf` data have their CRS. They may be in either
#'   order, rounded, or in kilometres for metres. `sf::st_drop_geometry()` makes them plain numbers.
#' * `sf` objects are read in the order that [sf::st_axis_order()] has set. Grids, and `sp` and
#'   `terra` objects, always have the easting first.
#'
#' @section Which coordinate is which:
#' A fit's plain coordinates may come in either order. To match them with the axes of a grid or of
#' spatial points, their names are read: `x`, `E`, `east`, `lon` and compounds such as `utm_x`
#' against `y`, `N`, `north` and `lat`. The extents decide where the names do not, and wherever only
#' one order comes near the data. If neither tells, a grid or an object with a CRS is an error, and
#' shapes without a CRS keep their order. A matrix without names has the easting first.
#'
#' A mesh that has a CRS takes named columns in either order.
#'
#' @section Dates and times:
#' One coordinate of class `Date`, `POSIXct`, `POSIXlt` or `difftime` makes a time series, with
#' `range` in days. Dates and times can stand for each other in `newdata`: a date is the midnight
#' with which it begins, in the zone of the times. Plain numbers there are days since 1970. Times
#' are refused beside other coordinates, and in `newdata` for a fit to plain numbers.
#'
#' Text serves as that coordinate, or as a field's `time`, if it can be read in only one way:
#' `2021-03-13`, `2021/3/13`, `20210313`, `13 Mar 2021` or `March 13, 2021`, perhaps with a time
#' such as `14:00`, `2:00 PM` or `14:00:30+01:00`. `13.03.2021` and `03/13/2021` need some day above
#' 12 in the column; `newdata` that is written in the same way is then read in that order. The year
#' must have four digits, and names of months must be English.
#'
#' @section Grids:
#' The cells of a `stars`, `terra` or `sp` grid are rows, and its layers are columns. Predictions
#' come back as the same kind of grid, with the layer `fit` and on request `lwr`, `upr` and
#' `se.fit`; draws have a layer each.
#'
#' For a field in time, the further dimension of a `stars` cube is the time, with a message unless
#' its name or its dates say so. Bands that are only numbered are refused, unless those numbers are
#' near the fit's times. A `terra` raster has a layer for the time's column, or else its layers are
#' at the times of [terra::time()], or are named by their times. A single layer for each time holds
#' the one covariate, if the fit has one, with a message if it has another name. The result then has
#' layers such as `fit.2003`. Of other layers with one name, the first is used, with a message.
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
