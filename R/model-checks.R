# The checks that come before using a model, and the observations that it is given.

# The names of the parameters that have no value yet.
free_parameters <- function(model) {
  of_field <- function(field) {
    given <- field$given
    open <- function(pair) {
      value <- given[[pair[2]]] %||% given[[pair[1]]]
      free <- is.null(value) || is.matrix(value) || is_formula(value)
      if (free) pair[1 + !is.null(given[[pair[2]]])]
    }
    varying <- unlist(lapply(parameter_pairs, open), use.names = FALSE)
    c(
      if (is.null(given$nu)) "nu", varying, if (is.character(given$H)) "H",
      if (estimates_rho(given)) "rho"
    )
  }
  unlist(lapply(fields_of(model), of_field))
}

# Whether no parameter of a field on a mesh varies in space.
is_stationary <- function(field) {
  constant <- function(terms) length(terms$offset) == 1 && is.null(terms$design)
  all(vapply(field$terms[names(parameter_pairs)], constant, NA)) && NCOL(field$terms$H) <= 1
}

# Fields with `by` have no sum without the data, so they must be `plain` for most uses.
check_fixed_model <- function(model, name = "model", plain = length(fields_of(model)) > 1) {
  if (missing(model) || !inherits(model, "fracspde_model")) {
    abort("`", name, "` must be a model from `rspde.matern()`. That of a fit is `fit$model`.")
  }
  model <- up_to_date(model, name)
  if (is.null(model$mesh)) abort("`", name, "` has no mesh. Give one with `update(mesh = )`.")
  free <- unique(free_parameters(model))
  if (length(free) > 0) {
    abort(
      "`", name, "` has no value for ", paste0("`", free, "`", collapse = ", "),
      ". Give every parameter, or estimate them with `rspde.fit()`."
    )
  }
  if (plain && any(has_by(model))) {
    abort(
      "`", name, "` has a field with `by`, which needs data. Use the fit itself, or one field, as ",
      "in `update(model$fields[[2]], by = NULL)`."
    )
  }
  model
}

# Runs `code`; if the core finds a point outside a `mesh`, or one of a model's, the error names the
# argument. `places` is a named list of coordinate matrices.
on_mesh <- function(code, mesh, places, areas = NULL) {
  withCallingHandlers(code, fracspde_input_error = function(e) {
    for (mesh in if (inherits(mesh, "fracspde_mesh")) list(mesh) else meshes_of(mesh)) {
      for (name in names(places)) {
        check_areas_inside(mesh, areas, name)
        outside <- mesh_outside(mesh, places[[name]])
        if (length(outside) > 0) abort_outside(mesh, places[[name]], outside, name)
      }
    }
  })
}

within_meshes <- function(model, points) {
  !seq_len(nrow(points)) %in% unlist(lapply(meshes_of(model), mesh_outside, points))
}

# The standard deviation of the noise, in the unit of the values `y`.
check_noise <- function(sigma.e, y) {
  if (!missing(sigma.e)) sigma.e <- read_numbers(sigma.e, "sigma.e", unit_of(y))
  check_positive(sigma.e, "sigma.e")
}

# Values `y` at `loc`, one column for each replicate, as rows for the core.
observe <- function(y, loc, name = "y") {
  if (missing(y)) abort("`y` is missing. Give the observed values.")
  y <- read_matrix(y, name)
  if (!is.numeric(y) || length(dim(y)) > 2) {
    abort("`", name, "` must be a numeric vector or matrix, not ", describe(y), ".")
  }
  y <- as.matrix(y)
  if (nrow(y) != nrow(loc)) {
    abort("`y` has ", nrow(y), " values, but `loc` has ", nrow(loc), " locations. They must match.")
  }
  wrong <- which(is.nan(y) | is.infinite(y))
  if (length(wrong) > 0) {
    abort(
      "`", name, "` is ", y[wrong[1]], " in ", name_rows(unique(row(y)[wrong])),
      ". Use NA for a value that was not observed."
    )
  }
  seen <- which(!is.na(y))
  list(
    places = list(points = loc), place = row(y)[seen], replicate = col(y)[seen],
    values = as.numeric(y[seen]), replicates = ncol(y)
  )
}

check_one_mesh <- function(model, advice) {
  if (length(unique(lapply(meshes_of(model), `[[`, "loc"))) > 1) {
    abort("The fields have different meshes, so their weights have no sum. ", advice)
  }
}
