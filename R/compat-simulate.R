#' Draw from a model with rSPDE's interface
#'
#' @inheritParams update.fracspde_rSPDEobj
#' @inheritParams simulate.fracspde_model
#' @param nu,kappa,sigma,range,tau,theta,hx,hy,hxy,m Values to use in place of the model's.
#' @return A matrix of weights, with a row for each node and a column for each draw.
#' @examples
#' model <- matern.operators(loc_mesh = 0:200, kappa = 0.1, tau = 5, alpha = 1.3, m = 3)
#' matplot(0:200, simulate(model, nsim = 3, seed = 1), type = "l")
#' @export
simulate.fracspde_rSPDEobj <- function(object, nsim = 1, seed = NULL, ...) {
  check_dots_empty(...)
  draw_operators(check_operators(object, "object"), nsim, seed)
}

#' @rdname simulate.fracspde_rSPDEobj
#' @export
simulate.fracspde_CBrSPDEobj <- function(object, nsim = 1, seed = NULL, nu = NULL, kappa = NULL,
                                         sigma = NULL, range = NULL, tau = NULL, theta = NULL,
                                         m = NULL, ...) {
  check_dots_empty(...)
  changes <- list(
    nu = nu, kappa = kappa, sigma = sigma, range = range, tau = tau, theta = theta, m = m
  )
  draw_operators(revise(object, changes), nsim, seed)
}

#' @rdname simulate.fracspde_rSPDEobj
#' @export
simulate.fracspde_CBrSPDEobj2d <- function(object, nsim = 1, seed = NULL, nu = NULL, hx = NULL,
                                           hy = NULL, hxy = NULL, sigma = NULL, m = NULL, ...) {
  check_dots_empty(...)
  changes <- list(nu = nu, hx = hx, hy = hy, hxy = hxy, sigma = sigma, m = m)
  draw_operators(revise(object, changes), nsim, seed)
}

draw_operators <- function(object, nsim, seed) {
  rust("draw_weights",
    fields = operator_spec(object), count = check_draw_count(nsim, "nsim", 1), first = 1,
    seed = with_seed(seed, core_seed())
  )
}
