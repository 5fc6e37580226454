#' A simulated trawl survey
#'
#' `trawl` has 150 tows in each of five years between 2015 and 2022, in a sea that is 100 km square.
#' `trawl_grid` covers that sea with 625 cells of 16 square kilometres in each of those years. Both
#' are simulated, from [a delta model][rspde.delta] with Gamma amounts of shape 3. Each part has a
#' field with `nu = 1`, a range of 40 km and a correlation of 0.8 after a year.
#'
#' @format Data frames of 750 and 3125 rows, with the columns:
#' * `x`, `y`: the place, in kilometres;
#' * `year`;
#' * `swept`: the area that the net swept, in square kilometres, which is 1 in the grid;
#' * `depth`: in hundreds of metres;
#' * `catch`, in `trawl`: in kilograms;
#' * `density`, in `trawl_grid`: the true mean catch from a square kilometre.
#' @source The script `tools/make-data.R` in the package's repository.
#' @seealso `vignette("survey")` makes an index of abundance from them.
#' @examples
#' plot(y ~ x, trawl, cex = sqrt(catch) / 4, asp = 1)
#' tapply(16 * trawl_grid$density, trawl_grid$year, sum)
#' @docType data
#' @keywords datasets
#' @usage trawl
#' trawl_grid
#' @aliases trawl_grid
#' @name trawl
NULL
