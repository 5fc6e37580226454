# The linear predictor of a fit given data, with the uncertainty of the fixed effects.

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
  use <- weighted_rows(fit, use)
  given <- own_rows(fit, use)
  if (fit$form == "subgrid" && length(use) > 0) {
    # A part of the rows has the subgrid field of all that the parameters were estimated from.
    all <- weighted_rows(fit, fit[["training"]] %||% seq_along(fit$y))
    given[c("sites", "place")] <- list(fit$loc[all, , drop = FALSE], match(use, all))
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

# How far each row moves with each cell of a fit's separation.
cell_loadings <- function(fit, rows) {
  moved <- known_covariates(fit, rows) %*% fit$separation$direction
  replace(moved, abs(moved) < 1e-6, 0)
}

# The `mean` of the linear predictor at `rows` given the rows `use`, and its `variance` if asked
# for. Rows that are not complete get NA. With `skewed`, the terms are centred on their posterior
# mean rather than on their mode. Where the data do not bound the mean, the variance is that round
# `centre`. A part of a delta model may be kriged in a `joint` model.
krige_rows <- function(fit, rows, variance, use = seq_along(fit$y), skewed = FALSE) {
  joint <- fit[["joint"]]
  if (!is.null(joint)) {
    if (length(fit$vcov) > 0 && all(fit$vcov %in% 0)) joint$vcov[] <- 0
    block <- replace(list(NULL, NULL), fit$side, list(rows))
    return(krige_rows(joint, joint_rows(list(block), joint$like, joint$order), variance))
  }
  root <- if (variance) effects_root(fit)
  krige <- function(fit, rows) {
    do.call(core_predict, c(posterior_arguments(fit, use, rows), list(
      covariates = if (variance) known_covariates(fit, rows), root = root, skewed = skewed
    )))
  }
  kriged <- on_fit_mesh(fit, rows, krige, apart = TRUE)
  mean <- replace(trend(fit, rows) + kriged$means, !rows$complete, NA)
  found <- list(mean = mean, centre = mean, variance = if (variance) kriged$variances + 0 * mean)
  if (variance && !is.null(fit$separation)) {
    moved <- cell_loadings(fit, rows)
    found$centre <- mean + drop(moved %*% fit$separation$centre)
    found$variance <- found$variance + drop(moved^2 %*% fit$separation$sd^2)
  }
  found
}

# The rows with only the terms numbered `kept`. Of the fixed effects, they have those `columns`.
only_terms <- function(rows, kept, columns = FALSE) {
  rows$designs[setdiff(seq_along(rows$designs), kept)] <- list(NULL)
  rows$x[, !rep_len(columns, ncol(rows$x))] <- 0
  rows$offset[] <- 0
  rows
}

# Each row that counts, predicted from all the others: its position `at` among the fit's rows, and
# the `mean` and `variance` of its linear predictor. A row that alone decides an effect gets NA.
leave_one_out <- function(fit) {
  problem <- fit_problem(fit)
  arguments <- posterior_arguments(fit, problem$use)
  arguments$model$covariates <- problem$basis
  found <- do.call(rust, c("leave_one_out", arguments, skewed = TRUE))
  gaps <- ifelse(rowSums(problem$basis^2) / length(problem$use) > 1 - 1e-10, NA, 0)
  list(at = problem$use, mean = found$means + gaps, variance = found$variances + gaps)
}

kriged_mean <- function(fit, rows) krige_rows(fit, rows, FALSE)$mean
