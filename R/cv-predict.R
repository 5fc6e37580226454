# Predictions of rows that are held out. They come as a data frame of the position `at` among the
# fit's rows, the `fold`, the `mean` and standard error `se` of trend plus field, and the `sd` of a
# new observation, or else the parameters of the family. They are NA where the training rows cannot
# estimate the trend.

held_out <- function(fit, at, fold, mean, variance) {
  if (!is_gaussian(fit$family)) {
    held <- list(at = at, fold = fold, mean = mean, se = sqrt(variance))
    return(data.frame(c(held, fit$family.parameters)))
  }
  noise <- fit$sigma.e^2 / (fit$weights[at] %||% 1)
  data.frame(at = at, fold = fold, mean = mean, se = sqrt(variance), sd = sqrt(variance + noise))
}

fold_predictions <- function(fit, folds, refit) {
  found <- distribute(folds, predict_fold, fit = fit, refit = refit)
  unsettled <- !vapply(found, `[[`, NA, "converged")
  if (any(unsettled)) {
    labels <- vapply(folds[unsettled], function(fold) as.character(fold$label), "")
    warn(
      "The search did not converge in ", name_rows(labels, "fold"), ". Raise `control$maxit` in ",
      "the fit, or use `refit = FALSE`."
    )
  }
  do.call(rbind, lapply(found, `[[`, "held"))
}

predict_fold <- function(fold, fit, refit) {
  problem <- fit_problem(fit, fold$train)
  trained <- fit
  found <- if (refit) estimate_again(fit, problem) else estimate_effects(fit, problem)
  trained[names(found)] <- found
  given <- fit_given(trained, fold$train, skewed = TRUE)
  kriged <- krige_rows(trained, own_rows(fit, fold$test), TRUE, given)
  gaps <- ifelse(is_estimable(fit, problem, fold$test), 0, NA)
  list(
    held = held_out(trained, fold$test, fold$label, kriged$mean + gaps, kriged$variance + gaps),
    converged = found$converged %||% TRUE
  )
}

# Every estimate of a fit from the rows of `problem`, on the fit's mesh.
estimate_again <- function(fit, problem) {
  settings <- fit$settings
  fields <- lapply(fields_of(settings$template), function(x) new_matern(x$given, fit$model$mesh))
  settings$template <- join_fields(fields)
  estimate(problem, fit[c("loc", "geometry")], settings, fit$guess)
}

# The fixed effects from the rows of `problem`, by generalised least squares.
estimate_effects <- function(fit, problem) {
  if (!is_gaussian(fit$family)) {
    return(laplace_estimate_effects(fit, problem))
  }
  found <- list(coefficients = numeric(), covariance = matrix(0, 0, 0))
  if (length(problem$kept) > 0) {
    found <- rust("fit",
      model = model_spec(fit$model), observed = problem$observed, data = problem$data,
      sigma_e = fit$sigma.e, subgrid = fit$subgrid, restricted = FALSE, lower = numeric(),
      upper = numeric(), tolerance = 1, maxit = 1, final = FALSE
    )
  }
  restore_effects(problem, found$coefficients, found$covariance)
}

# Whether the covariates of the rows `at` are a combination of those of the problem's rows.
is_estimable <- function(fit, problem, at) {
  if (length(problem$kept) == fit$rank) {
    return(rep(TRUE, length(at)))
  }
  basis <- problem$data[, -1, drop = FALSE]
  x <- fit$x[at, , drop = FALSE]
  rebuilt <- x[, problem$kept, drop = FALSE] %*% problem$transform %*%
    crossprod(basis, fit$x[problem$use, , drop = FALSE])
  colSums(abs(t(x - rebuilt)) > 1e-7 * apply(abs(fit$x), 2, max)) == 0
}

# With V the covariance of the data and P = V^-1 - V^-1 X (X' V^-1 X)^-1 X' V^-1, the error in
# predicting row i from the others is (P y)_i / P_ii, and its variance is 1 / P_ii.
loo_predictions <- function(fit) {
  if (!is_gaussian(fit$family)) {
    held <- loo_predictions(working_fit(fit, weighted_rows(fit), skewed = TRUE))
    return(held_out(fit, held$at, held$fold, held$mean, held$se^2))
  }
  problem <- fit_problem(fit)
  found <- rust("leave_one_out",
    model = model_spec(fit$model), observed = problem$observed, data = problem$data,
    sigma_e = fit$sigma.e, subgrid = fit$subgrid, latent = fit$latent
  )
  projected <- found$solved[, 1]
  diagonal <- found$diagonal
  if (length(problem$kept) > 0) {
    basis <- problem$data[, -1, drop = FALSE]
    solved <- found$solved[, -1, drop = FALSE]
    root <- chol(crossprod(basis, solved))
    whitened <- t(backsolve(root, t(solved), transpose = TRUE))
    projected <- projected - drop(whitened %*% crossprod(whitened, problem$data[, 1]))
    diagonal <- replace(diagonal - rowSums(whitened^2), rowSums(basis^2) > 1 - 1e-10, NA)
  }
  at <- problem$use
  noise <- fit$sigma.e^2 / (fit$weights[at] %||% 1)
  held_out(fit, at, fit$number[at], fit$y[at] - projected / diagonal, pmax(1 / diagonal - noise, 0))
}
