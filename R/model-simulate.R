#' Draw from a model
#'
#' @inheritParams predict.fracspde_model
#' @param nsim The number of draws.
#' @param seed `NULL` to take the randomness from R's stream, or a whole number. The same seed gives
#'   the same draws whatever the number of threads, and leaves R's stream as it was.
#' @param loc `NULL` for the weights at the nodes, or locations inside the mesh: a vector in one
#'   dimension, a matrix, a data frame or `sf` points.
#' @param subgrid `TRUE` for draws at `loc` that include what the mesh cannot resolve. See
#'   [fracspde_engines].
#' @return A matrix with one column for each draw.
#' @examples
#' x <- seq(0, 1, length.out = 60)
#' model <- rspde.matern(rspde.lattice(x, x), nu = 0.5, range = 0.2, sigma = 1)
#' image(x, x, matrix(simulate(model, seed = 1), 60), asp = 1)
#' @export
simulate.fracspde_model <- function(object, nsim = 1, seed = NULL, loc = NULL, subgrid = FALSE,
                                    ...) {
  check_dots_empty(...)
  mesh <- check_fixed_model(object, "object")$mesh
  nsim <- check_count(nsim, "nsim")
  subgrid <- check_flag(subgrid, "subgrid")
  if (subgrid && is.null(loc)) abort("`subgrid = TRUE` needs locations. Give `loc`.")
  if (!is.null(loc)) loc <- as_locations(loc, "loc", mesh)
  seed <- with_seed(seed, core_seed())
  fields <- field_specs(object, subgrid = subgrid)
  if (is.null(loc)) {
    check_one_mesh(object, "Give `loc`.")
    return(core_draws("draw_weights", fields = fields, seed = seed, count = nsim))
  }
  on_mesh(mesh = object, places = list(loc = loc), core_draws("draw",
    model = unobserved_fields(fields, loc), seed = seed, count = nsim,
    targets = field_rows(length(fields), list(points = loc))
  ))
}
