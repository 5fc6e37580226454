# Predictions of rows that are held out. They come as a data frame of the position `at` among the
# fit's rows, the `fold`, the `mean` and standard error `se` of the linear predictor, and the
# parameters of the family. They are NA where the training rows cannot estimate the trend.

held_out <- function(fit, at, fold, mean, variance) {
  data.frame(c(list(at = at, fold = fold, mean = mean, se = sqrt(variance)), family_values(fit)))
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
  if (refit) trained$training <- fold$train
  trained["separation"] <- list(bound_effects(trained, problem))
  kriged <- krige_rows(trained, own_rows(fit, fold$test), TRUE, fold$train, skewed = TRUE)
  gaps <- ifelse(is_estimable(fit, problem, fold$test), 0, NA)
  list(
    held = held_out(trained, fold$test, fold$label, kriged$centre + gaps, kriged$variance + gaps),
    converged = found$converged %||% TRUE
  )
}

# Every estimate of a fit from the rows of `problem`, on the fit's mesh.
estimate_again <- function(fit, problem) {
  settings <- fit$settings
  lay_out <- function(field, fitted) new_matern(field$given, fitted$mesh)
  fields <- Map(lay_out, fields_of(settings$template), fields_of(fit$model))
  settings["template"] <- list(sum_of(fields))
  settings$control$engine <- fit$engine
  estimate(problem, fit[c("loc", "geometry")], settings, fit$guess)
}

# The fixed effects from the rows of `problem`, with all other parameters held.
estimate_effects <- function(fit, problem) {
  arguments <- posterior_arguments(fit, problem$use)
  held <- arguments$theta
  model <- arguments$model
  offset <- problem$rows$offset + drop(problem$basis %*% problem$base)
  exact <- family_kind(fit$family)$exact
  start <- if (!exact) drop(crossprod(problem$basis, model$offset - offset)) / length(problem$use)
  at <- length(held) + seq_along(start)
  model[c("offset", "covariates", "coefficients")] <- list(offset, problem$basis, at)
  found <- rust("fit",
    model = model, theta = c(held, start), eta = arguments$eta, stage = "rough",
    parameters = list(lower = c(held, start - 50), upper = c(held, start + 50)),
    tolerance = fit$settings$control$tolerance, maxit = fit$settings$control$maxit
  )
  covariance <- inverse_information(found$information[at, at, drop = FALSE])
  covariance <- block_diagonal(list(found$covariance, covariance))
  c(
    restore_effects(problem, c(found$coefficients, found$theta[at]), covariance),
    list(converged = found$converged, mode = list(use = problem$use, eta = found$eta))
  )
}

# Whether the covariates of the rows `at` are a combination of those of the problem's rows.
is_estimable <- function(fit, problem, at) {
  if (length(problem$kept) == fit$rank) {
    return(rep(TRUE, length(at)))
  }
  basis <- problem$basis / length(problem$use)
  x <- fit$x[at, , drop = FALSE]
  rebuilt <- x[, problem$kept, drop = FALSE] %*% problem$transform %*%
    crossprod(basis, fit$x[problem$use, , drop = FALSE])
  colSums(abs(t(x - rebuilt)) > 1e-7 * apply(abs(fit$x), 2, max)) == 0
}

loo_predictions <- function(fit) {
  found <- leave_one_out(fit)
  held_out(fit, found$at, fit$number[found$at], found$mean, found$variance)
}
