# Whether Vecchia's approximation has enough neighbours or points, and a better run if not.

# The check takes this many times as many neighbours.
reference_factor <- 3

# The errors of a run in Vecchia's approximation, as `error_limits` names them.
vecchia_errors <- function(run, problem, settings) {
  whole <- sample_problem(problem, run, seq_along(problem$use))
  model <- run_model(run, whole)
  model[c("covariates", "coefficients")] <- NULL
  answers <- rust("compare",
    model = model, theta = run$theta, eta = run$eta, working = run$working,
    neighbours = attr(run$form, "neighbours") * c(1, reference_factor)
  )
  names(answers) <- c("mesh", "exact")
  free <- is.na(bound_reached(run))
  errors <- compare_answers(answers, list(between = TRUE), answers$exact$noise, 1, free)
  c(errors, divergence = max(answers$mesh$log_det - answers$exact$log_det, 0) / 2)
}

# The sites and the neighbourhoods of the check. Each must hold several patches.
inducing_sample <- c(1200, 4)

# The sample on which a run with inducing points is checked, with its probes and the exact answers.
inducing_reference <- function(run, problem) {
  plain <- has_only_fields(problem, run$table$model)
  chosen <- sample_neighbourhoods(problem$rows, plain, inducing_sample[1], inducing_sample[2], TRUE)
  sample <- sample_problem(problem, run, chosen$sample)
  probes <- probe_rows(problem$rows, chosen, run$table$model)
  exact <- sample_answers("exact", run, sample, probes)
  list(theta = run$theta, sample = sample, probes = probes, exact = exact)
}

# The errors of that run, as `error_limits` names them.
inducing_errors <- function(run, problem, settings, known = inducing_reference(run, problem)) {
  form <- points_near(run$form, known$sample$rows$loc)
  answers <- list(mesh = sample_answers(form, run, known$sample, known$probes), exact = known$exact)
  free <- is.na(bound_reached(run))
  compare_answers(answers, known$probes, noise_variance(run, settings), 1, free)
}

# A sum of fields, or a field in time, on more rows than this is slow with many neighbours, and far
# slower in any other form. It need only stay within the limits of the warning.
many_rows <- 20000

# The row of `error_limits` that a run aims at.
vecchia_limits <- function(run, problem) {
  model <- run$table$model
  large <- (length(fields_of(model)) > 1 || any(has_time(model))) && length(problem$use) > many_rows
  if (run$form == "inducing") {
    return(if (isTRUE(form_size(run$form)$many)) "aim" else "inducing.aim")
  }
  if (large) "vecchia.warn" else "vecchia.aim"
}

warning_limits <- function(form) if (form == "vecchia") "vecchia.warn" else "warn"

# Each larger count of inducing points is taken to cut their excess() by no more than this.
most_gain <- 5

# Those `sizes` that come after a `size`. The points of a field in time follow its correlation, so
# that size itself may not be among them.
later_sizes <- function(sizes, size) {
  amount <- function(x) sum(x$neighbours, x$points)
  alike <- vapply(sizes, function(x) is.null(x$members) == is.null(size$members), NA)
  sizes[ifelse(alike, vapply(sizes, amount, 0) > amount(size), cumsum(alike) > 0)]
}

# Whether a search on neighbours has failed for want of an exact gradient. It goes on with inducing
# points, or else with more neighbours.
has_stalled <- function(run, problem) {
  run$form == "vecchia" && !family_kind(problem$family)$exact && isFALSE(run$converged)
}

# Some `sizes` from the first that has inducing points, if any has.
points_first <- function(sizes) {
  is_points <- vapply(sizes, function(size) !is.null(size$members), NA)
  sizes[cumsum(is_points) > 0 | !any(is_points)]
}

# Whether a run may take a `size`, and no other engine would cost less.
size_serves <- function(size, run, problem, settings) {
  auto <- settings$control$engine == "auto"
  plan <- plan_run(run, problem, if (auto) "coarse" else "vecchia", size)
  plan$vecchia && (plan$affordable || is.null(size$members))
}

# The `later` sizes, but for those of many points if a run's `errors` are within their aims already.
with_higher_aims <- function(later, run, errors) {
  enough <- run$form == "inducing" && excess(errors, "aim") <= 1
  Filter(function(size) !enough || !isTRUE(size$many), later)
}

# The run at the first size from its own on whose `errors()` are within the aims, or else at the one
# that comes nearest. A size is passed over if it cannot help, or if another engine would cost less.
enough_size <- function(run, problem, settings, errors) {
  sizes <- vecchia_sizes(run, problem, settings)
  later <- later_sizes(sizes, form_size(run$form))
  serves <- function(size) size_serves(size, run, problem, settings)
  others <- if (has_stalled(run, problem)) points_first(Filter(serves, later))
  if (length(others) > 0) {
    run$form <- sized_form(run, problem, others[[1]])
    later <- others[-1]
  }
  best <- list(run = run, excess = Inf)
  repeat {
    over <- excess(errors(run), vecchia_limits(run, problem))
    shortfall <- excess(errors(run), warning_limits(run$form))
    if (over <= 1 || shortfall <= best$excess) best <- list(run = run, excess = shortfall)
    later <- if (over > 1) Filter(serves, with_higher_aims(later, run, errors(run)))
    if (length(later) == 0) {
      return(best$run)
    }
    alike <- sum(vapply(later, function(size) !is.null(size$members), NA))
    skipped <- if (run$form == "inducing" && alike > 0) min(floor(log(over, most_gain)), alike - 1)
    later <- later[seq(1 + sum(skipped), length(later))]
    run$form <- sized_form(run, problem, later[[1]])
    later <- later[-1]
  }
}

# A `run` that falls short, in another engine if that is better and can be afforded. Inducing points
# go to a mesh only if their `errors` exceed its aims too.
other_engine <- function(run, problem, settings, errors) {
  other <- replace(run, "form", first_form(run, problem, settings, list()))
  if (run$form == "inducing" && plan_run(run, problem, "coarse")$exact) other$form <- "exact"
  gains <- run$form != "inducing" || other$form == "exact" || excess(errors(run), "aim") > 1
  affordable <- !any(has_time(run$table$model)) || plan_run(other, problem)$affordable
  if (gains && affordable) other else run
}

# The run at a larger size, or NULL if it needs none. Where "auto" has chosen the engine, it may
# leave it if it falls short, or if it has neighbours and its fields are not `seen`.
better_vecchia <- function(run, problem, settings, errors, seen) {
  if (!seen && run$form == "inducing") {
    return(NULL)
  }
  better <- enough_size(run, problem, settings, errors)
  doubtful <- excess(errors(better), vecchia_limits(better, problem)) > 1 ||
    (!seen && better$form == "vecchia")
  if (doubtful && settings$control$engine == "auto") {
    better <- other_engine(better, problem, settings, errors)
  }
  if (!identical(better$form, run$form)) {
    mention_long_fit(better, problem)
    better
  }
}

inaccurate_vecchia <- function(errors, form) {
  if (!is.null(errors) && excess(errors, warning_limits(form)) > 1) {
    paste0(
      "Vecchia's approximation falls short of the exact field: ",
      shortfalls(errors, warning_limits(form)), ". Try `engine = \"mesh\"`."
    )
  }
}

# Fixed effects are not reliable if neighbours bias one by more standard errors than this.
most_effects_bias <- 0.5
# The noise that keeps the regression of a smooth field stable, on the scale of the link.
link_nugget <- 0.02

# That bias for each effect of a `run`. Neighbours have one where the working precisions depend on
# the response, and it hardly shrinks with their number. At the exact maximum, the posterior mean of
# the terms has a generalised regression of zero on the covariates. That regression has no such
# precisions, so it shows what the terms have taken from the effects.
effects_bias <- function(run, problem) {
  at <- family_positions(run$table)$effects
  if (run$form != "vecchia" || problem$approximation != "ep" || length(at) == 0) {
    return(0)
  }
  model <- run_model(run, problem)
  model$response <- run$eta - model$offset - drop(model$covariates %*% run$theta[at])
  model$blocks <- list(list(family = family_spec(stats::gaussian(), c(sigma.e = link_nugget))))
  model[c("offset", "weights", "coefficients", "approximation")] <- NULL
  found <- or_null(rust("fit",
    model = model, theta = run$theta, parameters = list(lower = run$theta, upper = run$theta),
    stage = "rough", maxit = 1, tolerance = 1
  ))
  errors <- sqrt(diag(run_effects(run, problem)$vcov))[problem$kept]
  -drop(problem$transform %*% (found$coefficients %||% numeric(length(at)))) / errors
}

biased_effects <- function(run, problem) {
  bias <- effects_bias(run, problem)
  worst <- which.max(abs(bias))
  if (isTRUE(abs(bias[worst]) > most_effects_bias)) {
    paste0(
      "Vecchia's approximation by neighbours makes `", names(bias)[worst], "` too ",
      if (bias[worst] > 0) "high" else "low", " by about ", signif(abs(bias[worst]), 2),
      " standard errors. Predictions hardly depend on that. Round the times, so that the fit can ",
      "take inducing points, or try `engine = \"mesh\"`."
    )
  }
}

# The form in which a fit predicts at some `rows`. Averages over polygons depend on too many data
# for kriging from neighbours or inducing points. It warns if they take a mesh that falls short.
form_for_targets <- function(fit, rows) {
  if (form_engine(fit$form) != "vecchia" || !any(is_area(rows$areas))) {
    return(fit$form)
  }
  problem <- fit_problem(fit)
  run <- stored_run(fit)
  if (plan_run(run, problem, "coarse")$exact) {
    return("exact")
  }
  errors <- mesh_errors(replace(run, "form", "subgrid"), problem, fit$settings)
  concern <- inaccurate_mesh(errors, fit, problem)
  if (!is.null(concern)) warn("Polygons are predicted on a mesh. ", concern)
  "subgrid"
}
