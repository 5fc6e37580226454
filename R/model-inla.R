# rSPDE has an rspde.matern() too, which makes a model for INLA.

inla_arguments <- paste0(
  "^(nu\\.upper\\.bound|rspde\\.order|B\\.(sigma|range|tau|kappa)|parameterization|",
  "(start|prior|theta\\.prior)\\..*|type\\.rational\\.approx|shared_lib|debug|nu\\.prec\\.inc)$"
)

# The dots of rspde.matern() take nothing; they are there to recognise a call meant for rSPDE's.
refuse_inla_arguments <- function(...) {
  meant <- grep(inla_arguments, ...names(), value = TRUE)
  if (length(meant) > 0) {
    abort(
      "`", meant[1], "` belongs to the `rspde.matern()` of the package rSPDE, which makes a model ",
      "for INLA. Call `rSPDE::rspde.matern()` for that. To fit without INLA, call ",
      "`rspde.fit(formula, data, loc, model = rspde.matern(mesh))`, where `m` is the order.",
      class = "fracspde_unsupported_error"
    )
  }
  check_dots_empty(...)
}
