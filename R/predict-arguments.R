# A fit and some rows, as the core conditions on them.


estimable <- function(fit, x) x[, !is.na(fit$coefficients), drop = FALSE]

trend <- function(fit, rows) {
  drop(estimable(fit, rows$x) %*% stats::na.omit(fit$coefficients)) + rows$offset
}

# The `theta` of the terms that are no fields, whose parameters are in the model, and its `places`.
term_parameters <- function(fit) {
  theta <- numeric()
  place <- function(values) {
    theta <<- c(theta, values)
    length(theta) - length(values) + seq_along(values)
  }
  places <- lapply(fit$latent, function(term) lapply(term$theta, place))
  list(theta = theta, places = places)
}

# The linear predictor that a fit has for the rows `use`, to start from; NULL if it lacks some.
known_predictor <- function(fit, use) {
  eta <- fit$mode$eta[match(use, fit$mode$use)]
  if (length(eta) > 0 && !anyNA(eta)) eta
}

# The arguments that condition the core on the rows `use` of a fit, and ask it about `rows`.
posterior_arguments <- function(fit, use, rows = NULL) {
  check_whole(fit)
  use <- weighted_rows(fit, use)
  given <- own_rows(fit, use)
  if (fit$form == "subgrid" && length(use) > 0) {
    # A part of the rows has the subgrid field of all that the parameters were estimated from.
    all <- weighted_rows(fit, fit[["training"]] %||% seq_along(fit$y))
    given$sites <- list(loc = fit$loc[all, , drop = FALSE], areas = fit$areas[all])
    given$place <- match(use, all)
  }
  like <- own_rows(fit, weighted_rows(fit)[1])
  data <- core_rows(fit$latent, given, like)
  targets <- if (!is.null(rows)) core_rows(fit$latent, rows, like)
  parameters <- term_parameters(fit)
  fields <- list(model = fit$model, orders = fit$model$m, form = fit$form)
  laid <- lay_out_terms(term_components(fit$latent, parameters$places, fields), data, targets)
  arguments <- list(theta = parameters$theta, eta = known_predictor(fit, use), model = list(
    terms = laid$terms, rows = laid$rows[[1]], family = fitted_family(fit),
    response = fit$y[use], weights = given$weights, offset = trend(fit, given),
    covariates = estimable(fit, given$x), partners = partners_among(use, fit[["tows"]])
  ))
  arguments$targets <- if (!is.null(targets)) laid$rows[[2]]
  arguments
}

# A matrix whose product with its transpose is the covariance of the fixed effects, but for the
# directions that the data do not bound.
effects_root <- function(fit) {
  kept <- !is.na(fit$coefficients)
  if (all(fit$vcov[kept, kept] == 0)) {
    return(matrix(0, sum(kept), 0))
  }
  vcov <- fit$vcov[kept, kept, drop = FALSE]
  parts <- eigen(stats::cov2cor(vcov), symmetric = TRUE)
  root <- sqrt(diag(vcov)) * t(t(parts$vectors) * sqrt(pmax(parts$values, 0)))
  if (is.null(fit$separation)) root else fit$separation$projection %*% root
}

# The covariates of `rows` that have a coefficient, with zeros in rows that are not complete.
known_covariates <- function(fit, rows) {
  x <- estimable(fit, rows$x)
  x[!rows$complete, ] <- 0
  x
}

# The `means` of the terms at `rows` given the rows `use`. Given a `root` of the covariance of the
# fixed effects, also the `variances` of the linear predictor.
krige_whole <- function(fit, rows, use, root, skewed) {
  krige <- function(fit, rows) {
    do.call(core_predict, c(posterior_arguments(fit, use, rows), list(
      covariates = if (!is.null(root)) known_covariates(fit, rows), root = root, skewed = skewed
    )))
  }
  on_fit_mesh(fit, rows, krige, apart = TRUE)
}
