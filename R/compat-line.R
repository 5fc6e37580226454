#' A Matérn process on a line, without a mesh
#'
#' The rational approximation is applied to the spectral density of the stationary process. That
#' makes it a sum of `m + 1` processes, each of which is Markov together with its derivatives, so
#' there is no mesh and no boundary, and the work grows in proportion to the number of places. Where
#' `alpha = nu + 1/2` is whole there is one such process, and it is exact.
#'
#' For `nu` below 1/2 the first process is white noise. It is given the variance that the others
#' lack, so that the sum has the variance `sigma^2`.
#'
#' @inheritParams matern.operators
#' @param loc The places, in any order and with any repeats. They may be left to
#'   [update()][update.fracspde_rSPDEobj1d], if `range` or `kappa` is given.
#' @param bc Only `"free"` is supported. The others are for metric graphs.
#' @param kappa,tau,alpha,range,sigma,nu One of each pair, as in [matern.operators()]. By default
#'   the variance is one, and the range a fifth of the extent of `loc`.
#' @param m,order The order of the approximation, from 1 to 12.
#' @param parameterization Which parameters stay as they are when
#'   [update()][update.fracspde_rSPDEobj1d] changes another: `"matern"` or `"spde"`.
#' @param type_rational_approximation,type_rational `"brasil"`, `"chebfun"` or `"chebfunLB"`; see
#'   [rational.type()].
#' @param type_interp `"spline"`, `"linear"`, `"log"` or `"logspline"`. All give the same
#'   coefficients, since those are computed and not interpolated.
#' @return `matern.rational()` gives an object of class `fracspde_rSPDEobj1d`, with its arguments
#'   and all six parameters as elements. Its element `covariance(ind = NULL)` is a function that
#'   gives the covariances of all places, by rows, with those numbered `ind`, by default all.
#'
#'   `matern.rational.cov()` gives the covariance at each distance, as a matrix of one column or in
#'   the shape of a matrix `h`.
#' @seealso [simulate()][simulate.fracspde_rSPDEobj1d] and the other methods; [rspde_lme()].
#' @examples
#' hours <- sort(runif(300, 0, 48))
#' tide <- matern.rational(loc = hours, nu = 1.2, range = 6, sigma = 0.5, m = 3)
#' plot(hours, simulate(tide), type = "l")
#' matern.rational.cov(0:3, 3, kappa = 1, nu = 1.2, sigma = 1) - matern.covariance(0:3, 1, 1.2, 1)
#' @export
matern.rational <- function(graph = NULL, loc = NULL, bc = c("free", "Neumann", "Dirichlet"),
                            kappa = NULL, range = NULL, nu = NULL, sigma = NULL, tau = NULL,
                            alpha = NULL, m = 2, parameterization = c("matern", "spde"),
                            type_rational_approximation = "brasil", type_interp = "spline") {
  refuse_graph(graph)
  if (check_choice(bc, c("free", "Neumann", "Dirichlet"), "bc") != "free") {
    refuse("a `bc` other than \"free\"", "For reflecting ends use `matern.operators()`.")
  }
  settings <- check_line_settings(mget(line_settings, environment()))
  values <- list(nu = default_smoothness(settings$parameterization, 1), sigma = 1)
  if (is.null(kappa %||% range)) {
    extent <- if (!is.null(loc)) diff(base::range(line_places(loc)))
    if (!isTRUE(extent > 0)) abort("Give `range` or `kappa`, or at least two places in `loc`.")
    values$range <- extent / 5
  }
  given <- list(kappa = kappa, tau = tau, alpha = alpha, sigma = sigma, range = range, nu = nu)
  new_line(replace_parameters(values, given), settings)
}

#' @rdname matern.rational
#' @param h Distances: a vector, a matrix or a `dist` object.
#' @export
matern.rational.cov <- function(h, order, kappa, nu, sigma, type_rational = "brasil",
                                type_interp = "linear") {
  if (missing(h)) abort("`h` is missing. Give distances.")
  if (!missing(kappa)) kappa <- read_lengths(kappa, "kappa", unit_of(h), power = -1)
  if (inherits(h, "dist")) h <- as.matrix(h)
  h <- check_numbers(h, "h", "hold finite distances", NULL)
  model <- matern.rational(
    loc = c(0, abs(h)), kappa = check_positive(kappa, "kappa"), nu = check_smoothness(nu),
    sigma = check_positive(sigma, "sigma"), m = check_count(order, "order", max = 12),
    type_rational_approximation = check_approximation(type_rational, "type_rational", FALSE),
    type_interp = type_interp
  )
  matrix(line_covariances(model, 1)[-1], NROW(h), NCOL(h))
}

line_settings <- c("loc", "m", "parameterization", "type_rational_approximation", "type_interp")

is_line <- function(object) inherits(object, "fracspde_rSPDEobj1d")

line_places <- function(loc) {
  places <- as_locations(loc, "loc")
  if (ncol(places) != 1 || nrow(places) == 0) {
    abort("`loc` must hold one coordinate for each of at least one place, not ", describe(loc), ".")
  }
  as.vector(places)
}

check_line_settings <- function(settings) {
  if (!is.null(settings[["loc"]])) line_places(settings$loc)
  list(
    loc = settings[["loc"]], m = check_count(settings$m, "m", max = 12),
    parameterization =
      check_choice(settings$parameterization, c("matern", "spde"), "parameterization"),
    type_rational_approximation =
      check_approximation(settings$type_rational_approximation, mesh = FALSE),
    type_interp =
      check_choice(settings$type_interp, c("spline", "linear", "log", "logspline"), "type_interp")
  )
}

new_line <- function(values, settings) {
  # The `domain` only gives the unit of lengths.
  domain <- list(mesh = new_space(settings$loc, NULL, 1))
  values <- complete_parameters(read_parameters(values, domain), 1)
  structure(class = "fracspde_rSPDEobj1d", c(values, settings, list(
    d = 1L, bc = "free", stationary = TRUE, has_graph = FALSE, format = 1L, domain = domain,
    type = "Rational approximation of a Matern process on a line"
  )))
}

#' @export
`$.fracspde_rSPDEobj1d` <- function(x, name) x[[name]]

#' @export
`[[.fracspde_rSPDEobj1d` <- function(x, i, ...) {
  if (!identical(i, "covariance")) {
    return(.subset2(x, i, ...))
  }
  function(ind = NULL) line_covariances(x, ind)
}

# The process as the core reads it, at the distinct places in order, and the `site` of each place.
line_spec <- function(object) {
  object <- up_to_date(object, "object")
  if (is.null(object$loc)) abort("This model has no places. Give it `loc` with `update()`.")
  places <- line_places(object$loc)
  sites <- sort(unique(places))
  list(site = match(places, sites), line = list(
    nu = object$nu, m = object$m, method = object$type_rational_approximation,
    gaps = object$kappa * diff(sites)
  ))
}

line_covariances <- function(object, ind) {
  spec <- line_spec(object)
  from <- if (is.null(ind)) spec$site else spec$site[check_numbering(ind, "ind", length(spec$site))]
  found <- rust("line_correlation", line = spec$line, from = from)
  object$sigma^2 * found[spec$site, , drop = FALSE]
}
