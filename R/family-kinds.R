# Which kind a family is of, and what that allows.

check_family <- function(family) {
  if (identical(family, "delta") || identical(family, rspde.delta)) family <- rspde.delta()
  delta <- inherits(family, "fracspde_family") && family$family == "delta"
  if (delta) family else check_plain_family(family)
}

# What a fit needs to know of a family. docs/architecture.md lists the functions of a kind.
family_kind <- function(family) {
  if (isTRUE(family[["process"]])) {
    return(process_kind())
  }
  if (family$family == "delta") delta_kind() else plain_kind(family)
}

# The settings that only Gaussian data have.
check_family_settings <- function(settings) {
  if (family_kind(settings$family)$exact) {
    return(invisible())
  }
  given <- c(sigma.e = !is.null(settings$sigma.e), REML = settings$REML)
  if (any(given)) {
    abort(
      "`", names(which(given))[1], "` is for Gaussian data. Leave it out for the ",
      settings$family$family, " family."
    )
  }
}
