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

fitted_family <- function(fit) family_spec(fit$family, family_values(fit))
