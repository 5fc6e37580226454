#' Standard deviations and correlations across a field
#'
#' The marginal standard deviation of a field, and its correlation with chosen points, before any
#' data are seen. They show what parameters that vary in space, anisotropy, barriers and boundaries
#' do to a model. For the uncertainty given data, see [predict()][predict.fracspde_fit].
#'
#' The standard deviations cost about the same for any number of places. The cost of correlations
#' grows with the number of points in `from`.
#'
#' @param model A model from [rspde.matern()] with a mesh and every parameter given, or a fit.
#' @param loc Locations inside the mesh, as in [rspde.covariance()], or `NULL` for a map.
#' @param from One point, or several in any form that `loc` takes.
#' @param subgrid `TRUE` to include the variance that the mesh cannot resolve. By default a fit does
#'   as it was fitted, and a model leaves it out. Correlations are always those of the mesh.
#' @return With `loc`, a vector of standard deviations, or a matrix of correlations with a column
#'   for each point in `from`. Without it, a map that [plot()][plot.fracspde_map] draws: a data
#'   frame of class `fracspde_map` with the coordinates of the nodes, and the values in the column
#'   `sd`, `correlation`, or `correlation1`, `correlation2` and so on.
#' @examples
#' mesh <- rspde.lattice(seq(0, 2, by = 0.04), seq(0, 1, by = 0.04))
#' model <- rspde.matern(mesh, nu = 0.8, range = function(s) 0.15 + 0.3 * s[, 1], tau = 0.1)
#' rspde.sd(model, rbind(c(0.5, 0.5), c(1.5, 0.5)))
#' plot(rspde.sd(model))
#' plot(rspde.correlation(model, from = rbind(c(0.5, 0.5), c(1.5, 0.5))))
#' @export
rspde.sd <- function(model, loc = NULL, subgrid = NULL) {
  view <- marginal_view(model, loc)
  subgrid <- check_flag(subgrid %||% isTRUE(model[["subgrid"]]), "subgrid")
  sd <- if (subgrid && is_meshless(model[["engine"]]) && !any(on_network(view$model))) {
    rep(sqrt(sum(vapply(fields_of(view$model), matern_variance, 0))), nrow(view$loc))
  } else {
    on_mesh(prior_sd(view$model, view$loc, subgrid), view$model, list(loc = view$loc))
  }
  if (is.null(loc)) new_map(view, cbind(sd = sd)) else sd
}

#' @rdname rspde.sd
#' @export
rspde.correlation <- function(model, from, loc = NULL) {
  view <- marginal_view(model, loc)
  if (missing(from)) abort("`from` is missing. Give the point to correlate with.")
  if (space_dim(view$mesh) > 1) from <- as_one_point(from)
  from <- as_locations(from, "from", view$mesh)
  sd <- on_mesh(
    mesh = view$model, places = list(from = from, loc = view$loc),
    prior_sd(view$model, rbind(from, view$loc), FALSE)
  )
  sources <- seq_len(nrow(from))
  # A boundary that holds the field at zero leaves it uncorrelated there.
  scale <- ifelse(sd > 1e-12 * max(sd), 1 / sd, 0)
  values <- rspde.covariance(view$model, view$loc, from) * outer(scale[-sources], scale[sources])
  values <- pmax(pmin(values, 1), -1)
  if (!is.null(loc)) {
    return(values)
  }
  colnames(values) <- paste0("correlation", if (nrow(from) > 1) sources)
  new_map(view, values, from)
}

# The `model`, its `mesh`, the places `loc` to evaluate at, and the `sites` if there is a fit.
marginal_view <- function(model, loc) {
  fit <- if (!missing(model) && inherits(model, "fracspde_fit")) model
  if (!is.null(fit[["parts"]])) {
    abort("A delta model has two models. Give `fit$model[[1]]` or `fit$model[[2]]`.")
  }
  if (!is.null(fit)) model <- plain_fields(current_fit(fit, "model"))
  model <- check_fixed_model(model)
  mesh <- model$mesh
  model <- timeless(model)
  if (is.null(loc) && length(meshes_of(model)) > 1) {
    mesh <- Find(is_network, meshes_of(model)) %||% innermost_mesh(model)
  }
  if (!is.null(fit)) mesh <- with_system(mesh, fit_space(fit))
  if (is.null(loc)) {
    loc <- mesh_nodes(mesh)
    if (mesh$manifold == "R1") loc[] <- pmin(pmax(loc, min(mesh$knots)), max(mesh$knots))
  }
  loc <- as_locations(loc, "loc", mesh)
  list(model = model, mesh = mesh, loc = loc, sites = fit$loc)
}

prior_sd <- function(model, loc, subgrid) sqrt(prior_at(model, loc, subgrid)$variances)

new_map <- function(view, values, from = NULL) {
  places <- plain_places(view$loc, view$mesh)
  axes <- if (view$mesh$manifold == "S2") c("lon", "lat") else colnames(view$sites)
  colnames(places) <- axes %||% c("x", "y", "z")[seq_len(ncol(places))]
  region <- map_region(view$sites %||% view$loc, view$mesh)
  structure(
    data.frame(places, values, check.names = FALSE),
    mesh = view$mesh, from = from, region = region, class = c("fracspde_map", "data.frame")
  )
}

# The box round some points. Longitudes run from 0 to 360 where that makes it much narrower.
map_region <- function(points, mesh) {
  places <- plain_places(points, mesh)
  if (mesh$manifold == "S2" && diff(range(places[, 1] %% 360)) < diff(range(places[, 1])) - 60) {
    places[, 1] <- places[, 1] %% 360
  }
  apply(places, 2, range)
}

# The sum of the fields of a fit that no variable multiplies, or its only field.
plain_fields <- function(fit) {
  fields <- fields_of(fit$model)
  plain <- !has_by(fit$model) | length(fields) == 1
  if (!any(plain)) abort("The fit has no field without `by`. Its fields are in `fit$model`.")
  if (!all(plain)) inform("The fields with `by` are left out. Each is in `fit$model$fields`.")
  sum_of(fields[plain])
}

# The finest of a model's meshes that lies within all the others.
innermost_mesh <- function(model) {
  inner <- Filter(function(mesh) all(within_meshes(model, mesh_nodes(mesh))), meshes_of(model))
  if (length(inner) == 0) abort("No mesh of the model lies within all the others. Give `loc`.")
  inner[[which.max(vapply(inner, mesh_size, 0))]]
}
