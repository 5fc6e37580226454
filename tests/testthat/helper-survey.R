# One small survey and its fit, shared by the tests of inputs and methods.

survey <- function(n = 120) {
  d <- matern_data(n, nu = 1, range = 0.5, sigma.e = 0.4, seed = 7)
  d$gear <- factor(rep_len(c("net", "trap", "line"), n))
  d
}

survey_fit <- local({
  fit <- NULL
  function() {
    fit <<- fit %||% rspde.fit(z ~ depth + gear, survey(), loc = ~ x + y)
    fit
  }
})

# With the field and the noise given, a fit is one step of generalised least squares.
quick_fit <- function(formula = z ~ depth + gear, data = survey(), loc = ~ x + y, ..., range = 0.3,
                      mesh = NULL) {
  model <- rspde.matern(mesh, nu = 1, range = range, sigma = 1)
  rspde.fit(formula, data, loc = loc, model = model, sigma.e = 0.4, ...)
}

# The survey in a square of 100 km, in a projection in metres.
survey_points <- function(d = survey()) {
  d[c("x", "y")] <- list(5e5 + 1e5 * d$x, 55e5 + 1e5 * d$y)
  sf::st_as_sf(d, coords = c("x", "y"), crs = 32633)
}

with_value <- function(data, column, rows, value) {
  data[[column]][rows] <- value
  data
}

# Other processes can load the package only if it is installed.
skip_unless_installed <- function() {
  testthat::skip_if_not(file.exists(system.file("Meta", "package.rds", package = "fracspde")))
}

measured <- function(x, unit) units::set_units(x, unit, mode = "standard")

# Evaluates `code` while sf puts coordinates in the order of their authority.
in_authority_order <- function(code) {
  before <- sf::st_axis_order(TRUE)
  on.exit(sf::st_axis_order(before))
  code
}

# The design of a formula for a parameter of the field, at the nodes.
node_design <- function(formula, mesh, covariates) {
  formula_at_nodes(formula, "sigma", mesh, check_covariates(covariates))[[2]]
}
