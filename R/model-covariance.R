#' Covariances of a field
#'
#' @param model A model from [rspde.matern()] with a mesh and every parameter given.
#' @param loc,loc2 Locations inside the mesh: a vector in one dimension, a matrix, a data frame or
#'   `sf` points.
#' @return The dense matrix of covariances between the field at `loc`, by rows, and at `loc2`. It
#'   takes a solve for each location of the smaller set, and may have up to 500 million entries.
#' @examples
#' model <- rspde.matern(rspde.lattice(seq(0, 4, by = 0.01)), nu = 0.5, range = 0.4, sigma = 1)
#' rspde.covariance(model, 2, 2 + c(0, 0.1, 0.2))
#' exp(-model$kappa * c(0, 0.1, 0.2))
#' @export
rspde.covariance <- function(model, loc, loc2 = loc) {
  mesh <- check_fixed_model(model)$mesh
  places <- list(loc = as_locations(loc, "loc", mesh), loc2 = as_locations(loc2, "loc2", mesh))
  entries <- as.numeric(nrow(places$loc)) * nrow(places$loc2)
  if (entries > 5e8) {
    abort(
      "`loc` and `loc2` give a dense matrix of ", signif(entries, 2), " entries, and the limit is ",
      "5e+08. Ask for fewer locations at a time.",
      class = "fracspde_size_error"
    )
  }
  covariance <- on_mesh(mesh = model, places = places, rust("covariance",
    fields = field_specs(model), left = list(points = places$loc),
    right = list(points = places$loc2)
  ))
  if (identical(places$loc, places$loc2)) (covariance + t(covariance)) / 2 else covariance
}
