# Fits by Vecchia's approximation, and the same fits in other forms.

by_vecchia <- function(formula, data, ...) {
  quietly(rspde.fit(formula, data, ~ x + y, ..., control = list(engine = "vecchia")))
}

# The same estimates in another `form`, or with another number of neighbours.
in_form <- function(fit, form) {
  if (is.numeric(form)) form <- vecchia_form(stored_run(fit), form)
  fit$form <- fit$run$form <- form
  fit$run$reported <- reported_values(fit)
  fit
}

likelihood_of <- function(fit, theta = fit$run$theta, ...) {
  model <- run_model(stored_run(fit), fit_problem(fit))
  rust("likelihood", model = model, theta = theta, ...)
}

# Gives one of the package's constants another value, until the calling test ends.
local_constant <- function(name, value, frame = parent.frame()) {
  before <- utils::getFromNamespace(name, "fracspde")
  utils::assignInNamespace(name, value, "fracspde")
  withr::defer(utils::assignInNamespace(name, before, "fracspde"), frame)
}
