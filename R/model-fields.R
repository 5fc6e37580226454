# The fields of a model, which may be one field, a sum or NULL.

parameter_pairs <- list(scale = c("range", "kappa"), amplitude = c("sigma", "tau"))

fields_of <- function(model) {
  if (inherits(model, "fracspde_sum")) model$fields else as.list(if (!is.null(model)) list(model))
}

meshes_of <- function(model) unique(lapply(fields_of(model), `[[`, "mesh"))

has_by <- function(model) vapply(fields_of(model), function(field) !is.null(field$given$by), NA)

# NULL, one field as it is, or the sum of several that are laid out already.
sum_of <- function(fields) {
  if (length(fields) <= 1) {
    return(if (length(fields) == 1) fields[[1]])
  }
  orders <- unlist(lapply(fields, `[[`, "m"))
  if (length(orders) < length(fields)) orders <- NULL
  structure(
    list(format = 2L, mesh = fields[[1]]$mesh, fields = unname(fields), m = orders),
    class = c("fracspde_sum", "fracspde_model")
  )
}

# The logarithm of sigma * tau * kappa^nu.
log_normaliser <- function(nu, d) (lgamma(nu) - lgamma(nu + d / 2) - d / 2 * log(4 * pi)) / 2

# The variance of a stationary field away from any boundary.
matern_variance <- function(field) field$sigma^2 / sqrt(det(field$H %||% diag(1)))
