# Predictions of rows that are held out. They come as a data frame of the position `at` among the
# fit's rows, the `fold`, the `mean` and standard error `se` of the linear predictor, and the
# parameters of the family. They are NA where the training rows cannot estimate the trend.

held_out <- function(fit, at, fold, kriged, gaps = 0) {
  held <- list(at = at, fold = fold, mean = kriged$centre + gaps, se = sqrt(kriged$variance) + gaps)
  amounts <- utils::tail(parts_of(fit), 1)[[1]]
  values <- row_values(amounts, take_rows(amounts[["z"]], at))
  data.frame(c(held, kriged$moments, values), check.names = FALSE)
}

fold_predictions <- function(fit, folds, refit) {
  check_whole(main_part(fit))
  found <- distribute(folds, predict_fold, fit = fit, refit = refit)
  warn_unsettled(found, vapply(folds, function(fold) as.character(fold$label), ""))
  held <- lapply(found, `[[`, "held")
  of_fold <- function(fold, held) {
    lost <- held$at[is.na(held$mean)]
    if (length(lost) > 0) lapply(parts_of(fit), unestimable_terms, fold$train, lost)
  }
  structure(do.call(rbind, held), unestimable = unlist(Map(of_fold, folds, held)))
}

# The terms whose columns the rows `test` need, but which are aliased in the rows `train`.
unestimable_terms <- function(fit, train, test) {
  kept <- function(rows) {
    decomposition <- qr(fit$x[rows, , drop = FALSE])
    decomposition$pivot[seq_len(decomposition$rank)]
  }
  train <- weighted_rows(fit, train)
  lost <- setdiff(kept(c(train, test)), kept(train))
  assign <- attr(fit$x, "assign")[lost]
  smooths <- fit$latent[fit$owners[lost]]
  c(attr(fit$terms, "term.labels")[stats::na.omit(assign)], term_labels(smooths))
}

warn_unsettled <- function(found, labels) {
  unsettled <- !vapply(found, `[[`, NA, "converged")
  if (any(unsettled)) {
    warn(
      "The search did not converge in ", name_rows(labels[unsettled], "fold"), ". Raise ",
      "`control$maxit` in the fit, or use `refit = FALSE`."
    )
  }
}

# A fit with the estimates from its rows `use`.
trained_fit <- function(fit, use, refit) {
  problem <- fit_problem(fit, use)
  found <- if (refit) estimate_again(fit, problem) else estimate_effects(fit, problem)
  trained <- with_estimates(fit, found, problem)
  if (refit) trained$training <- use
  trained
}

predict_fold <- function(fold, fit, refit) {
  train <- if (is_response(fit)) {
    trained_response
  } else {
    if (is.null(fit[["parts"]])) trained_fit else trained_delta
  }
  trained <- train(fit, fold$train, refit)
  rows <- delta_rows(lapply(parts_of(fit), rows_of, fold$test))
  kriged <- krige_link(trained, rows, TRUE, use = fold$train, skewed = TRUE)
  gaps <- ifelse(is_inestimable(trained, rows, 1e-6, fold$train), NA, 0)
  list(held = held_out(trained, fold$test, fold$label, kriged, gaps), converged = trained$converged)
}

with_estimates <- function(fit, found, problem) {
  fit[names(found)] <- found
  replace(fit, "separation", list(bound_effects(fit, problem)))
}

# One response of a joint model, whose other responses keep all their rows.
trained_response <- function(fit, use, refit) {
  all <- replace(lapply(fit$joint$members, function(part) seq_along(part$y)), fit$side, list(use))
  estimate <- function(problem) {
    (if (refit) estimate_again else estimate_effects)(fit$joint, problem)
  }
  joint <- estimate_responses(fit$joint, estimate, all)
  if (refit) joint$training <- joint_use(joint$blocks, all)
  parts <- unname(lapply(joint$members[fit$side], from_joint, joint))
  if (length(parts) == 2) {
    fit[c("parts", "family.parameters")] <- list(parts, parts[[2]]$family.parameters)
  }
  replace(
    if (length(parts) == 2) fit else parts[[1]], c("joint", "converged"),
    list(joint, joint$converged)
  )
}

trained_delta <- function(fit, use, refit) {
  found <- if (refit) {
    again <- function(part, problem, at) estimate_again(part, problem)
    estimate_parts(fit$parts, fit$family, again, use)
  } else {
    estimate_delta_effects(fit, lapply(fit$parts, fit_problem, use))
  }
  if (refit) found$parts <- lapply(found$parts, replace, "training", list(use))
  whole_fit(found, fit$call, fit$formula, fit$family)
}

# As estimate_parts(), with all but the fixed effects held.
estimate_delta_effects <- function(fit, problems) {
  if (is_paired(fit$family)) {
    problems[[1]]$separation <- paired_separation(problems, fit$parts[[1]])
    problem <- joint_problem(fit$joint, problems)
    all <- estimate_effects(fit$joint, problem)
    found <- lapply(1:2, function(at) {
      list(
        coefficients = stats::setNames(
          all$coefficients[problem$sides$effects == at], problems[[at]]$effects
        ),
        converged = all$converged,
        mode = c(take_start(all$mode, problem$sides$rows == at), problems[[at]]["use"])
      )
    })
  } else {
    found <- Map(estimate_effects, fit$parts, problems)
    all <- list(vcov = block_diagonal(lapply(found, `[[`, "vcov")))
  }
  with_rank <- function(part) replace(part, "rank", sum(!is.na(part$coefficients)))
  list(parts = lapply(Map(with_estimates, fit$parts, found, problems), with_rank), vcov = all$vcov)
}

# Every estimate of a fit from the rows of `problem`, on the fit's mesh.
estimate_again <- function(fit, problem) {
  settings <- fit$settings
  lay_out <- function(field, fitted) new_matern(field$given, fitted$mesh)
  fields <- Map(lay_out, fields_of(settings$template), fields_of(fit$model))
  settings["template"] <- list(sum_of(fields))
  settings$control$engine <- fit$engine
  estimate(problem, mesh_sites(fit), settings, fit$guess)
}

# The fixed effects from the rows of `problem`, with all other parameters held.
estimate_effects <- function(fit, problem) {
  arguments <- posterior_arguments(replace(fit, "run", list(NULL)), problem$use)
  held <- arguments$theta
  model <- arguments$model
  offset <- problem$rows$offset + drop(problem$basis %*% problem$base)
  exact <- family_kind(fit$family)$exact
  unit <- row_units(problem$blocks, length(problem$use)) %||% 1
  gaps <- model$offset * unit - offset
  start <- if (!exact) drop(crossprod(problem$basis, gaps)) / colSums(problem$basis^2)
  at <- length(held) + seq_along(start)
  model[c("offset", "covariates", "coefficients")] <- list(offset / unit, problem$basis / unit, at)
  found <- rust("fit",
    model = model, theta = c(held, start), eta = arguments$eta, working = arguments$working,
    stage = "rough",
    parameters = list(lower = c(held, start - 50), upper = c(held, start + 50)),
    tolerance = fit$settings$control$tolerance, maxit = fit$settings$control$maxit
  )
  covariance <- inverse_information(found$information[at, at, drop = FALSE])
  covariance <- block_diagonal(list(found$covariance, covariance))
  c(
    restore_effects(problem, c(found$coefficients, found$theta[at]), covariance),
    list(converged = found$converged, mode = c(found[c("eta", "working")], problem["use"]))
  )
}

loo_predictions <- function(fit) {
  paired <- any(lengths(lapply(fit[["joint"]]$blocks, `[[`, "presences")) > 0)
  if (paired || (is_response(fit) && !is.null(fit[["parts"]]))) {
    abort(
      "A delta model with the Poisson link, or among several responses, has no `folds = \"loo\"`. ",
      "Give a count."
    )
  }
  at <- weighted_rows(fit)
  # The part for the amounts has no row for a zero, and so predicts it as new data.
  of_part <- function(part) {
    left <- leave_one_out(part)
    pos <- match(left$at, at)
    found <- if (length(pos) < length(at)) krige_rows(part, rows_of(part, at), TRUE, skewed = TRUE)
    mean <- replace(found$mean, pos, left$mean)
    list(mean = mean, centre = mean, variance = replace(found$variance, pos, left$variance))
  }
  found <- lapply(parts_of(fit), of_part)
  kriged <- found[[1]]
  if (length(found) == 2) kriged <- combine_predictors(fit, c(found, covariance = 0))
  held_out(fit, at, fit$number[at], kriged)
}
