#' The posterior of the parameters, without a chain
#'
#' Integrates over the parameters under the priors of [rspde.mcmc()], in a few hundred evaluations
#' of the likelihood. It finds the mode under those priors, and then takes rounds of evenly spread
#' points from a Student distribution, whose shape adapts to their importance weights. It stops when
#' they are worth 300 independent draws.
#'
#' The fixed effects are integrated out at each point: exactly for Gaussian data, and otherwise as
#' normal given the other parameters. If the weights stay uneven, or a posterior is flat or has two
#' peaks, a warning says to use [rspde.mcmc()]. A peak far from the mode cannot be seen.
#'
#' `loo::loo()` and `loo::waic()` take each row's density given the other rows, at 100 draws. The
#' fields are integrated out of it, so the weights are stable. They take no pattern, and no delta
#' model that [rspde.cv()] cannot leave one row out of.
#'
#' @inheritParams rspde.mcmc
#' @param x,object The result of `rspde.posterior()`.
#' @param ... For `plot()`, further arguments to [plot.default()].
#' @return A matrix of 4000 draws, resampled from the points, with a column for each fixed effect
#'   and each estimated parameter. Its `summary()` is a data frame of their means, standard
#'   deviations and quantiles, and `plot()` draws their densities. Pass it to
#'   [predict()][predict.fracspde_fit], [simulate()][simulate.fracspde_fit], [rspde.total()] or
#'   [rspde.derive()] as `draws`; each of up to 100 draws then costs a factorisation.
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
  found <- distribute(arguments, weigh_points)
  # Independent models are paired at random.
  shuffled <- function(model, found, order) model$split(found$draws[, order, drop = FALSE])
  draws <- named_draws(fit, do.call(c, Map(shuffled, models, found, orders)))
  for (concern in unlist(Map(importance_concerns, models, found))) warn(concern)
  structure(draws,
    evaluations = sum(vapply(found, `[[`, 0, "evaluations")), prior = prior, fit = fit,
    class = c("fracspde_posterior", class(draws))
  )
}

resampled_draws <- 4000

# The core's importance sample, round the mode under the priors of a chain's `arguments`.
weigh_points <- function(arguments) {
  search <- arguments[setdiff(names(arguments), c("covariance", "seed"))]
  mode <- if (length(arguments$theta) > 0) {
    or_null(do.call(rust, c("fit", search, stage = "rough", tolerance = 0.05, maxit = 30)))
  }
  if (!is.null(mode)) {
    start <- c("theta", "eta", "working")
    arguments[start] <- lapply(start, function(name) mode[[name]])
    # A parameter that is flat starts about as wide as at the fit.
    ridge <- diag(pmin(0.25 / diag(arguments$covariance), 0.25), length(mode$theta))
    arguments$covariance <- inverse_information(mode$information + ridge)
  }
  do.call(rust, c("importance", arguments, kept = resampled_draws))
}

# Fewer effective points than this do not give the tails.
least_effective <- 150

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
  odd <- Filter(
    function(at) is_shapeless(found$draws[at, ], c(table$lower[at], table$upper[at])), hyper
  )
  reasons <- c(
    if (length(hyper) > 0 && found$effective < least_effective) {
      sprintf("its %d points are worth only %.0f draws", found$evaluations, found$effective)
    },
    if (found$failed > 0.05 * found$evaluations) {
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
    # The draws repeat some hundreds of points.
    found <- stats::density(values, adjust = 1.7, from = ends[1], to = ends[2])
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
