# Fields, families and latent models as the core reads them.

# The order that a field has whatever its parameters, or NA.
fixed_order <- function(field) {
  field$given$m %||% switch(field$method, operator = 1L, quadrature = 11L, markov = 0L, NA_integer_)
}

# A field's anisotropy, as far as it is known before its parameters are.
known_anisotropy <- function(field) {
  H <- field$terms$H
  if (is.numeric(H) && ncol(H) == 1) matrix(H, sqrt(nrow(H))) else field$mesh$made.for$H
}

# What a field is however it is computed, with its parameters at this many `nodes`. `at` has the
# positions in `theta` of those that are estimated. One without a design gets a column of ones.
definition_spec <- function(field, at, nodes) {
  log_linear <- function(terms) {
    design <- if (terms$free) terms$design %||% matrix(1, nodes)
    list(name = terms$name, offset = terms$offset, design = design)
  }
  H <- known_anisotropy(field)
  list(
    nu = field$given$nu, scale = log_linear(field$terms$scale),
    amplitude = log_linear(field$terms$amplitude), H = field$terms$H,
    stretch = if (!is.null(H)) matrix(stretch_matrix(H)),
    at = at[setdiff(names(at), c("signed", "timescale"))]
  )
}

# By dimension, the default number of neighbours of each site of a subgrid field.
subgrid_neighbours <- c(4, 8, 12)

# With `subgrid`, the field has consistent mass and a subgrid field. Without, it has INLA's
# elements. One that is `exact` along a network has none.
field_spec <- function(field, order = field$m, at = NULL, subgrid = FALSE,
                       exact = has_direction(field)) {
  elements <- if (isTRUE(field$mesh[["quadratic"]])) "quadratic" else "consistent"
  read <- intersect(c("manifold", "loc", "graph", "knots", "degree", "ends"), names(field$mesh))
  space <- list(
    mesh = unclass(field$mesh)[if (is_network(field$mesh)) "network" else read],
    elements = if (subgrid) elements else "lumped"
  )
  if (exact) {
    # Only its parameters are read from this. It gets its weights from with_site_weights().
    n <- mesh_size(field$mesh)
    space <- list(mass = rep(1, n), stiffness = sparse_to_rust(Matrix::Diagonal(n, 0)), dim = 1)
  }
  c(definition_spec(field, at, mesh_size(field$mesh)), list(
    space = space, barrier = field$terms$barrier, dirichlet = field$boundary == "dirichlet",
    method = field$method, m = order,
    neighbours = field$mesh[["neighbours"]] %||% subgrid_neighbours[mesh_dim(field$mesh)]
  ))
}

is_anchored <- function(field) isTRUE(field$mesh$made.for$anchored) && !has_time(field)

# Whether a form or an engine works with the Matérn covariance itself.
is_meshless <- function(form) any(form %in% c("exact", "vecchia", "inducing"))

# Either `form` of Vecchia's approximation has a metric for the field with this `number`.
exact_spec <- function(field, at = NULL, form = "exact", number = 1) {
  spec <- c(definition_spec(field, at, 1), list(dim = mesh_dim(field$mesh)))
  metric <- attr(form, "metrics")[[number]]
  if (!is.null(metric)) spec$stretch <- metric$stretch
  if (form == "vecchia") {
    spec$vecchia <- list(neighbours = attr(form, "neighbours"), speed = metric$speed)
  }
  spec$inducing <- metric$inducing
  spec
}

# `index` has the `at` of each field, and may go on with those of other terms.
field_specs <- function(model, orders = NULL, index = NULL, subgrid = FALSE) {
  orders <- orders %||% if (subgrid) choose_orders(model, subgrid = TRUE) else model$m
  fields <- fields_of(model)
  lapply(seq_along(fields), function(at) {
    own <- index[[at]]
    field_spec(fields[[at]], orders[at], own[names(own) != "loadings"], subgrid)
  })
}

# The order of each field at the parameters `theta`.
choose_orders <- function(model, theta = NULL, index = NULL, tol = NULL, subgrid = FALSE) {
  orders <- vapply(fields_of(model), fixed_order, 0L)
  if (!anyNA(orders)) {
    return(orders)
  }
  found <- rust("describe",
    fields = field_specs(model, ifelse(is.na(orders), 0L, orders), index, subgrid), theta = theta,
    tol = pmax(vapply(fields_of(model), `[[`, 0, "tol"), tol %||% 0)
  )
  ifelse(is.na(orders), vapply(found, `[[`, 0L, "order"), orders)
}

component <- function(kind, definition, copies = 1) {
  list(kind = kind, definition = definition, copies = copies)
}

# Rows that have each of `count` fields at the same `places`, a list of `points` or a `basis`. Each
# row has one `place` among those, and a `replicate`.
field_rows <- function(count, places, place = NULL, replicate = NULL) {
  size <- length(place %||% seq_len(NROW(places$points) + (places$basis$rows %||% 0)))
  list(
    designs = rep(list(c(places, list(place = c(place)))), count),
    replicate = c(replicate %||% rep(1L, size))
  )
}

# Each of `count` places in each of some replicates.
crossed_rows <- function(fields, places, count, replicates) {
  shape <- c(count, replicates)
  field_rows(length(fields), places, .row(shape), .col(shape))
}

core_family_kind <- function(family) {
  kind <- switch(family$family,
    binomial = family$link, ordinal = paste0("ordinal_", family$link), family$family
  )
  if (isTRUE(family[["process"]])) kind <- "process"
  paste0(if (isTRUE(family$truncated)) "truncated_", if (isTRUE(family$ordered)) "ordered_", kind)
}

# A family for the core, with the named `values` of the parameters that are known, for all rows or
# for each. The others name the rows of a `design`, which gives their links from the positions `at`
# in `theta`. The `rows` may have the covariates `z` of modifiers, censoring `limits`, and a `unit`
# of the response.
family_spec <- function(family, values = family$fixed, design = NULL, at = NULL, rows = NULL) {
  known <- function(value, name) {
    link <- to_link(as.double(value), rep(family_links(name), length(value)))
    cbind(link, matrix(0, length(link), length(at)), deparse.level = 0)
  }
  free <- sapply(rownames(design), function(name) t(c(0, design[name, ])), simplify = FALSE)
  lines <- c(Map(known, as.list(values), names(values)), free)
  modifiers <- modifier_of(names(lines))
  for (modifier in setdiff(modifiers, "")) {
    name <- modified_parameter(modifier, names(lines))
    effects <- lines[modifiers == modifier]
    moved <- rows$z[, names(effects), drop = FALSE] %*% do.call(rbind, effects)
    lines[[name]] <- moved + rep(lines[[name]], each = nrow(moved))
  }
  unit <- rows$unit %||% 1
  for (name in intersect(c("sigma.e", "scale"), names(lines))) {
    lines[[name]][, 1] <- lines[[name]][, 1] - log(unit)
  }
  own <- lines[modifiers == "" & names(lines) != "zero"]
  list(
    kind = core_family_kind(family), at = at, zero = lines[["zero"]],
    parameters = if (is.null(family$cuts)) lapply(own, list) else list(cuts = own[family$cuts]),
    limits = if (!is.null(rows$limits)) rows$limits / unit
  )
}

# The latent model of a sum of `fields`, given as by field_specs(), that is `observed` with noise.
noisy_fields <- function(fields, observed, sigma.e, weights = NULL) {
  list(
    terms = lapply(fields, component, kind = "field"),
    rows = field_rows(length(fields), observed$places, observed[["place"]], observed$replicate),
    blocks = list(list(family = family_spec(stats::gaussian(), list(sigma.e = unname(sigma.e))))),
    response = observed$values, weights = weights
  )
}

# `points` has any one point of the meshes.
no_observations <- function(points) {
  list(places = list(points = points[1, , drop = FALSE]), place = integer(), values = numeric())
}

unobserved_fields <- function(fields, points) noisy_fields(fields, no_observations(points), 1)

# The `means` and `variances` of the fields of such a model at the rows `targets`.
krige_fields <- function(model, targets, variances = TRUE, keep = NULL) {
  none <- if (variances) matrix(0, length(targets$replicate), 0)
  core_predict(model, targets, none, root = if (variances) matrix(0, 0, 0), keep = keep)
}
