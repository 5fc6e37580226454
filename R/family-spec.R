# The parameters of a family, in a fit and for the core.

# Those of a fit, by name.
family_values <- function(fit) c(sigma.e = fit$sigma.e, fit$family.parameters)

# The same as a list, in which each may be a vector for some rows.
family_list <- function(fit) {
  c(without_null(list(sigma.e = fit$sigma.e)), as.list(fit$family.parameters))
}

with_family_values <- function(fit, values) {
  noise <- names(values) == "sigma.e"
  if (any(noise)) fit$sigma.e <- values[["sigma.e"]]
  if (!any(noise) || !all(noise)) fit$family.parameters <- c(numeric(), values[!noise])
  fit
}
