# Fields on a network that are computed exactly, with a weight at each site and vertex.

# Whether each field of a fit in some `form` has elements on a network. An exponential field needs
# none, unless it is given a `method`. With time it keeps them, as the dense layouts would grow with
# the targets.
has_elements <- function(model, form = "subgrid") {
  exact <- function(field) {
    given <- field$given
    exponential <- isTRUE(given$nu == 0.5) && given$boundary == "neumann" && is.null(given$method)
    has_direction(field) ||
      exponential && form != "lumped" && !varies_in_space(field) && !any(has_time(model))
  }
  on_network(model) & !vapply(fields_of(model), exact, NA)
}

refuse_direction <- function(model, what) {
  if (any(vapply(fields_of(model), has_direction, NA))) {
    abort("A field with a `direction` has no elements, and so no ", what, ". Use `rspde.fit()`.")
  }
}

# The `terms` and sets of `rows` for the core, in which each of the `fields` that is on a network
# without its elements gets a weight at each place of those rows.
with_site_weights <- function(terms, rows, fields) {
  bare <- vapply(terms[seq_along(fields)], function(term) is.null(term$definition$space$mesh), NA)
  for (at in which(bare & vapply(fields, function(field) is_network(field$mesh), NA))) {
    mesh <- fields[[at]]$mesh
    places <- lapply(rows, function(set) set$designs[[at]]$points)
    direction <- fields[[at]]$given$direction
    found <- rust(
      "sited", mesh = mesh["network"], loc = do.call(rbind, places), direction = direction
    )
    count <- nrow(found$nodes)
    delayedAssign("basis", point_basis(mesh, found$nodes))
    carry <- function(x) {
      if (NROW(x) <= 1) {
        x
      } else {
        if (all(x == x[1])) matrix(x[1], count, NCOL(x)) else as.matrix(basis %*% x)
      }
    }
    definition <- terms[[at]]$definition[c("nu", "scale", "amplitude", "at")]
    for (role in names(parameter_pairs)) {
      definition[[role]][c("offset", "design")] <- lapply(
        definition[[role]][c("offset", "design")], carry
      )
    }
    sited <- list(nodes = count, links = found$links, directed = !is.null(direction))
    terms[[at]][c("kind", "definition")] <- list("exponential", c(definition, sited))
    ends <- cumsum(vapply(places, nrow, 0L))
    for (set in seq_along(rows)) {
      node <- utils::tail(found$node[seq_len(ends[set])], nrow(places[[set]]))
      rows[[set]]$designs[[at]]$points <- NULL
      rows[[set]]$designs[[at]]$basis <- list(
        rows = length(node), cols = count, start = seq_len(length(node) + 1), index = node,
        values = 1 + 0 * node
      )
    }
  }
  list(terms = terms, rows = rows)
}

# The covariance of a field with a direction between two sets of points.
river_covariance <- function(field, left, right) {
  points <- if (identical(left, right)) left else rbind(left, right)
  found <- prior_at(field, points, FALSE, joint = TRUE)$variances
  found[seq_len(nrow(left)), nrow(points) - nrow(right) + seq_len(nrow(right)), drop = FALSE]
}

# The `variances` of the fields of a `model` without data at some points, or `joint`ly their
# covariance.
prior_at <- function(model, points, subgrid, joint = FALSE) {
  fields <- field_specs(model, subgrid = subgrid)
  unseen <- unobserved_fields(fields, points)
  rows <- list(unseen$rows, field_rows(length(fields), list(points = points)))
  laid <- with_site_weights(unseen$terms, rows, fields_of(model))
  unseen[c("terms", "rows")] <- list(laid$terms, laid$rows[[1]])
  if (!joint) {
    return(krige_fields(unseen, laid$rows[[2]]))
  }
  rust("predict",
    model = unseen, targets = laid$rows[[2]], covariates = matrix(0, nrow(points), 0),
    root = matrix(0, 0, 0), joint = TRUE
  )
}
