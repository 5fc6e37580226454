# Builds the response, the orthogonalised fixed effects and the terms' designs for the core.

# The places of a fit, as a new mesh for it needs them.
mesh_sites <- function(fit) {
  with_spread(c(followed_rows(fit), fit["geometry"]))
}

followed_rows <- function(fit) {
  places <- list(loc = fit$loc, areas = fit$areas)
  if (is.null(fit[["idle"]])) places else lapply(places, take_rows, -fit$idle)
}

# The rows `use` of a fit, which need not have its estimates yet.
rows_of <- function(fit, use = seq_along(fit$y)) {
  list(
    x = fit$x[use, , drop = FALSE], offset = fit$offset[use] %||% numeric(length(use)),
    loc = fit$loc[use, , drop = FALSE], names = rownames(fit$frame)[use],
    replicate = if (is.null(fit$repl)) rep(1L, length(use)) else as.integer(fit$repl)[use],
    complete = rep(TRUE, length(use)), weights = fit$weights[use],
    designs = take_designs(fit$designs, use), areas = some_areas(fit$areas[use])
  )
}

take_fit_rows <- function(rows, at) {
  for (name in c("x", "offset", "loc", "areas", "replicate", "complete", "weights")) {
    rows[[name]] <- take_rows(rows[[name]], at)
  }
  replace(rows, "designs", list(take_designs(rows$designs, at)))
}

# Some rows, and after them `more` that have the same elements and terms.
append_rows <- function(rows, more) {
  if (is.list(rows)) {
    return(Map(append_rows, rows, if (is.null(names(rows))) more else more[names(rows)]))
  }
  if (length(dim(rows)) == 2) rbind(rows, more) else c(rows, more)
}

# Designs for `count` rows that each have a `factor`. If none are `given`, they are the first row of
# the `known` ones, times zero.
scaled_designs <- function(given, known, count) {
  lapply(given %||% lapply(known, lapply, take_rows, rep(1, count)), function(design) {
    replace(design, "factor", list(rep_len((design$factor %||% 1) * !is.null(given), count)))
  })
}

# The blocks of observations among the rows `use` of a fit, each with its number of `rows`. An
# ordinary fit has one, of all its rows and parameters.
take_blocks <- function(fit, use) {
  take <- function(block) {
    at <- stats::na.omit(match(use, block$rows))
    if (!is.null(block$presences)) block$presences <- match(block$presences[at], use)
    replace(block, "rows", length(at))
  }
  if (is.null(fit[["blocks"]])) list(list(family = fit$family)) else lapply(fit$blocks, take)
}

# Those of the rows `use` that have a positive weight.
weighted_rows <- function(fit, use = seq_along(fit$y)) {
  if (is.null(fit$weights)) use else use[fit$weights[use] > 0]
}

# The problem for the rows among `use` that have weight. The core gets an orthogonal `basis` of
# their covariates with columns of unit size, so that neither units nor collinearity cost digits.
# The effects that are `kept` are `transform %*% (base + coefficients)`, where `base` is in the
# offset already. The family adds the `scales` that make starts and bounds free of the units.
# `fixed` has the values of the family's parameters that are not estimated.
fit_problem <- function(fit, use = seq_along(fit$y), fixed = fixed_values(fit$settings)) {
  use <- weighted_rows(fit, use)
  rows <- rows_of(fit, use)
  decomposition <- qr(rows$x)
  kept <- decomposition$pivot[seq_len(decomposition$rank)]
  if (length(use) < length(kept) + 2) {
    abort(
      "`data` has ", length(use), " usable rows for ", length(kept), " fixed effects, which is ",
      "too few. Check for missing values, `subset` and `weights`."
    )
  }
  transform <- diag(sqrt(length(use)), length(kept))
  if (length(kept) > 0) transform <- backsolve(decomposition$qr, transform, length(kept))
  problem <- list(
    use = use, rows = rows, terms = fit$latent, family = fit$family, fixed = fixed,
    blocks = take_blocks(fit, use), response = fit$y[use], trials = fit$trials[use],
    name = names(fit$frame)[1],
    basis = rows$x[, kept, drop = FALSE] %*% transform, kept = kept, transform = transform,
    base = numeric(length(kept)), effects = colnames(rows$x) %||% character(), constant = 0,
    approximation = fit$approximation
  )
  problem <- family_kind(fit$family)$prepare(problem, decomposition)
  problem$separation <- with_cell_names(problem$separation, fit, use)
  if (any(terms_with(problem$terms, "spatial"))) {
    near <- setdiff(seq_along(use), far_rows(rows$loc))
    places <- lapply(rows[c("loc", "areas")], take_rows, near)
    problem$scales$sigma <- largest_sigma(problem)
    problem$scales$diameter <- box_diameter(spanning_points(places))
    problem$scales$gap <- short_gap(places$loc)
    if (is_one_place(places)) abort("All rows are at one location. Check `loc`.")
  }
  problem
}

# A function that gives the 10 % quantile of the distances between `points` that are neighbours
# along the first axis. Only a search needs that, so they are sorted when it is first called.
short_gap <- function(points) {
  delayedAssign("gaps", sqrt(rowSums(diff(rbind(take_rows(points, order(points[, 1])), Inf))^2)))
  function() stats::quantile(gaps[gaps > 0], 0.1, names = FALSE, type = 1)
}

is_one_place <- function(places) box_diameter(places$loc) == 0 && length(unique(places$areas)) <= 1

# The rows `at` of a problem, with the basis and the scales of all.
take_problem_rows <- function(problem, at) {
  problem[c("rows", "response")] <- list(take_fit_rows(problem$rows, at), problem$response[at])
  problem[c("basis", "use")] <- list(problem$basis[at, , drop = FALSE], problem$use[at])
  problem
}

# Refuses a fit in tiles, for work that needs the posterior or the likelihood of all the data.
check_whole <- function(fit) {
  if (!is.null(fit[["tiles"]])) {
    abort(
      "A fit in `tiles` gives predictions with standard errors, but no draws, totals, ",
      "cross-validation or MCMC. Fit a part of the data without `control$tiles` for those."
    )
  }
}

fixed_values <- function(settings) c(sigma.e = settings$sigma.e, settings$family$fixed)

# The problem without its fields.
without_fields <- function(problem) {
  others <- !terms_with(problem$terms, "spatial")
  problem$terms <- problem$terms[others]
  problem$rows$designs <- problem$rows$designs[others]
  problem
}

# A block for the core. Its family takes the `parameters` that it names, or else all, from a `table`
# and from the `fixed` values.
block_spec <- function(block, table, fixed) {
  takes <- function(names) names %in% (block$parameters %||% names)
  at <- family_positions(table)$family
  at <- at[takes(table$name[at])]
  design <- table$transform[at, at, drop = FALSE]
  if (!is.null(design)) rownames(design) <- table$name[at]
  block$family <- family_spec(block$family, fixed[takes(names(fixed))], design, at)
  block[names(block) != "parameters"]
}

# Patterns of older fits had a variational bound, whose posterior was centred on the mean too.
core_approximations <- list(laplace = "laplace", ep = "ep", held = "held", variational = "ep")

# The core's model of a problem, with the parameters of a `table`, for fitting, checking, predicting
# and drawing. Any `targets` come back as an attribute, laid out for the core.
latent_model <- function(problem, table, orders, form, targets = NULL) {
  rows <- core_rows(problem$terms, problem$rows)
  at <- family_positions(table)
  fields <- list(model = table$model, orders = orders, form = form)
  laid <- lay_out_terms(term_components(problem$terms, table$places, fields), rows, targets)
  model <- list(
    terms = laid$terms, rows = laid$rows[[1]],
    blocks = lapply(problem$blocks, block_spec, table, problem$fixed),
    response = problem$response, weights = problem$rows$weights,
    offset = problem$rows$offset + drop(problem$basis %*% problem$base),
    covariates = problem$basis, coefficients = at$effects,
    # Without terms there is no integral.
    approximation = if (length(laid$terms) > 0) core_approximations[[problem$approximation]]
  )
  structure(model, targets = if (!is.null(targets)) laid$rows[[2]])
}

# The fixed effects and their covariance as lm() has them, from those of a problem's basis.
restore_effects <- function(problem, coefficients, covariance) {
  names <- problem$effects
  effects <- stats::setNames(rep(NA_real_, length(names)), names)
  effects[problem$kept] <- problem$transform %*% (problem$base + coefficients)
  vcov <- matrix(NA_real_, length(names), length(names), dimnames = list(names, names))
  vcov[problem$kept, problem$kept] <- problem$transform %*% covariance %*% t(problem$transform)
  list(coefficients = effects, vcov = vcov)
}
