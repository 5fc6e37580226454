#' Simulate from a fit
#'
#' For data that are not Gaussian, conditional draws of the field are normal, with the covariance of
#' the fit's [approximation][fracspde_approximations]. Under Laplace's, their centre is moved from
#' the mode towards the posterior mean, by the first-order effect of the likelihood's skewness.
#' Binomial responses come as proportions, and ordinal ones as factors.
#'
#' @inheritParams predict.fracspde_fit
#' @inheritParams simulate.fracspde_model
#' @param conditional `TRUE` to draw all terms and the fixed effects given the data; `FALSE` for
#'   new fields and new effects of the groups, around the estimated trend and smooths.
#' @param type `"response"` for new observations, or `"link"` for trend plus field without noise.
#' @param loc The coordinates of `newdata`, as for [predict()][predict.fracspde_fit].
#' @param weights The weights of the new observations, as for [predict()][predict.fracspde_fit].
#' @param draws `NULL` to hold the parameters at their estimates, or draws from [rspde.posterior()]
#'   or [rspde.mcmc()], of which up to 100 share the simulations between them.
#' @return As [simulate()] for `lm`: a data frame with the columns `sim_1`, `sim_2` and so on, and
#'   the attribute `seed`.
#' @seealso [fracspde_packages] for residuals from simulations, with DHARMa.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' matplot(d$year, simulate(fit, nsim = 5, seed = 1, type = "link"), type = "l")
#' @export
simulate.fracspde_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, conditional = TRUE,
                                  type = c("response", "link"), loc = NULL, weights = NULL,
                                  draws = NULL, ..., re.form = NULL, part = NULL) {
  check_dots_empty(...)
  object <- current_fit(object, "object", all = TRUE)
  conditional <- check_flag(conditional, "conditional")
  type <- check_choice(type, c("response", "link"), "type")
  views <- views_of(object, part)
  of_view <- function(view) {
    at <- if (is_grid(newdata)) grid_targets(view$fit, newdata, loc) else list(newdata, loc)
    rows <- target_rows(view$fit, at[[1]], at[[2]], own_groupings(view$fit, object, re.form))
    list(
      rows = rows,
      weights = observation_weights(view$fit, weights, rows, at[[1]], type == "response")
    )
  }
  targets <- lapply(views, of_view)
  rows <- lapply(targets, `[[`, "rows")
  # Each column of the data frame has a name and a header too.
  nsim <- check_draw_count(nsim, "nsim", sum(vapply(rows, function(x) nrow(x$x) + 16, 0)))
  work <- function(fit, count) {
    views <- views_of(fit, part)
    respond <- function(view, at, eta) {
      if (type == "link") view_link(view, eta) else view_responses(view, at$rows, eta, at$weights)
    }
    Map(respond, views, targets, draw_views(views, rows, count, conditional))
  }
  state <- seed_attribute(seed)
  batches <- with_seed(seed, over_draws(object, draws, nsim, work))
  shape <- function(view, rows, at) {
    values <- do.call(cbind, lapply(batches, `[[`, at))
    dimnames(values) <- list(rows$names, paste0("sim_", seq_len(nsim)))
    if (is.null(newdata) && is.null(loc)) values <- stats::napredict(view$fit$na.action, values)
    values <- structure(as.data.frame(values), seed = state)
    if (is_grid(newdata)) {
      layers_like(view$fit, newdata, as.list(values))
    } else {
      as_levels(values, view$fit, type)
    }
  }
  by_view(Map(shape, views, rows, seq_along(views)), views)
}

# Simulated responses of an ordinal fit are its levels.
as_levels <- function(values, fit, type) {
  levels <- fit$family[["levels"]]
  if (!is.null(levels) && type == "response") {
    values[] <- lapply(values, ordered, seq_along(levels), levels)
  }
  values
}

# The state of the random stream, which simulate() methods record so that draws can be repeated.
seed_attribute <- function(seed) {
  if (!is.null(seed)) {
    return(structure(seed, kind = as.list(RNGkind())))
  }
  if (is.null(globalenv()$.Random.seed)) stats::runif(1)
  globalenv()$.Random.seed
}
