# Predictions and draws that average over draws of the parameters.

# Each draw that is used costs a factorisation.
most_parameter_draws <- 100

# Up to `count` evenly spaced draws, as a list of vectors of the fixed effects and the parameters.
read_draws <- function(fit, draws, count = most_parameter_draws) {
  check_takes_draws(fit)
  names <- make.unique(c(names(stats::na.omit(fit$coefficients)), names(fit$parameters$estimate)))
  if (inherits(draws, "mcmc.list")) draws <- do.call(rbind, lapply(draws, unclass))
  if (!is.matrix(draws) || !is.numeric(draws) || !setequal(colnames(draws), names)) {
    abort("`draws` must come from `rspde.mcmc()` for this fit, and hold ", quoted(names), ".")
  }
  draws <- unclass(draws)[, names, drop = FALSE]
  check_draw_values(fit, draws)
  count <- min(count, most_parameter_draws, nrow(draws))
  lapply(ceiling(seq_len(count) * nrow(draws) / count), function(at) unname(draws[at, ]))
}

check_takes_draws <- function(fit) {
  if (!is.null(fit[["parts"]] %||% fit$family$role)) {
    abort("A delta model takes no `draws`. Leave them out.")
  }
}

check_draw_values <- function(fit, draws) {
  positive <- fit$rank + which(is_logarithm(fit$parameters$kind))
  if (nrow(draws) == 0 || !all(is.finite(draws)) || any(draws[, positive] <= 0)) {
    abort("`draws` must hold finite values, and positive ones for the positive parameters.")
  }
  bounded <- which(is_correlation(fit$parameters$kind) | fit$parameters$kind == "timescale")
  if (any(abs(draws[, fit$rank + bounded]) > 1)) {
    abort("`draws` must hold correlations between -1 and 1.")
  }
}

# The fit as it would be if one draw were known to be true.
fit_at_draw <- function(fit, draw) {
  run <- stored_run(fit)
  table <- run$table
  hyper <- which(table$kind != "effect")
  values <- replace(run$theta, hyper, to_link(draw[fit$rank + hyper], table$kind[hyper]))
  run$theta <- table_theta(values, table, fit$latent)
  run$fields <- describe_fields(table, run$orders, run$theta)
  fit <- with_parameters(fit, run, fixed_values(fit$settings))
  fit$coefficients[!is.na(fit$coefficients)] <- draw[seq_len(fit$rank)]
  fit$known.effects <- TRUE
  replace(fit, "is.draw", TRUE)
}

# As krige_link(), over any `draws`, and with the `fit`. That has the variance of the noise, or the
# parameters of the family, at their posterior means.
krige_over_draws <- function(fit, rows, variance, draws, what = "whole") {
  if (is.null(draws)) {
    return(c(krige_link(fit, rows, variance, what), list(fit = fit)))
  }
  draws <- read_draws(fit, draws)
  offset <- rows$offset
  rows$offset[] <- 0
  centre <- krige_rows(fit, rows, FALSE)$mean
  power <- if (family_kind(fit$family)$exact) 2 else 1
  sums <- list(0, 0, 0)
  for (draw in draws) {
    drawn <- fit_at_draw(fit, draw)
    kriged <- krige_rows(drawn, rows, variance)
    gap <- kriged$mean - centre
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
# different parameters. None is larger than `most`.
over_draws <- function(fit, draws, nsim, work, most = nsim) {
  draws <- if (is.null(draws)) list(NULL) else read_draws(fit, draws, nsim)
  counts <- diff(round(seq(0, nsim, length.out = length(draws) + 1)))
  of_draw <- function(draw, count) {
    drawn <- if (is.null(draw)) fit else fit_at_draw(fit, draw)
    lapply(diff(unique(c(seq(0, count, by = most), count))), work, fit = drawn)
  }
  do.call(c, Map(of_draw, draws, counts))
}
