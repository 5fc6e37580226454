# What estimating the other parameters does to the tests and intervals of the fixed effects.

# An interval is adjusted only if that widens it by more than this factor.
least_widening <- 1.05

no_adjustment <- function(count) list(inflation = rep(1, count), df = rep(Inf, count))

# The sensitivities of the last few fits, by their estimates.
known_sensitivities <- new.env()

# What the core needs to adjust any combination of a fit's effects, or NULL if it has none to make.
effects_sensitivity <- function(fit) {
  joint <- fit[["joint"]]
  if (is.null(joint)) {
    return(if (is.null(fit[["tiles"]] %||% fit[["parts"]])) model_sensitivity(fit, fit_problem))
  }
  # An old fit under the Poisson link has no joint run.
  found <- if (!is.null(joint[["run"]])) {
    model_sensitivity(joint, function(joint) stored_problem(joint, stored_run(joint)))
  }
  all <- seq_along(joint$coefficients)
  count <- length(fit$coefficients)
  own <- if (is_joint(fit)) {
    all
  } else if (!is.null(joint[["sides"]])) {
    which(joint$sides %in% fit$side)
  } else {
    (if (identical(as.numeric(fit[["side"]]), 2)) utils::tail else utils::head)(all, count)
  }
  if (!is.null(found)) c(found, list(own = own))
}

# A factorisation of more run_effort() than this is too slow to repeat for each parameter.
most_sensitivity_effort <- 5e9

# Whether inducing points could take the place of a run's form.
has_point_form <- function(run, problem, settings) {
  model <- run$table$model
  !is.null(model) && all(
    run$form %in% c("inducing", "subgrid"), !on_network(model), is.null(inexact_reason(model)),
    is.null(settings$template$mesh), takes_points(problem, settings)
  )
}

# A costly `run` on a few inducing points. An interval is adjusted for the large scales of the
# fields, which those have, and only by ratios of variances.
cheaper_run <- function(run, problem, settings) {
  costly <- has_point_form(run, problem, settings) &&
    run_effort(run, problem) >= most_sensitivity_effort
  if (!costly) {
    return(run)
  }
  size <- inducing_sizes(run, problem$rows, inducing_counts[1], start = TRUE)[[1]]
  if (pilot_saving * run_effort(run, problem, "vecchia", size) < run_effort(run, problem)) {
    run$form <- inducing_form(run, problem, size)
  }
  run
}

# The same for one latent model, whose problem comes from `make_problem(fit)`.
model_sensitivity <- function(fit, make_problem) {
  run <- stored_run(fit)
  moved <- which(is.na(bound_reached(run)) & run$table$kind != "effect")
  key <- list(run$theta, fit$vcov, fit$loglik)
  known <- Find(function(x) identical(x$key, key), known_sensitivities$all)
  if (length(moved) == 0 || fit$rank == 0 || !is.null(known)) {
    return(known)
  }
  problem <- make_problem(fit)
  run <- cheaper_run(run, problem, fit$settings)
  roots <- tryCatch(
    rust("effects_roots",
      model = run_model(run, problem), theta = run$theta, eta = run$eta, working = run$working,
      moved = moved, relative = propagates_presences(problem)
    ),
    fracspde_error = function(e) {
      warn("These are plain Wald tests and intervals, which may be too sure. ", conditionMessage(e))
      NULL
    }
  )
  if (!is.null(roots)) {
    transform <- matrix(0, length(fit$coefficients), fit$rank)
    transform[!is.na(fit$coefficients), ] <- problem$transform
    known <- list(
      key = key, transform = transform, roots = roots,
      covariance = run_covariance(run)[moved, moved, drop = FALSE],
      unbiased = isTRUE(fit$REML)
    )
    known_sensitivities$all <- c(list(known), utils::head(known_sensitivities$all, 7))
  }
  known
}

# For each row of some `combinations` of the fixed effects, the factor on its variance and its
# degrees of freedom.
effects_adjustment <- function(sensitivity, combinations) {
  found <- no_adjustment(nrow(combinations))
  if (is.null(sensitivity)) {
    return(found)
  }
  transform <- combinations %*% take_rows(sensitivity$transform, sensitivity$own %||% TRUE)
  by <- do.call(rust, c(
    "intervals", sensitivity[c("roots", "covariance", "unbiased")], list(transform = transform)
  ))
  widening <- sqrt(by$inflation) * stats::qt(0.975, by$df) / stats::qnorm(0.975)
  matters <- which(widening > least_widening & rowSums(transform^2) > 0)
  Map(function(plain, adjusted) replace(plain, matters, adjusted[matters]), found, by[names(found)])
}

own_adjustment <- function(fit, adjust = TRUE) {
  effects_adjustment(if (adjust) effects_sensitivity(fit), diag(length(fit$coefficients)))
}

# The p-value that agrees with an interval that is adjusted `by` that.
adjusted_p <- function(z, by) 2 * stats::pt(-abs(z) / sqrt(by$inflation), by$df)
