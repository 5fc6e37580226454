#' Kriging with a model
#'
#' The mean and standard deviation of the field at new locations, given noisy observations of it.
#' The standard deviations at any number of locations cost at most a few factorisations.
#'
#' @inheritParams rspde.loglik
#' @param object A model from [rspde.matern()] with a mesh and every parameter given.
#' @param newloc The locations to predict at, in any form that `loc` takes.
#' @param newtime The same as `time`, for `newloc`.
#' @param ... Not used.
#' @return A list of `mean` and `sd`, each with one value per new location, or for several
#'   replicates a matrix with one column for each.
#' @examples
#' model <- rspde.matern(rspde.lattice(seq(0, 1, by = 0.01)), nu = 0.8, range = 0.3, sigma = 1)
#' predict(model, newloc = c(0.25, 0.9), y = c(1, 0.5), loc = c(0.2, 0.3), sigma.e = 0.1)
#' @export
predict.fracspde_model <- function(object, newloc, y, loc, sigma.e, subgrid = FALSE, ...,
                                   time = NULL, newtime = NULL) {
  check_dots_empty(...)
  object <- check_fixed_model(object, "object")
  mesh <- space_mesh(object)
  places <- list(loc = as_locations(loc, "loc", mesh))
  places$newloc <- as_locations(newloc, "newloc", mesh)
  observed <- observe(y, places$loc)
  shape <- c(nrow(places$newloc), observed$replicates)
  object <- model_in_units(object, length_unit(mesh), unit_of(y))
  clocked <- read_model_times(object, list(time = time, newtime = newtime), vapply(places, nrow, 0))
  targets <- crossed_rows(clocked$fields, list(points = places$newloc), shape[1], shape[2])
  subgrid <- check_flag(subgrid, "subgrid")
  noisy <- timed_fields(clocked, subgrid, observed, check_noise(sigma.e, y), targets)
  kriged <- on_mesh(krige_fields(noisy$model, noisy$targets, keep = "lasting"), object, places)
  result <- list(mean = kriged$means, sd = sqrt(kriged$variances))
  if (shape[2] == 1) result else lapply(result, matrix, shape[1], shape[2])
}
