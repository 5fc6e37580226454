#' The posterior of the parameters, without a chain
#'
#' Integrates over the parameters under the priors of [rspde.mcmc()], usually in 30 to 300
#' evaluations of the likelihood. It finds the mode under those priors, and interpolates the
#' log-posterior by kriging. Each round adds the points where that is least sure and the posterior
#' has mass. It stops when a round changes the posterior in total variation by less than 0.01 times
#' the root of the number of parameters. The points run on the [future::plan()], with the same
#' results on any plan.
#'
#' The fixed effects are integrated out at each point: exactly for Gaussian data, and otherwise as
#' normal given the other parameters. If the rounds do not settle, or a posterior is flat or has two
#' peaks, a warning says to use [rspde.mcmc()]. A peak far from the mode cannot be seen.
#'
#' `loo::loo()` and `loo::waic()` take each row's density given the other rows, at 100 draws. The
#' fields are integrated out of it, so the weights are stable. They take no pattern, and no delta
#' model that [rspde.cv()] cannot leave one row out of.
#'
#' @inheritParams rspde.mcmc
#' @param x,object The result of `rspde.posterior()`.
#' @param ... For `plot()`, further arguments to [plot.default()].
#' @return A matrix of 4000 draws, with a column for each fixed effect and each estimated parameter.
#'   Its `summary()` is a data frame of their means, standard deviations and quantiles, and `plot()`
#'   draws their densities. Pass it to [predict()][predict.fracspde_fit],
#'   [simulate()][simulate.fracspde_fit], [rspde.total()] or [rspde.derive()] as `draws`.
#'   Predictions and totals then mix 6 draws that stand for all, or up to 32 for a wide posterior,
#'   with the fixed effects integrated out at each. `simulate()` takes up to 100 draws, and so does
#'   any verb if it is given the plain matrix, `posterior[, ]`. Each costs a factorisation.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' posterior <- rspde.posterior(fit, seed = 1)
#' summary(posterior)
#' predict(fit, data.frame(year = 1975), interval = "confidence", draws = posterior)
#' @export
rspde.posterior <- function(fit, seed = NULL) {
  fit <- current_fit(fit, all = TRUE)
  models <- chain_models(fit)
  if (fit$rank + length(fit$parameters$estimate) == 0) abort("`fit` has no parameter to draw.")
  prior <- proper_prior(fit$settings$prior, models)
  with_seed(seed, {
    arguments <- lapply(models, function(model) {
      c(chain_arguments(model, prior), seed = core_seed())
    })
    orders <- lapply(models, function(model) sample.int(resampled_draws))
  })
  count <- node_count(arguments)
  found <- lapply(arguments, integrate_model, count)
  named <- function(name, columns) {
    split <- function(model, found, at) model$split(found[[name]][, at, drop = FALSE])
    named_draws(fit, do.call(c, Map(split, models, found, columns)))
  }
  # Independent models are paired at random.
  draws <- named("draws", orders)
  for (concern in unlist(Map(importance_concerns, models, found))) warn(concern)
  widths <- vapply(found, function(x) ncol(x$nodes) / count, 0)
  structure(draws,
    evaluations = sum(vapply(found, `[[`, 0, "evaluations")), prior = prior, fit = fit,
    nodes = lapply(seq_len(count), posterior_node, widths, named, draw_names(fit)),
    means = colMeans(draws), class = c("fracspde_posterior", class(draws))
  )
}

resampled_draws <- 4000

# A wide posterior needs more nodes, and has few data to make them slow.
node_count <- function(arguments) {
  variances <- function(x) replace(diag(x$covariance), x$model$coefficients, 0)
  min(max(round(32 * sqrt(max(0, unlist(lapply(arguments, variances))))), 6), 32)
}

# One node of the core's, as a draw with the effects at their mean, and with their `vcov`. Each
# model has `widths` columns for it, and `named()` gives chosen columns on the user's scales.
posterior_node <- function(node, widths, named, names) {
  owner <- rep(seq_along(widths), widths - 1)
  columns <- lapply(seq_along(widths), function(at) {
    (node - 1) * widths[at] + 1 + c(0, cumsum(owner == at) * (owner == at))
  })
  values <- unname(named("nodes", columns)[, names, drop = FALSE])
  root <- t(values[-1, seq_along(owner), drop = FALSE]) - values[1, seq_along(owner)]
  structure(values[1, ], vcov = tcrossprod(root))
}

# The change in total variation at which the rounds on `size` parameters end, and their most points.
settled_change <- function(size) 0.01 * sqrt(size)
most_points <- function(size) min(150 * (size + 1), 3000)

# The core's last round for one model, with its number of `evaluations` and of those that `failed`,
# and whether it has `settled`.
integrate_model <- function(arguments, nodes) {
  shared <- arguments[c("model", "theta", "eta", "working", "restricted")]
  shared$posterior <- c(arguments[c("covariance", "parameters")], list(
    mode = arguments$theta, effects = arguments$model$coefficients, exact = arguments$restricted
  ))
  found <- list(points = matrix(rust("first_point", posterior = shared$posterior), ncol = 1))
  size <- nrow(found$points)
  points <- summaries <- NULL
  while (is.null(found$draws)) {
    earlier <- ncol(points) %||% 0
    shares <- lapply(share_out(ncol(found$points)), function(at) {
      list(points = found$points[, at, drop = FALSE])
    })
    summaries <- do.call(cbind, c(list(summaries), rust_shares("summaries", shares, shared)))
    points <- do.call(cbind, without_null(list(points, found$points)))
    last <- size == 0 || ncol(points) >= most_points(size)
    found <- rust("round",
      posterior = shared$posterior, shape = found$shape, points = points, summaries = summaries,
      earlier = earlier, seed = arguments$seed, more = max(4 * size + 4, ncol(points) %/% 4),
      tolerance = if (last) 2 else settled_change(size) * (earlier > 1), draws = resampled_draws,
      nodes = nodes
    )
  }
  settled <- found$change <= 3 * settled_change(max(size, 1)) && found$effective >= least_effective
  c(found, evaluations = ncol(points), failed = sum(is.na(summaries[1, ])), settled = settled)
}

# Fewer effective draws than this do not give the tails.
least_effective <- 600

# Whether some draws are flat or have two peaks. The kurtosis of a uniform distribution is 1.8, and
# that of two sharp peaks is one more than their squared skewness. A flat one may end at its
# `bounds`.
is_shapeless <- function(x, bounds) {
  z <- (x - mean(x)) / stats::sd(x)
  near <- mean(pmin(x - bounds[1], bounds[2] - x) < 0.25)
  isTRUE(mean(z^4) < max(2.1, 1.4 * (mean(z^3)^2 + 1)) || near > 0.02)
}

importance_concerns <- function(model, found) {
  table <- model$run$table
  hyper <- which(table$kind != "effect")
  # The bounds of `nu` belong to its prior.
  bounds <- function(at) c(table$lower[at], table$upper[at]) + c(-1, 1) * (table$kind[at] == "nu")
  odd <- Filter(function(at) is_shapeless(found$draws[at, ], bounds(at)), hyper)
  reasons <- c(
    if (!found$settled) sprintf("%d points have not settled its shape", found$evaluations),
    if (found$failed > 2 + 0.05 * found$evaluations) {
      sprintf("the likelihood failed at %d of its %d points", found$failed, found$evaluations)
    },
    if (length(odd) > 0) paste("it is flat or has two peaks in", quoted(table$name[odd]))
  )
  if (length(reasons) > 0) {
    paste0(
      "The posterior is not reliable: ", paste(reasons, collapse = ", and "),
      ". Use `rspde.mcmc()`, or give firmer priors."
    )
  }
}

#' @rdname rspde.posterior
#' @export
summary.fracspde_posterior <- function(object, ...) {
  of_draws <- function(x) {
    limits <- stats::quantile(x, c(0.025, 0.5, 0.975), names = FALSE)
    c(mean = mean(x), sd = stats::sd(x), stats::setNames(limits, c("2.5 %", "50 %", "97.5 %")))
  }
  as.data.frame(t(apply(unclass(object), 2, of_draws)))
}

#' @rdname rspde.posterior
#' @export
print.fracspde_posterior <- function(x, ...) {
  cat("Posterior from", attr(x, "evaluations"), "evaluations of the likelihood\n")
  print(attr(x, "prior"))
  print_numbers(as.matrix(summary(x)), 3)
  invisible(x)
}

#' @rdname rspde.posterior
#' @export
plot.fracspde_posterior <- function(x, ...) {
  of_column <- function(name) {
    values <- unclass(x)[, name]
    ends <- stats::quantile(values, c(0.001, 0.999))
    found <- stats::density(values, adjust = 1.3, from = ends[1], to = ends[2])
    new_panel(name, "", "density", lines = data.frame(found[c("x", "y")], label = ""), base = 0)
  }
  for (page in split(colnames(x), (seq_len(ncol(x)) - 1) %/% 12)) {
    draw_panels(lapply(page, of_column), ...)
  }
  invisible(x)
}

#' @exportS3Method posterior::as_draws
as_draws.fracspde_posterior <- function(x, ...) {
  posterior::as_draws_matrix(matrix(x, nrow(x), dimnames = dimnames(x)))
}

# A row for each of some draws, with the log score of each row of the data given the others.
pointwise_scores <- function(posterior) {
  fit <- attr(posterior, "fit")
  if (is_process(fit)) abort("A pattern has no rows to leave out. Use `rspde.cv()`.")
  of_view <- function(view) {
    held <- loo_predictions(view$fit)
    if (anyNA(held$mean)) abort("Some row alone decides a fixed effect. Use `rspde.cv()`.")
    family_kind(view$fit$family)$score(view$fit, held, 0.95)$LS
  }
  of_draw <- function(draw) unlist(lapply(views_of(fit_at_draw(fit, draw), NULL), of_view))
  unname(do.call(rbind, lapply(read_draws(fit, posterior), of_draw)))
}

#' @exportS3Method loo::loo
loo.fracspde_posterior <- function(x, ...) {
  scores <- pointwise_scores(x)
  loo::loo(scores, r_eff = rep(1, ncol(scores)), ...)
}

#' @exportS3Method loo::waic
waic.fracspde_posterior <- function(x, ...) loo::waic(pointwise_scores(x), ...)
