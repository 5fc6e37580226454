#' Draw from the posterior of the parameters
#'
#' Samples the parameters with the field integrated out: exactly for Gaussian data, with the fixed
#' effects and the common scale of all variances, and otherwise by the fit's
#' [approximation][fracspde_approximations]. Each iteration costs one evaluation of the likelihood.
#' Proposals mix independent draws from a Student distribution with a random walk; both start from
#' the curvature at the mode and are tuned in the warm-up. Chains run on the [future::plan()], with
#' the same results on any plan. Fits in tiles are refused.
#'
#' @section Priors:
#' The priors are those of the fit. Where it has none, a flat one would leave the posterior
#' improper, so weak ones stand in, with a message: the range is below a hundredth of the data's
#' extent with probability 0.05; `sigma`, `sigma.e` and the effects of groupings and smooths exceed
#' five times the standard deviation of the residuals (five, on the scale of a link) with
#' probability 0.05; and `log(nu)` is standard normal. All other
#' parameters but loadings, whose steps from their start are normal with a standard deviation of
#' three times their common scale, are flat within the fit's bounds, the positive ones on the log
#' scale.
#'
#' @param fit A fit from [rspde.fit()].
#' @param iter The number of draws that each chain keeps, 20 or more.
#' @param chains The number of chains.
#' @param warmup The number of iterations that each chain makes first, and drops.
#' @param seed `NULL` to use R's random stream, or a whole number.
#' @param x Draws from `rspde.mcmc()`.
#' @param ... Not used.
#' @return A [coda::mcmc.list()] with a column for each fixed effect and each estimated parameter.
#'   Its attribute `"diagnostics"` has their means, standard deviations and quantiles, the
#'   rank-normalised split `Rhat`, and the effective sample size `ESS`. An `Rhat` above 1.05 or an
#'   `ESS` below 100 gives a warning. Pass the draws to [predict()][predict.fracspde_fit],
#'   [simulate()][simulate.fracspde_fit] or [rspde.total()] as `draws`.
#' @examplesIf requireNamespace("coda", quietly = TRUE)
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' prior <- rspde.prior(range = c(2, 0.05), sigma = c(400, 0.05), sigma.e = c(400, 0.05))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5), prior = prior)
#' draws <- rspde.mcmc(fit, iter = 500, chains = 2, seed = 1)
#' draws
#' predict(fit, data.frame(year = 1975), interval = "confidence", draws = draws)
#' @export
rspde.mcmc <- function(fit, iter = 1000, chains = 4, warmup = max(iter %/% 2, 100), seed = NULL) {
  fit <- current_fit(fit, all = TRUE)
  chains <- check_count(chains, "chains", max = 1000)
  width <- fit$rank + length(fit$parameters$estimate)
  iter <- check_draw_count(iter, "iter", chains * width, min = 20)
  warmup <- check_draw_count(warmup, "warmup", width, min = 0)
  check_installed("coda", "for `rspde.mcmc()`")
  models <- chain_models(fit)
  if (width == 0) abort("`fit` has no parameter to draw.")
  prior <- proper_prior(fit$settings$prior, models)
  seeds <- with_seed(seed, lapply(models, function(model) core_seed()))
  of_model <- function(model, seed) {
    arguments <- c(chain_arguments(model, prior), list(warmup = warmup, kept = iter, seed = seed))
    distribute(seq_len(chains), run_chain, arguments = arguments)
  }
  found <- Map(of_model, models, seeds)
  as_chain <- function(number) {
    raw <- do.call(c, Map(function(model, found) model$split(found[[number]]$draws), models, found))
    coda::mcmc(named_draws(fit, raw), warmup + 1)
  }
  draws <- coda::mcmc.list(lapply(seq_len(chains), as_chain))
  found <- do.call(c, found)
  rate <- function(name) sum(vapply(found, `[[`, 0, name)) / (iter * length(found))
  diagnostics <- mcmc_diagnostics(draws)
  for (concern in mcmc_concerns(diagnostics, rate("failed"))) warn(concern)
  structure(draws,
    diagnostics = diagnostics, acceptance = rate("accepted"), prior = prior,
    class = c("fracspde_mcmc", class(draws))
  )
}

run_chain <- function(number, arguments) do.call(rust, c("chain", number = number, arguments))

# The independent latent models of a fit. Each has its `run` and its `problem`, and a function that
# will `split` the core's draws into the natural ones of each of the `fits` that it holds.
chain_models <- function(fit) {
  fits <- if (is_joint(fit)) {
    list(c(fit$joint, list(members = predictors_of(fit$by.response))))
  } else {
    parts_of(fit)
  }
  problems <- lapply(fits, if (is_joint(fit)) stacked_problem else fit_problem)
  for (problem in c(problems, problems[[1]]$parts)) {
    if (!is.null(problem$separation)) {
      abort(
        "With separation, the posterior of ", quoted(problem$separation$effects), " is improper. ",
        "Merge or drop those levels."
      )
    }
  }
  runs <- lapply(fits, stored_run)
  natural <- function(draws, at) natural_draws(draws, fits[[at]], runs[[at]]$table, problems[[at]])
  if (is_joint(fit) || is.null(fit[["joint"]])) {
    return(lapply(seq_along(fits), function(at) {
      list(run = runs[[at]], problem = problems[[at]], split = function(draws) {
        list(natural(draws, at))
      })
    }))
  }
  side <- rep(1:2, lengths(lapply(runs, `[[`, "theta")))
  problem <- c(joint_problem(fit$joint, problems), list(parts = problems))
  run <- if (is.null(fit$joint[["run"]])) {
    joint_run(runs, fit$joint$order)
  } else {
    stored_run(fit$joint)
  }
  run$information <- run$information %||% block_diagonal(lapply(runs, `[[`, "information"))
  split <- function(draws) lapply(1:2, function(at) natural(draws[side == at, , drop = FALSE], at))
  list(list(run = run, problem = problem, split = split))
}

# The fit's prior, with a weak one for each parameter of some `models` that it leaves out.
proper_prior <- function(prior, models) {
  problems <- do.call(
    c, lapply(models, function(model) c(list(model$problem), model$problem$parts))
  )
  scale <- function(name) max(0, unlist(lapply(problems, function(problem) problem$scales[[name]])))
  least <- min(1, unlist(lapply(problems, function(problem) lapply(problem$terms, `[[`, "size"))))
  weak <- list(
    range = c(scale("diameter") / 100, 0.05), sigma = c(5 * scale("sd") / least, 0.05),
    nu = c(1, 1),
    sigma.e = c(5 * scale("noise"), 0.05), random = c(5 * scale("sd"), 0.05)
  )
  kinds <- unlist(lapply(models, function(model) prior_kinds(model$run$table)))
  weak <- weak[setdiff(intersect(names(weak), kinds), names(prior$given))]
  if (length(weak) > 0) {
    inform(
      "Using weak priors where the fit has none: ", format(do.call(rspde.prior, weak)),
      ". Choose your own with `rspde.fit(prior = )`."
    )
  }
  do.call(rspde.prior, c(list(), prior$given, weak))
}

chain_arguments <- function(model, prior) {
  run <- model$run
  table <- run$table
  prior$given <- prior$given[names(prior$given) %in% prior_kinds(table)]
  parameters <- parameter_spec(table, prior)
  steps <- lapply(which(table$kind == "loading"), function(at) list(at = at, mean = 0, sd = 3))
  parameters$priors <- c(parameters$priors, steps)
  # Where the fit is flat or at a bound, the first proposals are about one unit wide.
  ridge <- diag(0.5 * (table$kind != "effect"), length(run$theta))
  at_posterior_mode(list(
    model = run_model(run, model$problem), eta = run$eta, working = run$working,
    theta = ifelse(has_vanished(table, run$theta), table$start - 2, run$theta) + 0,
    restricted = family_kind(model$problem$family)$exact, parameters = parameters,
    covariance = inverse_information(run$information + ridge)
  ))
}

# A chain's `arguments` at the mode under their priors.
at_posterior_mode <- function(arguments) {
  search <- arguments[names(arguments) != "covariance"]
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
  arguments
}

# A row for each of the core's draws, on the natural scale and under the user's names. The
# standard deviations and the correlations of any loadings follow.
natural_draws <- function(draws, fit, table, problem) {
  hyper <- which(table$kind != "effect")
  theta <- draws[seq_along(table$kind), , drop = FALSE]
  values <- matrix(apply(theta, 2, link_values, table, problem$terms), nrow(theta), ncol(theta))
  effects <- draws[length(hyper) + seq_along(problem$kept), , drop = FALSE]
  values <- from_link(values[hyper, , drop = FALSE], table$kind[hyper])
  values <- t(rbind(problem$transform %*% (problem$base + effects), values))
  colnames(values) <- make.unique(c(problem$effects[problem$kept], table$name[hyper]))
  of_field <- function(number) {
    term <- fit$latent[[number]]
    at <- table$places[[number]]
    found <- apply(theta, 2, simplify = FALSE, function(theta) {
      loadings <- exp(theta[at$amplitude]) * loadings_at(term, theta[at$loadings])
      links <- loading_links(`rownames<-`(loadings, term$loadings$names), term$loadings$given)
      from_link(
        c(links), attr(links, "kind")
      )[seq_along(links) <= nrow(loadings) | ncol(loadings) > 1]
    })
    found <- do.call(rbind, found)
    `colnames<-`(found, field_label(colnames(found), number, length(fields_of(fit$model))))
  }
  do.call(
    cbind, c(list(values), lapply(which(vapply(fit$latent, estimates_loadings, NA)), of_field))
  )
}

# The draws of a fit from those of its one or two `parts`, with all fixed effects first.
named_draws <- function(fit, parts) {
  if (length(parts) == 1) {
    return(parts[[1]])
  }
  all <- t(by_part(lapply(parts, t)))
  all[, union(draw_names(fit), colnames(all)), drop = FALSE]
}

mcmc_diagnostics <- function(draws) {
  of_parameter <- function(name) {
    values <- vapply(draws, function(chain) as.numeric(chain[, name]), numeric(coda::niter(draws)))
    scores <- normal_scores(values)
    folded <- normal_scores(abs(values - stats::median(values)))
    c(
      mean = mean(values), sd = stats::sd(values), stats::quantile(values, c(0.025, 0.5, 0.975)),
      Rhat = max(split_rhat(scores), split_rhat(folded)), ESS = sum(coda::effectiveSize(scores))
    )
  }
  as.data.frame(t(vapply(coda::varnames(draws), of_parameter, numeric(7))))
}

normal_scores <- function(x) matrix(stats::qnorm((rank(x) - 3 / 8) / (length(x) + 1 / 4)), nrow(x))

# Split R-hat: the spread of all draws relative to that within each half of a chain.
split_rhat <- function(x) {
  half <- nrow(x) %/% 2
  halves <- matrix(x[seq_len(2 * half), ], half)
  within <- mean(apply(halves, 2, stats::var))
  if (within == 0) Inf else sqrt(1 - 1 / half + stats::var(colMeans(halves)) / within)
}

mcmc_concerns <- function(diagnostics, failed) {
  poor <- diagnostics$Rhat > 1.05 | diagnostics$ESS < 100
  c(
    if (any(poor)) {
      sprintf(
        "The chains have not mixed for %s: R-hat is up to %.2f, and ESS down to %.0f. %s",
        quoted(rownames(diagnostics)[poor]), max(diagnostics$Rhat), min(diagnostics$ESS),
        "Raise `iter`, or give firmer priors."
      )
    },
    if (failed > 0.01) {
      sprintf(
        "The likelihood could not be computed at %.0f%% of the proposals, so the draws miss %s",
        100 * failed, "that part of the posterior. Give `range` and `sigma` firmer priors."
      )
    }
  )
}

#' @rdname rspde.mcmc
#' @export
print.fracspde_mcmc <- function(x, ...) {
  check_installed("coda", "to print draws")
  cat(length(x), if (length(x) == 1) "chain of" else "chains of", nrow(x[[1]]), "draws\n")
  if (!is.null(attr(x, "prior"))) print(attr(x, "prior"))
  print_numbers(as.matrix(attr(x, "diagnostics") %||% mcmc_diagnostics(x)), 3)
  invisible(x)
}
