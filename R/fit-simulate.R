#' Simulate from a fit
#'
#' @inheritParams predict.fracspde_fit
#' @inheritParams simulate.fracspde_model
#' @param conditional `TRUE` to draw the field and the fixed effects given the data; `FALSE` for a
#'   new field around the estimated trend.
#' @param type `"response"` for new observations, or `"link"` for trend plus field without noise.
#' @param loc The coordinates of `newdata`, as for [predict()][predict.fracspde_fit].
#' @param weights The weights of the new observations, as for [predict()][predict.fracspde_fit].
#' @return As [simulate()] for `lm`: a data frame with the columns `sim_1`, `sim_2` and so on, and
#'   the attribute `seed`.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' matplot(d$year, simulate(fit, nsim = 5, seed = 1, type = "link"), type = "l")
#' @export
simulate.fracspde_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, conditional = TRUE,
                                  type = c("response", "link"), loc = NULL, weights = NULL, ...) {
  check_dots_empty(...)
  check_format(object, "object")
  if (is_grid(newdata)) {
    return(on_grid(simulate.fracspde_fit, as.list(environment())))
  }
  nsim <- check_count(nsim, "nsim")
  conditional <- check_flag(conditional, "conditional")
  type <- check_choice(type, c("response", "link"), "type")
  rows <- target_rows(object, newdata, loc)
  noise <- object$sigma.e / sqrt(new_weights(weights, rows))
  state <- seed_attribute(seed)
  draws <- with_seed(seed, {
    draws <- draw_rows(object, rows, nsim, conditional)
    if (type == "response") draws + noise * stats::rnorm(length(draws)) else draws
  })
  dimnames(draws) <- list(rows$names, paste0("sim_", seq_len(nsim)))
  if (is.null(newdata) && is.null(loc)) draws <- stats::napredict(object$na.action, draws)
  structure(as.data.frame(draws), seed = state)
}

# What simulate() methods record, so that a run can be repeated.
seed_attribute <- function(seed) {
  if (!is.null(seed)) {
    return(structure(seed, kind = as.list(RNGkind())))
  }
  if (is.null(globalenv()$.Random.seed)) stats::runif(1)
  globalenv()$.Random.seed
}
