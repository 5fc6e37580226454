# Fitting a delta model: each part separately, and under the Poisson link then both together.

# An argument for each part, from one for both or from a list of two.
for_parts <- function(x, name) {
  if (!is.list(x) || is.object(x)) {
    return(list(x, x))
  }
  if (length(x) != 2) {
    abort("`", name, "` must be one for both parts of a delta model, or a list of two.")
  }
  unname(x)
}

# The `offset()` terms of the right side of a formula, and the `rest`.
split_offsets <- function(x) {
  if (is_call_to(x, "offset")) {
    return(list(offsets = list(x)))
  }
  if (!is_call_to(x, c("+", "-", "(")) || !"offset" %in% all.names(x)) {
    return(list(rest = x))
  }
  sides <- lapply(as.list(x)[-1], split_offsets)
  rest <- lapply(sides, `[[`, "rest")
  if (is_call_to(x, "-") && length(rest) == 2) rest[[1]] <- rest[[1]] %||% 1
  rest <- without_null(rest)
  list(
    offsets = do.call(c, lapply(sides, `[[`, "offsets")),
    rest = if (length(rest) == length(sides)) as.call(c(x[[1]], rest)) else unlist(rest)[[1]]
  )
}

# The formulas with all offsets in that of the part numbered `carrier`.
with_one_offset <- function(formulas, carrier) {
  found <- lapply(formulas, function(formula) split_offsets(formula[[3]]))
  offsets <- without_null(lapply(found, `[[`, "offsets"))
  if (length(offsets) == 2 && !setequal(offsets[[1]], offsets[[2]])) {
    abort("The two formulas have different offsets, but a delta model has one. Write it once.")
  }
  for (at in 1:2) {
    added <- if (at == carrier && length(offsets) > 0) offsets[[1]]
    formulas[[at]][[3]] <- Reduce(function(a, b) call("+", a, b), added, found[[at]]$rest %||% 1)
  }
  formulas
}

# The unestimated fits of the two parts, on the rows that both can use. `begin(call, formula, model,
# family, usable)` makes one.
begin_parts <- function(call, formula, model, family, begin) {
  formulas <- for_parts(formula, "formula")
  if (inherits(formulas[[2]], "formula") && identical(lengths(formulas), 3:2)) {
    formulas[[2]][2:3] <- list(formulas[[1]][[2]], formulas[[2]][[2]])
  }
  lapply(formulas, check_formula)
  if (!identical(formulas[[1]][[2]], formulas[[2]][[2]])) {
    abort("The two formulas have different responses. Give both the whole catch, zeros included.")
  }
  carrier <- 2 - is_paired(family)
  calls <- list(call, call)
  calls[[3 - carrier]]$offset <- NULL
  arguments <- list(calls, with_one_offset(formulas, carrier), for_parts(model, "model"))
  each <- function(usable) {
    do.call(Map, c(begin, arguments, list(part_families(family), list(usable))), quote = TRUE)
  }
  parts <- each(NULL)
  numbers <- lapply(parts, function(part) part$fit$number)
  if (!identical(numbers[[1]], numbers[[2]])) parts <- each(do.call(intersect, numbers))
  if (is_paired(family)) {
    shared <- whole_approximation(lapply(parts, `[[`, "fit"))
    for (at in 1:2) parts[[at]]$fit$approximation <- shared
  }
  parts
}

# By default, a part without a field has Laplace's approximation.
whole_approximation <- function(parts) {
  if ("ep" %in% lapply(parts, `[[`, "approximation")) "ep" else "laplace"
}

# Pairs triple the exact engine's work, as this many times the rows would.
paired_worth <- 1.45

# The `parts` of a delta fit, estimated from its rows `use`, and the `vcov` of all fixed effects.
# `estimate_part(fit, problem, number)` gives the estimates of one part alone.
estimate_parts <- function(parts, family, estimate_part, use = seq_along(parts[[1]]$y)) {
  alone <- function(part, at) {
    found <- estimate_part(part, fit_problem(part, use), at)
    replace(parts[[at]], names(found), found)
  }
  if (!is_paired(family)) {
    parts <- Map(alone, parts, 1:2)
    return(list(parts = parts, vcov = block_diagonal(lapply(parts, `[[`, "vcov"))))
  }
  by_engine <- function(part, engine) {
    part$settings$control$engine <- engine
    # The separate estimates are only a start, and their engine must serve the joint model.
    part$settings$control$tolerance <- max(part$settings$control$tolerance, rough_tolerance / 5)
    part$settings$joint <- list(
      terms = c(parts[[1]]$latent, parts[[2]]$latent),
      rows = paired_worth * (1 + mean(parts[[1]]$y[use] > 0))
    )
    part
  }
  engine <- common_engine(parts)
  first <- alone(by_engine(parts[[1]], engine), 1)
  if (!is.null(first$model)) engine <- first$engine
  shift <- delta_logs(list(family = family), first$mode$eta, 0)$amount[[1]]
  shift <- replace(numeric(length(first$y)), first$mode$use, shift)
  second <- alone(by_engine(replace(parts[[2]], "offset", list(shift)), engine), 2)
  second$mode$eta <- second$mode$eta - shift[second$mode$use]
  estimate_jointly(list(first, second), lapply(list(first, second), fit_problem, use))
}

# One latent model has one engine, which is a mesh if either part needs that.
common_engine <- function(parts) {
  space <- list(manifold = if (is.null(parts[[1]]$geometry$radius)) "R" else "S2")
  open <- function(part) is.null(part$settings$template) || may_be_exact(part$settings, space)
  engine <- parts[[1]]$settings$control$engine
  if (engine == "auto" && !all(vapply(parts, open, NA))) "mesh" else engine
}

# The estimates under the Poisson link, starting from the separate estimates of each part.
estimate_jointly <- function(parts, problems) {
  runs <- lapply(parts, stored_run)
  joint <- joint_fit(parts)
  problem <- joint_problem(joint, problems)
  problems[[1]]$separation <- paired_separation(problems, parts[[1]])
  settings <- replace(parts[[1]]$settings, "prior", list(joint_prior(parts)))
  run <- final_run(joint_run(runs, joint$order), problem, settings, function(run) NULL)
  finish <- function(part, at) {
    its <- c(part_run(runs, at, run, problem), steps = part$evaluations + run$steps)
    found <- finish_fit(its, problems[[at]], part$settings)
    found$concerns <- c(
      fit_concerns(found, its, problems[[at]], part$unseen),
      inaccurate_mesh(part[["check"]], found, problems[[at]]),
      if (at == 1) laplace_concern(run, problem)
    )
    replace(part, names(found), found)
  }
  list(
    parts = Map(finish, parts, seq_along(parts)), vcov = run_effects(run, problem)$vcov,
    loglik = run$loglik,
    run = c(store_run(run), list(problem = problem[c("transform", "base", "fixed")]))
  )
}

joint_prior <- function(parts) {
  given <- do.call(c, lapply(parts, function(part) part$settings$prior$given))
  if (length(given) > 0) do.call(rspde.prior, given[unique(names(given))])
}

# A prior applies to each part that has the parameter, and one that neither has is refused.
with_part_priors <- function(parts) {
  wanted <- names(parts[[1]]$settings$prior$given)
  kinds <- lapply(parts, function(part) {
    free <- free_parameters(part$settings$template)
    c(free, if (!all(terms_with(part$latent, "spatial"))) "random")
  })
  for (at in seq_along(parts)[length(wanted) > 0]) {
    kept <- wanted %in% kinds[[at]] | !wanted %in% unlist(kinds)
    parts[[at]]$settings$prior$given <- parts[[at]]$settings$prior$given[kept]
  }
  parts
}

# The concerns that only the part for the amounts can have.
amount_concerns <- function(parts, joint) {
  amount <- parts[[2]]
  moved <- joint$separation$direction
  offset <- if (!is.null(moved)) {
    moved <- abs(moved[-seq_len(parts[[1]]$rank), , drop = FALSE])
    names(stats::na.omit(amount$coefficients))[rowSums(moved) > 1e-6]
  }
  lost <- is.na(amount$coefficients) & !is.na(qr.coef(qr(amount$x), amount$y))
  ones <- if (amount$family$truncated) {
    problem <- fit_problem(amount)
    find_separation(replace(problem, "response", list(problem$response - 1)))
  }
  c(
    if (any(lost)) {
      paste0(
        "No catch is there to estimate ", quoted(names(which(lost))), ", so it counts as zero in ",
        "predictions. Merge those levels, or make the factor a grouping in the second formula."
      )
    },
    if (length(offset) > 0) {
      paste0("A catch is certain where ", quoted(offset), " applies, so alone it means nothing.")
    },
    if (!is.null(ones)) {
      paste0("The counts are all 1 where ", quoted(ones$effects), " applies, so it means nothing.")
    }
  )
}

# A delta fit from what estimate_parts() has `found`. It has what its parts have in common.
# Unless it is `alone`, it is one response of a joint model.
whole_fit <- function(found, call, formula, family, alone = TRUE) {
  parts <- found$parts
  both <- function(name) lapply(parts, `[[`, name)
  common <- c(
    "format", "geometry", "REML", "loc", "repl", "number", "total", "frame", "na.action", "weights",
    "nobs", "settings", "areas"
  )
  coefficients <- by_part(both("coefficients"))
  vcov <- array(found$vcov, dim(found$vcov), rep(list(names(coefficients)), 2))
  joint <- if (is_paired(family) && alone) joint_fit(parts, vcov, found[["run"]])
  concerns <- Map(c, both("concerns"), list(NULL, amount_concerns(parts, joint)))
  fit <- c(parts[[1]][intersect(common, names(parts[[1]]))], list(
    call = call, formula = formula, family = family, parts = parts, model = both("model"),
    y = parts[[1]]$y * parts[[2]]$y, trials = parts[[2]]$trials,
    latent = do.call(c, both("latent")), coefficients = coefficients,
    rank = sum(unlist(both("rank"))), vcov = vcov,
    parameters = list(estimate = by_part(lapply(both("parameters"), `[[`, "estimate"))),
    family.parameters = parts[[2]]$family.parameters,
    loglik = found$loglik %||% sum(unlist(both("loglik"))),
    engine = unique(unlist(lapply(Filter(has_fields, parts), `[[`, "engine"))),
    approximation = whole_approximation(parts),
    converged = all(unlist(both("converged"))), evaluations = max(unlist(both("evaluations"))),
    concerns = in_parts(concerns)
  ))
  fit$joint <- joint
  structure(fit, class = "fracspde_fit")
}
