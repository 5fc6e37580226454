#' Sums of independent fields
#'
#' `model1 + model2` is the sum of two independent fields, such as a long smooth one and a short
#' rough one. It goes wherever a single model does. Each field may have a mesh of its own, such as a
#' coarse one for a long range. A field without one takes the first that is given, unless that is
#' [a network][rspde.network]. With `share` in [rspde.matern()], a field takes parameters from the
#' first.
#'
#' @param e1,e2 Models from [rspde.matern()], or sums of them.
#' @param object A sum of models.
#' @param ... For `update()`, named arguments of [rspde.matern()] that apply to the chosen fields.
#' @param field The numbers of the fields to change; by default all.
#' @return An object of class `fracspde_sum`, a list with the `fields`, the first `mesh` that is no
#'   network, and the order `m` of each where all are known.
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
  join_fields(c(fields_of(up_to_date(e1, "e1")), fields_of(up_to_date(e2, "e2"))))
}

#' @rdname fracspde_sum
#' @export
update.fracspde_sum <- function(object, ..., field = seq_along(object$fields)) {
  fields <- fields_of(up_to_date(object, "object"))
  for (at in read_numbers(field, "field")) {
    at <- check_count(at, "field", max = length(fields))
    fields[[at]] <- stats::update(fields[[at]], ...)
  }
  join_fields(fields)
}

# A model whose parameters have the units of a fit.
model_in_units <- function(model, unit, response) {
  convert <- function(field) {
    if (!any(vapply(field$given, has_unit, NA))) {
      return(field)
    }
    new_matern(plain_parameters(field$given, unit, response), field$mesh)
  }
  sum_of(lapply(fields_of(model), convert))
}

# The sum of some fields, each with a mesh if any has one, and with what it shares with the first.
join_fields <- function(fields) {
  meshes <- without_null(lapply(fields, `[[`, "mesh"))
  spaces <- lapply(meshes, function(mesh) c(mesh$manifold, signif(mesh$radius %||% 0, 7)))
  systems <- without_null(lapply(meshes, function(mesh) mesh[["crs"]] %||% mesh[["units"]]))
  if (length(unique(spaces)) > 1 || length(unique(systems)) > 1) {
    abort("The meshes of a sum must lie in the same space. Make them from the same coordinates.")
  }
  for (at in seq_along(fields)) {
    field <- fields[[at]]
    mesh <- field$mesh %||% Find(Negate(is_network), meshes)
    given <- if (at > 1) with_shared(field$given, mesh, fields[[1]]) else field$given
    if (!identical(given, field$given) || is.null(field$mesh)) {
      fields[[at]] <- check_barrier(new_matern(given, mesh))
    }
  }
  sum_of(fields)
}
