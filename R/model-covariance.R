#' Covariances of a field
#'
#' @param model A model from [rspde.matern()] with a mesh and every parameter given.
#' @param loc,loc2 Locations inside the mesh: a vector in one dimension, a matrix, a data frame or
#'   `sf` points.
#' @param time,time2 For a model with `time`: one time, or one for each of `loc` and `loc2`. A
#'   random walk starts at the first of them, or at the first time of the fit that the model is
#'   from.
#' @return The dense matrix of covariances between the field at `loc`, by rows, and at `loc2`. It
#'   takes a solve for each location of the smaller set, and may have up to 500 million entries.
#' @examples
#' model <- rspde.matern(rspde.lattice(seq(0, 4, by = 0.01)), nu = 0.5, range = 0.4, sigma = 1)
#' rspde.covariance(model, 2, 2 + c(0, 0.1, 0.2))
#' exp(-model$kappa * c(0, 0.1, 0.2))
#' @export
rspde.covariance <- function(model, loc, loc2 = loc, time = NULL, time2 = time) {
  model <- check_fixed_model(model)
  mesh <- space_mesh(model)
  places <- list(loc = as_locations(loc, "loc", mesh), loc2 = as_locations(loc2, "loc2", mesh))
  entries <- as.numeric(nrow(places$loc)) * nrow(places$loc2)
  if (entries > 5e8) {
    abort(
      "`loc` and `loc2` give a dense matrix of ", signif(entries, 2), " entries, and the limit is ",
      "5e+08. Ask for fewer locations at a time.",
      class = "fracspde_size_error"
    )
  }
  clocked <- read_model_times(model, list(time = time, time2 = time2), vapply(places, nrow, 0), 1:2)
  of_field <- function(field, times) {
    in_space <- on_mesh(mesh = field, places = places, code = if (has_direction(field)) {
      river_covariance(field, places$loc, places$loc2)
    } else {
      rust("covariance",
        fields = field_specs(field), left = list(points = places$loc),
        right = list(points = places$loc2)
      )
    })
    in_space * if (is.null(times)) 1 else time_covariance(field$given, times$time, times$time2)
  }
  covariance <- Reduce(`+`, Map(of_field, clocked$fields, clocked$times))
  if (identical(places$loc, places$loc2) && identical(time, time2)) {
    covariance <- (covariance + t(covariance)) / 2
  }
  covariance
}
