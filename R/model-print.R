# Printing models.

#' @export
print.fracspde_model <- function(x, ...) {
  fields <- fields_of(x)
  where <- if (is.null(x$mesh)) "without a mesh" else paste("on", node_counts(x), "nodes")
  if (any(on_network(x))) {
    where <- paste("on a network", if (!all(on_network(x))) "and in the plane")
  }
  what <- if (length(fields) == 1) "Matern field" else paste("Sum of", length(fields), "fields")
  cat(what, " ", trimws(where), "\n", sep = "")
  for (at in seq_along(fields)) {
    if (length(fields) > 1) cat("Field ", at, "\n", sep = "")
    lines <- c(format_parameters(fields[[at]]), format_approximation(fields[[at]]))
    writeLines(paste0("  ", lines))
  }
  invisible(x)
}

node_counts <- function(model) paste(vapply(meshes_of(model), mesh_size, 0), collapse = " and ")

format_parameters <- function(field) {
  shown <- function(pair) pair[1 + (is.null(field[[pair[1]]]) && !is.null(field[[pair[2]]]))]
  names <- c("nu", vapply(parameter_pairs, shown, ""))
  if (identical(field$given$dynamics, "ar1")) names <- c(names, "rho")
  extras <- c(
    if (!is.null(field$H)) "anisotropic", if (!is.null(field$barrier)) "with a barrier",
    if (field$boundary == "dirichlet") "zero on the boundary",
    if (!is.null(field$given$by)) paste("by", deparse1(field$given$by[[2]])),
    if (!is.null(field$given$loadings)) paste("loadings", field$given$loadings),
    if (!is.null(field$given$responses)) paste("in", toString(field$given$responses)),
    if (has_direction(field)) paste0("tail-", field$given$direction), format_time(field),
    if (length(field$given$share) > 0) paste("shares", toString(field$given$share))
  )
  paste(c(paste0(names, ": ", vapply(field[names], format_value, "")), extras), collapse = "; ")
}

format_approximation <- function(field) {
  order <- if (!is.null(field$m) && field$method != "markov") paste(" of order", field$m)
  error <- if (!is.null(field$error)) {
    bound <- signif(field$error, 2)
    if (bound < 1e-13) ", exact" else paste(", relative error at most", bound)
  }
  paste0(field$method, " method", order, error)
}

format_value <- function(x) {
  if (is.null(x)) {
    "to estimate"
  } else if (is_formula(x) || is.matrix(x)) {
    "log-linear, to estimate"
  } else if (is.function(x)) {
    "a function"
  } else {
    ends <- paste(unique(signif(range(as.numeric(x)), 4)), collapse = " to ")
    if (has_unit(x)) paste(ends, units(x)) else ends
  }
}
