# The predictors of several responses as one latent model, whose fields they share.
#
# Beyond what R/fit-joint.R describes, that model has the fits of its predictors as `members`,
# the number of the one that each fixed effect belongs to as `sides`, and for each predictor the
# numbers of its terms as `terms.of`.

check_one_space <- function(parts) {
  located <- Filter(function(part) !is.null(part$loc), parts)
  spaces <- lapply(located, function(part) {
    c(list(ncol(part$loc)), fit_space(part)[c("manifold", "crs", "units")])
  })
  odd <- which(!vapply(spaces, identical, NA, spaces[[1]]))
  if (length(odd) > 0) {
    abort(
      "The responses `", names(located)[1], "` and `", names(located)[odd[1]], "` have different ",
      "kinds of coordinates. Give all data one CRS and one unit."
    )
  }
}

# One field's term for all the predictors that have it as their `terms`, with those `designs`.
shared_term <- function(terms, designs) {
  same <- function(of) length(unique(lapply(terms, of))) == 1
  if (!same(function(x) x$levels) || !same(function(x) x$clock[names(x$clock) != "origin"])) {
    abort(
      "The responses ", quoted(names(terms)), " differ in the levels or the class of a field's ",
      "`time` or `by`. Give each the same levels, or use numbers as times."
    )
  }
  term <- terms[[1]]
  if (!is.null(term$when)) {
    time <- unlist(lapply(designs, function(design) design[[1]]$time), use.names = FALSE)
    clock <- term$clock[names(term$clock) != "origin"]
    term <- with_times(term, time, clock)
  }
  term
}

# The unestimated joint model of some `parts`, whose responses have these `families`. Each part
# `enters` some fields of the `model`.
stack_responses <- function(parts, families, model, enters) {
  if (parts[[1]]$settings$control$tiles > 1) abort("`control$tiles` cannot fit several responses.")
  if (!is.null(model)) check_one_space(parts)
  family <- joint_family(lapply(parts, `[[`, "family"))
  main <- main_part(
    list(parts = lapply(parts, function(x) replace(x, "model", list(x$settings$template))))
  )
  settings <- replace(main$settings, c("family", "sigma.e"), list(family, NULL))
  check_family_settings(settings)
  others <- vapply(parts, function(part) sum(!terms_with(part$latent, "spatial")), 0L)
  before <- ncol(enters) + cumsum(others) - others
  terms.of <- lapply(seq_along(parts), function(at) {
    c(which(enters[at, ]), before[[at]] + seq_len(others[at]))
  })
  own <- function(name, term) {
    has <- vapply(terms.of, function(x) term %in% x, NA)
    Map(function(part, terms) name(part)[[match(term, terms)]], parts[has], terms.of[has])
  }
  fields <- lapply(seq_len(ncol(enters)), function(at) {
    field <- own(function(part) fields_of(part$settings$template), at)[[1]]
    joint <- c("loadings", "responses")
    field$given[joint] <- fields_of(model)[[at]]$given[joint]
    field
  })
  terms <- lapply(seq_len(ncol(enters) + sum(others)), function(at) {
    terms <- own(function(part) part$latent, at)
    if (at > ncol(enters)) {
      return(c(terms[[1]], part = names(terms)))
    }
    term <- shared_term(terms, own(function(part) part$designs, at))
    replace(term, c("number", "label"), field_terms(sum_of(fields))[[at]][c("number", "label")])
  })
  settings["template"] <- list(with_clocks(sum_of(fields), terms))
  settings$subgrid <- main$subgrid
  approximation <- choose_approximation(settings)
  for (at in seq_along(parts)) {
    part <- replace(parts[[at]], c("side", "approximation"), list(at, approximation))
    if (!family$exact && part$family$link == "identity") part$unit <- response_unit(part)
    for (term in which(terms.of[[at]] <= ncol(enters))) {
      part$latent[[term]]$clock <- terms[[terms.of[[at]][term]]]$clock
    }
    parts[[at]] <- part
  }
  terms[seq_along(fields)] <- lapply(seq_along(fields), function(at) {
    response_loadings(terms[[at]], fields[[at]], parts, enters[, at])
  })
  joint <- list(
    terms.of = terms.of, like = lapply(parts, rows_of, 1), latent = terms, entered = enters
  )
  rows <- joint_rows(joint, apart(lapply(parts, rows_of)))
  widths <- vapply(parts, function(part) ncol(part$x), 0L)
  effects <- unlist(
    Map(function(part, name) sprintf("%s:%s", name, colnames(part$x)), parts, names(parts))
  )
  c(joint, rows[c("x", "offset", "loc", "areas", "weights", "designs")], list(
    members = parts, blocks = response_blocks(parts, families), repl = common_replicates(parts),
    y = unlist(lapply(parts, `[[`, "y"), use.names = FALSE), family = family, settings = settings,
    geometry = main$geometry, REML = settings$REML, subgrid = settings$subgrid,
    approximation = approximation, sides = rep(seq_along(parts), widths),
    coefficients = stats::setNames(numeric(length(effects)), effects)
  ))
}

common_replicates <- function(parts) {
  levels <- unique(lapply(parts, function(part) levels(part$repl)))
  if (length(levels) > 1) {
    abort("The responses differ in their replicates. Give each a row in every one.")
  }
  do.call(c, unname(lapply(parts, `[[`, "repl")))
}

# The scale of a predictor's link, on which its terms start.
link_scale <- function(part) {
  if (part$family$link == "identity") {
    sqrt(mean(plain_residuals(part, weighted_rows(part))^2))
  } else {
    1
  }
}

# The `term` of a `field`, with its loadings on those of the `parts` that it `enters`.
response_loadings <- function(term, field, parts, enters) {
  given <- field$given$loadings %||% "full"
  if (sum(enters) > 1) check_free_scale(field$given, given)
  use <- lapply(parts[enters], weighted_rows)
  scales <- pmax(vapply(parts, link_scale, 0), 1e-300)
  term$loadings <- NULL
  with_loadings(term, given, names(use), list(
    residuals = unlist(Map(plain_residuals, parts[enters], use)),
    response = rep(seq_along(use), lengths(use)),
    loc = do.call(
      rbind, Map(function(part, use) part$loc[use, , drop = FALSE], parts[enters], use)
    ),
    scales = unname(scales[enters]) / exp(mean(log(scales)))
  ))
}

# The block of each predictor. That of amounts under the Poisson link has the rows of their
# presences.
response_blocks <- function(parts, families) {
  ends <- cumsum(lengths(lapply(parts, `[[`, "y")))
  blocks <- Map(parts, ends, names(parts), f = function(part, end, name) {
    c(own_block(part), list(prefix = name, rows = seq(to = end, length.out = length(part$y))))
  })
  for (name in names(Filter(is_paired, families))) {
    blocks[[paste0(name, ".2")]]$presences <- blocks[[paste0(name, ".1")]]$rows
  }
  unname(blocks)
}

# The problem of a joint model of responses, for the rows `use` of each of its `members`.
stacked_problem <- function(joint, use = lapply(joint$members, function(part) seq_along(part$y))) {
  parts <- joint$members
  problems <- Map(
    function(part, use, name) in_response(name, fit_problem(part, use)), parts, use, names(parts)
  )
  for (at in which(lengths(lapply(joint$blocks, `[[`, "presences")) > 0)) {
    problems[[at - 1]]["separation"] <- list(paired_separation(problems[at - 1:0], parts[[at - 1]]))
  }
  problem <- joint_problem(joint, problems)
  each <- function(name) lapply(problems, `[[`, name)
  problem$fixed <- unlist(
    unname(Map(function(x, name) by_part(list(c(numeric(), x)), name), each("fixed"), names(parts)))
  )
  noise <- unlist(lapply(Filter(has_free_noise, problems), function(x) x$scales$noise))
  problem$rows$tow <- seq_along(problem$use)
  amounts <- unlist(lapply(joint$blocks, function(block) if (!is.null(block$presences)) block$rows))
  problem$rows$tow[problem$use %in% amounts] <- unlist(lapply(problem$blocks, `[[`, "presences"))
  sd <- exp(mean(log(pmax(vapply(parts, link_scale, 0), 1e-300))))
  with_field_scales(c(problem, list(
    parts = problems, constant = sum(unlist(each("constant"))),
    scales = list(sd = sd, noise = unname(noise))
  )))
}

# A joint model with what `estimate(problem)` finds on the rows in `...`, and with the separation of
# each of its predictors.
estimate_responses <- function(joint, estimate, ...) {
  problem <- stacked_problem(joint, ...)
  found <- estimate(problem)
  joint[names(found)] <- found
  bounded <- function(part, problem) {
    replace(part, "separation", list(bound_effects(from_joint(part, joint), problem)))
  }
  joint$members <- Map(bounded, joint$members, problem$parts)
  joint["separation"] <- list(stacked_separation(joint))
  concerns <- Map(
    function(x, name) sprintf("In `%s`: %s", name, separation_concern(x$separation)), problem$parts,
    names(problem$parts)
  )
  replace(joint, "concerns", list(c(unlist(concerns, use.names = FALSE), joint$concerns)))
}

# The separations of all predictors, as one of their joint model.
stacked_separation <- function(joint) {
  parts <- lapply(joint$members, from_joint, joint)
  side <- joint$sides[!is.na(joint$coefficients)]
  all <- list(projection = diag(length(side)))
  for (at in which(lengths(lapply(parts, `[[`, "separation")) > 0)) {
    own <- at + 0:!is.null(c(joint$blocks, list(NULL))[[at + 1]]$presences)
    found <- if (length(own) == 2) joint_separation(parts[own]) else parts[[at]]$separation
    cells <- lapply(found$cells, function(cell) {
      cell$rows <- joint$blocks[[at]]$rows[cell$rows]
      c(cell, list(family = parts[[at]]$family, values = family_values(parts[[at]])))
    })
    all$direction <- cbind(
      all$direction, diag(length(side))[, side %in% own, drop = FALSE] %*% found$direction
    )
    all$projection[side %in% own, side %in% own] <- found$projection
    all$cells <- c(all$cells, cells)
    for (name in c("where", "centre", "sd")) all[[name]] <- c(all[[name]], found[[name]])
  }
  if (!is.null(all$cells)) all
}

# A predictor with the estimates of its `joint` model.
from_joint <- function(part, joint) {
  block <- joint$blocks[[part$side]]
  terms <- joint$terms.of[[part$side]]
  own <- function(x) {
    names <- without_prefix(as.character(names(x)), block$prefix)
    stats::setNames(x, names)[!is.na(names)]
  }
  at <- joint$sides == part$side
  part$coefficients <- own(joint$coefficients)
  part$vcov <- array(joint$vcov[at, at], rep(sum(at), 2), rep(list(names(part$coefficients)), 2))
  part <- with_family_values(part, own(c(numeric(), joint$family.parameters)))
  for (term in seq_along(terms)) part$latent[[term]]$theta <- joint$latent[[terms[term]]]$theta
  seen <- function(number) {
    field <- fields_of(joint$model)[[number]]
    if (!estimates_loadings(joint$latent[[number]])) {
      return(field)
    }
    sd <- sqrt(sum(field_loadings(joint, number)[block$prefix, ]^2))
    new_matern(replace(field$given, "sigma", max(sd, 1e-300)), field$mesh)
  }
  part["model"] <- list(own_fields(sum_of(lapply(which(joint$entered[part$side, ]), seen)), TRUE))
  index <- own(stats::setNames(seq_along(joint$parameters$kind), names(joint$parameters$estimate)))
  part$parameters <- c(lapply(joint$parameters[c("kind", "bound", "se")], `[`, index), list(
    estimate = own(joint$parameters$estimate), term = match(joint$parameters$term[index], terms, 0),
    vcov = joint$parameters$vcov[index, index, drop = FALSE]
  ))
  rows <- which(joint$mode$use %in% block$rows)
  part$mode <- list(
    eta = joint$mode$eta[rows] * (block$unit %||% 1), use = match(joint$mode$use[rows], block$rows)
  )
  shared <- c("engine", "form", "converged", "evaluations")
  part[c(shared, "rank", "nobs")] <- c(
    joint[shared], sum(!is.na(part$coefficients)), length(weighted_rows(part))
  )
  part
}

# The loadings of a field, in a fit or a joint model that has them, as a lower triangle with no
# negative diagonal.
field_loadings <- function(fit, number, theta = fit$latent[[number]]$theta$loadings) {
  term <- fit$latent[[number]]
  values <- sqrt(mean(fields_of(fit$model)[[number]]$sigma^2)) * loadings_at(term, theta)
  if (any(values[upper.tri(values)] != 0)) values <- t(qr.R(qr(t(values), tol = 0)))
  `rownames<-`(t(t(values) * ifelse(diag(values) < 0, -1, 1)), term$loadings$names)
}

# Evaluates `code`, and names the response in any error.
in_response <- function(name, code) {
  withCallingHandlers(code, fracspde_error = function(e) {
    if (!startsWith(conditionMessage(e), "In the response")) {
      abort("In the response `", name, "`: ", conditionMessage(e), class = class(e)[1])
    }
  })
}

# The fields that one predictor `enters`, as a model of its own.
own_fields <- function(model, enters) {
  strip <- function(field) {
    field$given[c("loadings", "responses")] <- NULL
    field
  }
  sum_of(lapply(fields_of(model)[enters], strip))
}
