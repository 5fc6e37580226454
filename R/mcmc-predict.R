# Predictions and draws that average over draws of the parameters.

# Each draw that is used costs a factorisation.
most_parameter_draws <- 100

# What a fit keeps of its last run. The mesh is in the fit already.
store_run <- function(run) {
  strip <- function(field) {
    field[["mesh"]] <- NULL
    field
  }
  run$table$model <- lapply(fields_of(run$table$model), strip)
  run[c("table", "theta", "orders", "information")]
}

stored_run <- function(fit) {
  if (is.null(fit[["run"]])) abort("This fit was stored without its search. Fit it again.")
  restore <- function(field) {
    field[["mesh"]] <- fit$model$mesh
    field
  }
  run <- fit$run
  run$table$model <- join_fields(lapply(run$table$model, restore))
  run
}

# Up to `count` evenly spaced draws, as a list of vectors of the fixed effects and the parameters.
read_draws <- function(fit, draws, count = most_parameter_draws) {
  names <- make.unique(c(names(stats::na.omit(fit$coefficients)), names(fit$parameters$estimate)))
  if (inherits(draws, "mcmc.list")) draws <- do.call(rbind, lapply(draws, unclass))
  if (!is.matrix(draws) || !is.numeric(draws) || !setequal(colnames(draws), names)) {
    abort("`draws` must come from `rspde.mcmc()` for this fit, and hold ", quoted(names), ".")
  }
  draws <- unclass(draws)[, names, drop = FALSE]
  positive <- fit$rank + which(is_logarithm(fit$parameters$kind))
  if (nrow(draws) == 0 || !all(is.finite(draws)) || any(draws[, positive] <= 0)) {
    abort("`draws` must hold finite values, and positive ones for the positive parameters.")
  }
  count <- min(count, most_parameter_draws, nrow(draws))
  lapply(ceiling(seq_len(count) * nrow(draws) / count), function(at) unname(draws[at, ]))
}

# The fit as it would be if one draw were known to be true.
fit_at_draw <- function(fit, draw) {
  run <- stored_run(fit)
  table <- run$table
  own <- which(table$kind != "effect")
  kind <- table$kind[own]
  values <- stats::setNames(draw[fit$rank + own], table$name[own])
  values[is_logarithm(kind)] <- log(values[is_logarithm(kind)])
  theta <- if (length(own) > 0) solve(table$transform[own, own, drop = FALSE], values)
  fields <- rust("describe", model = model_spec(table$model, run$orders), theta = theta)
  fit$model <- join_fields(Map(fill_field, fields_of(table$model), fields, run$orders))
  fit$coefficients[!is.na(fit$coefficients)] <- draw[seq_len(fit$rank)]
  fit$vcov[] <- 0
  if (any(kind == "sigma.e")) fit$sigma.e <- exp(values[[which(kind == "sigma.e")]])
  if (!is_gaussian(fit$family)) {
    fit$family.parameters <- family_values(fit$family, values, kind)
    fit$mode$value <- NULL
  }
  fit
}

# The `mean` and `variance` of trend plus field over the draws, and the `fit` with the noise and
# the family at their posterior means.
krige_over_draws <- function(fit, rows, variance, draws) {
  draws <- read_draws(fit, draws)
  centre <- krige_rows(fit, rows, FALSE)$mean
  sums <- list(0, 0, 0, 0)
  for (draw in draws) {
    own <- fit_at_draw(fit, draw)
    kriged <- krige_rows(own, rows, variance)
    gap <- kriged$mean - centre
    parts <- list(gap, gap^2 + (kriged$variance %||% 0), own$sigma.e^2, own$family.parameters)
    sums <- Map(function(sum, part) sum + part / length(draws), sums, parts)
  }
  if (is_gaussian(fit$family)) {
    fit$sigma.e <- sqrt(sums[[3]])
  } else {
    fit$family.parameters <- sums[[4]]
  }
  list(mean = centre + sums[[1]], variance = pmax(sums[[2]] - sums[[1]]^2, 0), fit = fit)
}

# `work(fit, count)` for shares of `nsim` simulations, as a list. With `draws`, the shares have
# different parameters. None is larger than `most`.
over_draws <- function(fit, draws, nsim, work, most = nsim) {
  draws <- if (is.null(draws)) list(NULL) else read_draws(fit, draws, nsim)
  counts <- diff(round(seq(0, nsim, length.out = length(draws) + 1)))
  of_draw <- function(draw, count) {
    own <- if (is.null(draw)) fit else fit_at_draw(fit, draw)
    lapply(diff(unique(c(seq(0, count, by = most), count))), work, fit = own)
  }
  do.call(c, Map(of_draw, draws, counts))
}
