# The fields of a model, which may be one field, a sum or NULL.

parameter_pairs <- list(scale = c("range", "kappa"), amplitude = c("sigma", "tau"))

fields_of <- function(model) {
  if (inherits(model, "fracspde_sum")) model$fields else as.list(if (!is.null(model)) list(model))
}

meshes_of <- function(model) unique(lapply(fields_of(model), `[[`, "mesh"))

on_network <- function(model) vapply(fields_of(model), function(field) is_network(field$mesh), NA)

# The fields that a default mesh or the exact covariance may serve.
planar_fields <- function(model) fields_of(model)[!on_network(model)]

# A mesh that tells the coordinates of a model: any network, or else its own.
space_mesh <- function(model) Find(is_network, meshes_of(model)) %||% model$mesh

has_by <- function(model) vapply(fields_of(model), function(field) !is.null(field$given$by), NA)

# NULL, one field as it is, or the sum of several that are laid out already.
sum_of <- function(fields) {
  if (length(fields) <= 1) {
    return(if (length(fields) == 1) fields[[1]])
  }
  orders <- unlist(lapply(fields, `[[`, "m"))
  if (length(orders) < length(fields)) orders <- NULL
  first <- Find(function(field) !is_network(field$mesh), fields) %||% fields[[1]]
  structure(
    list(format = 2L, mesh = first$mesh, fields = unname(fields), m = orders),
    class = c("fracspde_sum", "fracspde_model")
  )
}

# The logarithm of sigma * tau * kappa^nu.
log_normaliser <- function(nu, d) (lgamma(nu) - lgamma(nu + d / 2) - d / 2 * log(4 * pi)) / 2

# The variance of a stationary field away from any boundary.
matern_variance <- function(field) field$sigma^2 / sqrt(det(field$H %||% diag(1)))

has_direction <- function(field) !is.null(field$given$direction)

varies_in_space <- function(field) {
  varies <- function(x) length(x) > 1 || is.function(x) || is.matrix(x)
  any(vapply(field$given[unlist(parameter_pairs)], varies, NA)) || is.function(field$given$H)
}
