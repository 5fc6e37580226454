# The formats of saved objects. docs/architecture.md says what each format of each class holds.

latest_formats <- c(
  fracspde_matern = 7L, fracspde_sum = 2L, fracspde_fit = 14L, fracspde_operators = 2L
)

# An object that a function was given, checked and in the present layout.
up_to_date <- function(object, name) {
  latest <- max(1L, latest_formats[class(object)], na.rm = TRUE)
  if (!is.integer(object$format) || !isTRUE(object$format %in% seq_len(latest))) {
    abort("`", name, "` is damaged, or was saved by a later version. Update fracspde.")
  }
  upgrade(object)
}

# The method for fits is in R/fit-upgrade.R.
upgrade <- function(object) UseMethod("upgrade")

upgrade.default <- function(object) object

upgrade.fracspde_matern <- function(object) replace(object, "terms", list(with_scale(object$terms)))

upgrade.fracspde_sum <- function(object) {
  replace(object, "fields", list(lapply(object$fields, upgrade.fracspde_matern)))
}

upgrade.fracspde_operators <- function(object) {
  object$field <- with_scale(object$field)
  # Format 1 fitted the coefficients to the mesh, under the name "brasil".
  if (object$format == 1 && object$field$method == "covariance") {
    object[c("format", "type_rational_approximation")] <- list(2L, "relative")
  }
  object
}

# Early formats had the `scale` of a field under the name `reach`.
with_scale <- function(terms) {
  if (!is.null(terms$reach)) names(terms)[names(terms) == "reach"] <- "scale"
  terms
}
