#' Sums of independent fields
#'
#' `model1 + model2` is the sum of two independent fields, such as a long smooth one and a short
#' rough one. It goes wherever a single model does. The fields share one mesh, so those that have
#' a mesh must have the same one.
#'
#' @param e1,e2 Models from [rspde.matern()], or sums of them.
#' @param object A sum of models.
#' @param ... For `update()`, named arguments of [rspde.matern()] that apply to the chosen fields.
#' @param field The numbers of the fields to change; by default all.
#' @return An object of class `fracspde_sum`, a list with the `mesh`, the `fields`, and the order
#'   `m` of each where all are known.
#' @examples
#' mesh <- rspde.lattice(seq(0, 1, length.out = 200))
#' both <- rspde.matern(mesh, nu = 2, range = 0.5, sigma = 1) +
#'   rspde.matern(mesh, nu = 0.3, range = 0.05, sigma = 0.2)
#' plot(mesh$loc, simulate(both, seed = 1), type = "l")
#' update(both, sigma = 0.5, field = 2)
#' @name fracspde_sum
NULL

#' @rdname fracspde_sum
#' @export
`+.fracspde_model` <- function(e1, e2) {
  if (missing(e2) || !inherits(e1, "fracspde_model") || !inherits(e2, "fracspde_model")) {
    abort("Both sides of `+` must be models from `rspde.matern()`.")
  }
  join_fields(c(fields_of(e1), fields_of(e2)))
}

#' @rdname fracspde_sum
#' @export
update.fracspde_sum <- function(object, ..., field = seq_along(object$fields)) {
  fields <- object$fields
  for (at in read_numbers(field, "field")) {
    at <- check_count(at, "field", max = length(fields))
    fields[[at]] <- stats::update(fields[[at]], ...)
  }
  join_fields(fields)
}

fields_of <- function(model) if (inherits(model, "fracspde_sum")) model$fields else list(model)

# A model whose parameters have the units of a fit.
model_in_units <- function(model, unit, response) {
  convert <- function(field) {
    if (!any(vapply(field$given, has_unit, NA))) {
      return(field)
    }
    new_matern(plain_parameters(field$given, unit, response), field$mesh, format = field$format)
  }
  join_fields(lapply(fields_of(model), convert))
}

# One field as it is, or the sum of several.
join_fields <- function(fields) {
  if (length(fields) == 1) {
    return(fields[[1]])
  }
  meshes <- unique(Filter(Negate(is.null), lapply(fields, `[[`, "mesh")))
  if (length(meshes) > 1) {
    abort("The fields of a sum must share one mesh. Give all the same `mesh`, or give only one.")
  }
  mesh <- if (length(meshes) == 1) meshes[[1]]
  lay_out <- function(x) if (is.null(x$mesh)) check_barrier(new_matern(x$given, mesh)) else x
  fields <- lapply(fields, lay_out)
  orders <- unlist(lapply(fields, `[[`, "m"))
  if (length(orders) < length(fields)) orders <- NULL
  structure(
    list(format = 1L, mesh = mesh, fields = fields, m = orders),
    class = c("fracspde_sum", "fracspde_model")
  )
}
