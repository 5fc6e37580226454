# The parameters of a family, in a fit and for the core.

# Those of a fit, by name.
family_values <- function(fit) c(sigma.e = fit$sigma.e, fit$family.parameters)

with_family_values <- function(fit, values) {
  if ("sigma.e" %in% names(values)) {
    fit$sigma.e <- values[["sigma.e"]]
  } else {
    fit$family.parameters <- c(numeric(), values)
  }
  fit
}

# A family for the core, with the named `values` of the parameters that are known. The others name
# the rows of a `design`, which gives their links from the positions `at` in `theta`.
family_spec <- function(family, values = family$fixed, design = NULL, at = NULL) {
  kind <- if (family$family == "binomial") family$link else family$family
  if (isTRUE(family[["process"]])) kind <- "process"
  values <- c(numeric(), unlist(values))
  free <- sapply(rownames(design), function(name) c(0, design[name, ]), simplify = FALSE)
  list(
    kind = paste0(if (isTRUE(family$truncated)) "truncated_", kind), at = at,
    parameters = c(as.list(to_link(values, names(values) %||% character())), free)
  )
}

# The core's blocks of `count` rows. Under the Poisson link of a delta model, the last rows are the
# amounts, and `presences` has the row of the presence of each.
observation_blocks <- function(spec, count, presences = NULL) {
  if (is.null(presences)) {
    return(list(list(family = spec)))
  }
  list(
    list(family = family_spec(stats::binomial("cloglog")), rows = count - length(presences)),
    list(family = spec, rows = length(presences), presences = presences)
  )
}

fitted_family <- function(fit) family_spec(fit$family, family_values(fit))
