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
#' @param time For a model with `time`: one time, or one for each of `loc`. Without `loc`, the times
#'   at each of which all nodes are drawn, one after another. A random walk starts at the first.
#' @return A matrix with one column for each draw.
#' @examples
#' x <- seq(0, 1, length.out = 60)
#' model <- rspde.matern(rspde.lattice(x, x), nu = 0.5, range = 0.2, sigma = 1)
#' image(x, x, matrix(simulate(model, seed = 1), 60), asp = 1)
#' @export
simulate.fracspde_model <- function(object, nsim = 1, seed = NULL, loc = NULL, subgrid = FALSE,
                                    ..., time = NULL) {
  check_dots_empty(...)
  object <- check_fixed_model(object, "object")
  mesh <- space_mesh(object)
  subgrid <- check_flag(subgrid, "subgrid")
  if (subgrid && is.null(loc)) abort("`subgrid = TRUE` needs locations. Give `loc`.")
  if (!is.null(loc)) loc <- as_locations(loc, "loc", mesh)
  size <- if (is.null(loc)) mesh_size(mesh) * max(length(time), 1) else nrow(loc)
  nsim <- check_draw_count(nsim, "nsim", size)
  seed <- with_seed(seed, core_seed())
  if (is.null(loc)) {
    check_one_mesh(object, "Give `loc`.")
    if (any(vapply(fields_of(object), has_direction, NA))) {
      loc <- mesh_nodes(mesh)[rep_len(seq_len(mesh_size(mesh)), size), ]
      time <- rep(time, each = mesh_size(mesh))
    } else if (is.null(time) && !any(has_time(object))) {
      return(core_draws("draw_weights", fields = field_specs(object), seed = seed, count = nsim))
    }
  }
  places <- list(points = loc)
  place <- seq_len(NROW(loc))
  if (is.null(loc)) {
    places <- list(basis = sparse_to_rust(Matrix::Diagonal(mesh_size(mesh))))
    place <- rep(seq_len(mesh_size(mesh)), length(time))
    time <- rep(time, each = mesh_size(mesh))
  }
  clocked <- read_model_times(object, list(time = time), length(place))
  nothing <- no_observations(loc %||% mesh_cell_centres(mesh))
  targets <- field_rows(length(clocked$fields), places, place)
  noisy <- timed_fields(clocked, subgrid, nothing, 1, targets)
  on_mesh(mesh = object, places = list(loc = loc)[!is.null(loc)], core_draws("draw",
    model = noisy$model, seed = seed, count = nsim, targets = noisy$targets
  ))
}
