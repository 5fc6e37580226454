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

# The core takes them as the logarithm of the noise, the size or the dispersion, and the power. They
# have the named `values`, plus a `design` times the parameters at the places `at` in `theta`.
family_spec <- function(family, values = family$fixed, design = NULL, at = NULL) {
  values <- as.list(values)
  scale <- values$sigma.e %||% values$size %||% values$dispersion %||% values$sdlog %||% 1
  kind <- if (family$family == "binomial") family$link else family$family
  if (isTRUE(family[["process"]])) kind <- "process"
  list(
    kind = paste0(if (isTRUE(family$truncated)) "truncated_", kind), at = at,
    design = if (length(at) > 0) rbind(design, 0)[1:2, , drop = FALSE],
    offset = c(log(scale), values$power %||% 0)
  )
}

fitted_family <- function(fit) family_spec(fit$family, family_values(fit))
