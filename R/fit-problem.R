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
    designs = take_designs(fit$designs, use), areas = some_areas(fit$areas[use]),
    z = take_rows(fit[["z"]], use)
  )
}

take_fit_rows <- function(rows, at) {
  for (name in c("x", "offset", "loc", "areas", "replicate", "complete", "weights", "z", "tow")) {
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

# The one block of observations of an ordinary fit. It may have the covariates `z` of modifiers,
# censoring `limits`, and the `unit` of its response.
own_block <- function(fit) {
  without_null(
    list(family = fit$family, z = fit[["z"]], limits = fit[["limits"]], unit = fit[["unit"]])
  )
}

# The blocks of observations among the rows `use` of a fit. Those of a joint model each have their
# number of `rows`.
take_blocks <- function(fit, use) {
  take <- function(block) {
    at <- if (is.null(block$rows)) use else stats::na.omit(match(use, block$rows))
    for (name in intersect(c("z", "limits"), names(block))) {
      block[[name]] <- take_rows(block[[name]], at)
    }
    if (!is.null(block$presences)) block$presences <- match(block$presences[at], use)
    if (is.null(block$rows)) block else replace(block, "rows", length(at))
  }
  lapply(fit[["blocks"]] %||% list(own_block(fit)), take)
}

# Whether the core keeps each row of a problem apart, and does not sum those that have the same
# terms.
keeps_rows_apart <- function(problem) {
  kind <- family_kind(problem$family)
  if (kind$exact) length(problem$blocks) > 1 || !is.null(problem$rows$z) else isFALSE(kind$concave)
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
    approximation = fit$approximation, modifiers = modifier_block(fit[["z"]])
  )
  problem <- family_kind(fit$family)$prepare(problem, decomposition)
  problem$separation <- with_cell_names(problem$separation, fit, use)
  with_field_scales(problem)
}

# The problem with the scales of its fields' parameters.
with_field_scales <- function(problem) {
  rows <- problem$rows
  problem$rows$apart <- keeps_rows_apart(problem)
  if (any(terms_with(problem$terms, "spatial"))) {
    near <- setdiff(seq_along(problem$use), far_rows(rows$loc))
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
  end <- 0
  numbered <- lapply(problem$blocks, function(block) {
    if (!is.null(block$rows)) {
      block$rows <- seq(to = end <<- end + block$rows, length.out = block$rows)
    }
    block
  })
  problem$blocks <- take_blocks(list(blocks = numbered), at)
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

# A block for the core. Its family takes its parameters from a `table` and from the `fixed` values:
# those that have its `prefix`, or those `parameters` that it names, or else all.
block_spec <- function(block, table, fixed) {
  own <- function(names) {
    names <- as.character(names)
    if (!is.null(block$prefix)) {
      without_prefix(names, block$prefix)
    } else {
      replace(names, !names %in% (block$parameters %||% names), NA)
    }
  }
  at <- family_positions(table)$family
  at <- at[!is.na(own(table$name[at]))]
  design <- table$transform[at, at, drop = FALSE]
  if (!is.null(design)) rownames(design) <- own(table$name[at])
  known <- own(names(fixed))
  fixed <- stats::setNames(as.list(fixed), known)[!is.na(known)]
  family <- family_spec(block$family, fixed, design, at, block)
  c(list(family = family), block[names(block) %in% c("rows", "presences")])
}

# What follows a `prefix` and a colon in some names, or NA.
without_prefix <- function(names, prefix) {
  ifelse(startsWith(names, paste0(prefix, ":")), substring(names, nchar(prefix) + 2), NA)
}

# The unit of the response in each of the `count` rows of some blocks, or NULL if none has one.
row_units <- function(blocks, count) {
  if (any(lengths(lapply(blocks, `[[`, "unit")) > 0)) {
    unlist(lapply(blocks, function(block) rep(block$unit %||% 1, block$rows %||% count)))
  }
}

# A core's model in which each row is in its `unit`. Its terms keep their own.
in_units <- function(model, unit) {
  if (is.null(unit)) {
    return(model)
  }
  scaled <- function(design) replace(design, "factor", list((design$factor %||% 1) / unit))
  model$rows$designs <- lapply(model$rows$designs, scaled)
  for (name in c("response", "offset", "covariates")) model[[name]] <- model[[name]] / unit
  model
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
  model <- in_units(model, row_units(problem$blocks, length(problem$response)))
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

estimable <- function(fit, x) {
  if (anyNA(fit$coefficients)) x[, !is.na(fit$coefficients), drop = FALSE] else x
}

# The problem of a fit's stored `run`, for its rows `use`.
stored_problem <- function(fit, run, use = weighted_rows(fit), rows = rows_of(fit, use)) {
  c(run$problem, fit["approximation"], list(
    terms = fit$latent, rows = rows, blocks = take_blocks(fit, use), response = fit$y[use],
    basis = estimable(fit, rows$x) %*% run$problem$transform
  ))
}
