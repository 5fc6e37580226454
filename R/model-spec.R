# Models as the core reads them, and the checks that come before using one.

# The names of the parameters that have no value yet.
free_parameters <- function(model) {
  of_field <- function(field) {
    given <- field$given
    open <- function(pair) {
      value <- given[[pair[2]]] %||% given[[pair[1]]]
      free <- is.null(value) || is.matrix(value) || inherits(value, "formula")
      if (free) pair[1 + !is.null(given[[pair[2]]])]
    }
    surfaces <- unlist(lapply(parameter_pairs, open), use.names = FALSE)
    c(if (is.null(given$nu)) "nu", surfaces, if (is.character(given$H)) "H")
  }
  unlist(lapply(fields_of(model), of_field))
}

# Whether no parameter of a field on a mesh varies in space.
is_stationary <- function(field) {
  constant <- function(terms) length(terms$offset) == 1 && is.null(terms$design)
  all(vapply(field$terms[names(parameter_pairs)], constant, NA)) && NCOL(field$terms$H) <= 1
}

# docs/architecture.md says what each format holds.
field_format <- 2L
fit_format <- 2L

check_format <- function(object, name) {
  latest <- 1L
  if (inherits(object, "fracspde_matern")) latest <- field_format
  if (inherits(object, "fracspde_fit")) latest <- fit_format
  if (!is.integer(object$format) || !isTRUE(object$format %in% seq_len(latest))) {
    abort("`", name, "` is damaged, or was saved by a later version. Update fracspde.")
  }
}

check_fixed_model <- function(model, name = "model") {
  if (missing(model) || !inherits(model, "fracspde_model")) {
    abort("`", name, "` must be a model from `rspde.matern()`. That of a fit is `fit$model`.")
  }
  check_format(model, name)
  if (is.null(model$mesh)) abort("`", name, "` has no mesh. Give one with `update(mesh = )`.")
  free <- unique(free_parameters(model))
  if (length(free) > 0) {
    abort(
      "`", name, "` has no value for ", paste0("`", free, "`", collapse = ", "),
      ". Give every parameter, or estimate them with `rspde.fit()`."
    )
  }
  model
}

# A free parameter without a design gets a column of ones.
model_spec <- function(model, orders = model$m) {
  ones <- matrix(1, mesh_size(model$mesh))
  surface <- function(terms) {
    list(name = terms$name, offset = terms$offset, design = if (terms$free) terms$design %||% ones)
  }
  of_field <- function(field, m) {
    list(
      nu = field$given$nu, reach = surface(field$terms$reach),
      amplitude = surface(field$terms$amplitude), H = field$terms$H,
      barrier = field$terms$barrier, dirichlet = field$boundary == "dirichlet",
      plain_subgrid = field$format == 1, method = field$method, m = m
    )
  }
  list(mesh = unclass(model$mesh), fields = Map(of_field, fields_of(model), orders))
}

# The order that a field has whatever its parameters, or NA.
fixed_order <- function(field) {
  field$given$m %||% switch(field$method, operator = 1L, quadrature = 11L, markov = 0L, NA_integer_)
}

# The order of each field at the parameters `theta`.
choose_orders <- function(model, theta = NULL, tol = NULL) {
  orders <- vapply(fields_of(model), fixed_order, 0L)
  if (!anyNA(orders)) {
    return(orders)
  }
  lowest <- rust("lowest_orders",
    model = model_spec(model, ifelse(is.na(orders), 0L, orders)), theta = theta,
    tol = pmax(vapply(fields_of(model), `[[`, 0, "tol"), tol %||% 0)
  )
  ifelse(is.na(orders), lowest, orders)
}

# Runs `code`; if the core finds a point outside the mesh, the error names the argument. `places`
# is a named list of coordinate matrices.
on_mesh <- function(code, mesh, places) {
  withCallingHandlers(code, fracspde_input_error = function(e) {
    for (name in names(places)) {
      outside <- mesh_outside(mesh, places[[name]])
      if (length(outside) > 0) abort_outside(mesh, places[[name]], outside, name)
    }
  })
}

# The standard deviation of the noise, in the unit of the values `y`.
check_noise <- function(sigma.e, y) {
  if (!missing(sigma.e)) sigma.e <- read_numbers(sigma.e, "sigma.e", unit_of(y))
  check_positive(sigma.e, "sigma.e")
}

# Values `y` at `loc`, one column for each replicate, as rows for the core.
observe <- function(y, loc) {
  if (missing(y)) abort("`y` is missing. Give the observed values.")
  y <- read_matrix(y, "y")
  if (!is.numeric(y) || length(dim(y)) > 2) {
    abort("`y` must be a numeric vector or matrix, not ", describe(y), ".")
  }
  y <- as.matrix(y)
  if (nrow(y) != nrow(loc)) {
    abort("`y` has ", nrow(y), " values, but `loc` has ", nrow(loc), " locations. They must match.")
  }
  wrong <- which(is.nan(y) | is.infinite(y))
  if (length(wrong) > 0) {
    abort(
      "`y` is ", y[wrong[1]], " in ", name_rows(unique(row(y)[wrong])),
      ". Use NA for a value that was not observed."
    )
  }
  seen <- which(!is.na(y))
  list(
    rows = list(points = loc, place = row(y)[seen], replicate = col(y)[seen]),
    values = as.numeric(y[seen]), replicates = ncol(y)
  )
}
