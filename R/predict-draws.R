# Predictions and draws that average over draws of the parameters.

# Each draw that is used costs a factorisation.
most_parameter_draws <- 100

# Up to `count` evenly spaced draws, as a list of vectors of the fixed effects and the parameters.
read_draws <- function(fit, draws, count = most_parameter_draws) {
  if (is_response(fit) || is_joint(fit)) fit <- fit$joint
  names <- draw_names(fit)
  if (inherits(draws, "mcmc.list")) draws <- do.call(rbind, lapply(draws, unclass))
  # The standard deviations and correlations of loadings follow from the other columns.
  derived <- if (any(vapply(fit$latent, estimates_loadings, NA))) {
    grep("(^|:)(sd|cor)_", colnames(draws), value = TRUE)
  }
  complete <- setequal(c(colnames(draws), derived), c(names, derived))
  if (!is.matrix(draws) || !is.numeric(draws) || !complete) {
    abort(
      "`draws` must come from `rspde.mcmc()` or `rspde.posterior()` for this fit, and hold ",
      quoted(names), "."
    )
  }
  draws <- unclass(draws)[, names, drop = FALSE]
  check_draw_values(fit, draws)
  count <- min(count, most_parameter_draws, nrow(draws))
  lapply(ceiling(seq_len(count) * nrow(draws) / count), function(at) unname(draws[at, ]))
}

# As read_draws(), for a mixture that needs no effects to be drawn. A posterior has a few nodes for
# that, unless it has been edited.
read_nodes <- function(fit, draws, count = most_parameter_draws) {
  found <- read_draws(fit, draws, count)
  nodes <- attr(draws, "nodes")
  usable <- length(nodes) %in% seq_len(count) && identical(attr(draws, "means"), colMeans(draws))
  if (usable) nodes else found
}

draw_names <- function(fit) {
  make.unique(c(names(stats::na.omit(fit$coefficients)), names(fit$parameters$estimate)))
}

check_draw_values <- function(fit, draws) {
  kinds <- unlist(lapply(parts_of(fit), function(part) part$parameters$kind))
  positive <- fit$rank + which(is_logarithm(kinds))
  if (nrow(draws) == 0 || !all(is.finite(draws)) || any(draws[, positive] <= 0)) {
    abort("`draws` must hold finite values, and positive ones for the positive parameters.")
  }
  bounded <- which(is_correlation(kinds) | is_share(kinds) | kinds == "timescale")
  if (any(abs(draws[, fit$rank + bounded]) > 1)) {
    abort("`draws` must hold correlations between -1 and 1.")
  }
}

# The fit as it would be if one draw were known to be true. A node's effects keep its `vcov`.
fit_at_draw <- function(fit, draw) {
  if (is_joint(fit) || is_response(fit)) {
    joint <- fit_at_draw(fit$joint, draw)
    of_part <- function(x) replace(from_joint(x, joint), "known.effects", joint$known.effects)
    renew <- function(x) {
      if (is.null(x[["parts"]])) {
        return(of_part(x))
      }
      x$parts <- lapply(x$parts, of_part)
      replace(x, "family.parameters", list(x$parts[[2]]$family.parameters))
    }
    if (is_joint(fit)) fit$by.response <- lapply(fit$by.response, renew) else fit <- renew(fit)
    return(replace(fit, "joint", list(joint)))
  }
  if (!is.null(fit[["parts"]])) {
    return(delta_at_draw(fit, draw))
  }
  run <- stored_run(fit)
  table <- run$table
  hyper <- which(table$kind != "effect")
  values <- replace(run$theta, hyper, to_link(draw[fit$rank + hyper], table$kind[hyper]))
  run$theta <- table_theta(values, table, fit$latent)
  run$fields <- describe_fields(table, run$orders, run$theta)
  fit <- with_parameters(fit, run, run$problem$fixed %||% fixed_values(fit$settings))
  fit$coefficients[!is.na(fit$coefficients)] <- draw[seq_len(fit$rank)]
  with_drawn_vcov(fit, draw)
}

with_drawn_vcov <- function(fit, draw) {
  kept <- !is.na(fit$coefficients)
  fit$known.effects <- is.null(attr(draw, "vcov"))
  if (!fit$known.effects) fit$vcov[kept, kept] <- attr(draw, "vcov")
  replace(fit, "is.draw", TRUE)
}

# The same for a `fit` that may be a `part` of the `whole` that was drawn.
part_at_draw <- function(fit, draw, whole, part) {
  drawn <- fit_at_draw(whole, draw)
  if (is.null(fit[["parts"]])) fit_part(drawn, part) else drawn
}

delta_at_draw <- function(fit, draw) {
  sizes <- vapply(fit$parts, function(part) c(part$rank, length(part$parameters$kind)), c(0, 0))
  side <- rep(c(1, 2, 1, 2), t(sizes))
  fit$parts <- lapply(1:2, function(at) {
    effects <- which(side[seq_len(sum(sizes[1, ]))] == at)
    vcov <- attr(draw, "vcov")[effects, effects, drop = FALSE]
    fit_at_draw(fit$parts[[at]], structure(draw[side == at], vcov = vcov))
  })
  fit$family.parameters <- fit$parts[[2]]$family.parameters
  if (!is.null(fit[["joint"]])) {
    fit$joint <- with_drawn_vcov(joint_fit(fit$parts, fit$vcov), draw)
  }
  fit
}

# As krige_link(), over any `draws`, and with the `fit`. That has the variance of the noise, or the
# parameters of the family, at their posterior means. It may be the `part` of a `whole` delta model.
krige_over_draws <- function(fit, rows, variance, draws, what = "whole", whole = fit, part = NULL) {
  if (is.null(draws)) {
    return(c(krige_link(fit, rows, variance, what), list(fit = fit)))
  }
  draws <- read_nodes(whole, draws)
  offset <- if (is.null(fit[["parts"]])) rows$offset else 0
  rows$offset <- replace(rows$offset, offset != 0, 0)
  centre <- krige_link(fit, rows, FALSE, what)$mean
  power <- 1 + (names(family_values(fit)) == "sigma.e")
  sums <- list(0, 0, 0)
  for (draw in draws) {
    drawn <- part_at_draw(fit, draw, whole, part)
    kriged <- krige_link(drawn, rows, variance, what)
    gap <- replace(kriged$mean - centre, is.infinite(centre), 0)
    moments <- list(gap, gap^2 + (kriged$variance %||% 0), family_values(drawn)^power)
    sums <- Map(function(sum, moment) sum + moment / length(draws), sums, moments)
  }
  mean <- offset + centre + sums[[1]]
  list(
    mean = mean, centre = mean, variance = pmax(sums[[2]] - sums[[1]]^2, 0),
    fit = with_family_values(fit, sums[[3]]^(1 / power))
  )
}

# `work(fit, count)` for batches of `nsim` simulations, as a list. With `draws`, the batches have
# different parameters, which `read()` gives. None is larger than `most`.
over_draws <- function(fit, draws, nsim, work, most = nsim, read = read_draws) {
  draws <- if (is.null(draws)) list(NULL) else read(fit, draws, nsim)
  counts <- diff(round(seq(0, nsim, length.out = length(draws) + 1)))
  of_draw <- function(draw, count) {
    drawn <- if (is.null(draw)) fit else fit_at_draw(fit, draw)
    lapply(diff(unique(c(seq(0, count, by = most), count))), work, fit = drawn)
  }
  do.call(c, Map(of_draw, draws, counts))
}
