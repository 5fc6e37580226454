#' A Matérn field of any smoothness
#'
#' The solution \eqn{u} of \eqn{(\kappa(s)^2 - \nabla \cdot H(s) \nabla)^\beta (\tau(s) u) = W} on
#' a mesh, where \eqn{W} is white noise and \eqn{2\beta = \alpha = \nu + d/2} in dimension \eqn{d}.
#' A parameter that is given is fixed. One left `NULL` is estimated by [rspde.fit()].
#'
#' @section Parameters:
#' Give `range` or `kappa`, and `sigma` or `tau`. They are related by
#' \eqn{range = \sqrt{8\nu}/\kappa} and
#' \eqn{\sigma^2 = \Gamma(\nu) / (\tau^2 \Gamma(\alpha) (4\pi)^{d/2} \kappa^{2\nu})}. Each of the
#' four may be:
#' * a number;
#' * a vector with one value per node, or a function that takes the matrix of node coordinates and
#'   returns one: a fixed field;
#' * a one-sided formula, or a matrix with one row per node: the logarithm of the parameter is
#'   linear in those columns, and the coefficients are estimated.
#'
#' @section Covariates:
#' A formula may use the columns of `covariates`, the columns of the fit's `data`, and the
#' coordinates: by their names in the fit or as `x`, `y` and `z`, and on a sphere `lon` and `lat`.
#'
#' Values at sites or on a grid are carried to the nodes. Numbers are interpolated linearly between
#' the places that have them (in three dimensions, by inverse distance), and repeats at one place
#' are averaged. Beyond those places, and for factors, a node takes the nearest value. A level of a
#' factor that no site of the fit has gives way to the nearest other. Predictions use these values
#' at the nodes too, and not those in `newdata`.
#'
#' A covariate must have values at the sites of the fit. If the model has a mesh, `covariates` must
#' also come within a tenth of their own extent of every node outside the mesh's margin.
#'
#' In the margin of a mesh from [rspde.mesh()] or [rspde.fit()], the coordinates in a formula stop
#' at the box round the sites, so that a trend is not extrapolated. Terms such as `poly()` and
#' `scale()` are set up on the sites, so their coefficients do not depend on the mesh.
#'
#' @section Time:
#' With `time`, the covariance between the times \eqn{t} and \eqn{t'} is the Matérn one times:
#' * `"ar1"`: \eqn{\rho^{|t - t'|}};
#' * `"iid"`: 1 at the same time, and otherwise 0;
#' * `"rw"`: \eqn{1 + \min(t, t') - t_1}, a random walk from the first time of the data.
#'
#' Dates and instants count days, so `rho` is then the correlation after one day. The levels of a
#' factor are one step apart, used or not, with a message if their labels have gaps. Text must be
#' [dates that can be read in one way][fracspde_data]; with `"iid"`, any other text is a factor.
#' Gaps count as they are, and new data may have any time, but none before the start of a random
#' walk. A negative `rho` needs whole gaps. It is estimated as possibly negative only if some gap
#' is 1.
#'
#' [fracspde_engines] says how such a field is computed. [rspde.sd()], [rspde.correlation()],
#' [rspde.matrices()] and `plot()` of a model concern one time: for a random walk, the first.
#'
#' @section Methods:
#' With \eqn{C} the lumped mass matrix and \eqn{L} the matrix of the operator, the exact discrete
#' model gives the weights \eqn{\tau u} the covariance \eqn{(C^{-1}L)^{-\alpha} C^{-1}}. The methods
#' differ in what they put in place of the fractional power, and are exact where it is whole.
#' * `"covariance"`: the rational function of degree `m` that is closest to \eqn{\lambda^{-\alpha}}
#'   in relative error over this mesh's spectrum. It is the most accurate for its cost.
#' * `"operator"`: the approximation of \eqn{\lambda^{-\beta}} of Bolin and Kirchner, with the
#'   coefficients of [rspde.coefficients()].
#' * `"quadrature"`: a quadrature with `m + 1` nodes of an integral for \eqn{\lambda^{-\beta}}.
#' * `"markov"`: the polynomial precision of Lindgren, Rue and Lindström. It has no order.
#'
#' @param mesh A mesh, [a network][rspde.network], or anything that [as.rspde.mesh()] takes. With
#'   `NULL`, [rspde.fit()] makes one.
#' @param nu The smoothness, a number above 0 and at most 20. Estimates lie between 0.03 and 8.
#' @param range,kappa The distance at which the correlation falls to about 0.14, or the scale of
#'   the operator. See Parameters.
#' @param sigma,tau The standard deviation of the field away from boundaries, or the scale of the
#'   equation. See Parameters.
#' @param m The order of the approximation, a whole number up to 12. With `NULL` it is the lowest
#'   within `tol` for `"covariance"`, 1 for `"operator"` and 11 for `"quadrature"`.
#' @param method One of the four strings under Methods.
#' @param tol The relative error, between 0 and 1, that `m = NULL` allows in every eigenvalue of the
#'   covariance.
#' @param H Anisotropy: a symmetric positive definite matrix with a row for each coordinate, a
#'   function of one location that returns one, or `"estimate"` for a constant matrix of
#'   determinant 1. Ranges grow with the square roots of its eigenvalues, and the variance is
#'   `sigma^2 / sqrt(det(H))`.
#' @param boundary `"neumann"`, or `"dirichlet"` to hold the field at zero on the mesh's boundary.
#' @param barrier Polygons, in any form that `boundary` takes in [rspde.mesh()], or a vector of
#'   triangle numbers. The range falls to a tenth there, so that correlation goes round them. The
#'   standard deviation inside them is up to ten times `sigma`, so they should hold no data. The
#'   mesh that [rspde.fit()] makes follows their outlines, and so does that of [rspde.mesh()] with
#'   the same `barrier`. On any mesh a triangle belongs to them if its centre does; where that
#'   leaves a gap, there is a warning. Polygons that lie off the mesh are refused.
#' @param covariates Values for the formulas among the parameters: a data frame with one row per
#'   node or with coordinate columns, `sf` points, a `stars` or `terra` raster, the `sf` lines of a
#'   network, or a list of these.
#' @param ... The arguments of rSPDE's function of this name, [for INLA][fracspde_inla].
#'   `rspde.order` is another name for `m`.
#' @param by A one-sided formula of one variable of the fit's data, or its name. A number multiplies
#'   the field, which makes a coefficient that varies in space round the fixed effect of that
#'   variable. `TRUE` and `FALSE` count as 1 and 0. A factor gives each level an independent field
#'   with the same parameters.
#' @param share In [a sum][fracspde_sum], any of `"nu"`, `"range"` and `"sigma"`: the parameters
#'   that take the values of the first field, whether those are given or estimated.
#' @param time A one-sided formula of one variable of the fit's data, or its name, for a field that
#'   changes in time: numbers, `Date` or `POSIXct`, dates as text, or a factor. See Time.
#' @param dynamics `"ar1"`, `"iid"` or `"rw"`: how the field changes in time.
#' @param rho For `"ar1"`, the correlation after one unit of time, between -1 and 1.
#' @param loadings,responses In [a joint model][fracspde_joint], how the field enters the responses:
#'   `"full"`, a number of factors, `"equal"` or `"independent"`; and the names of those that it
#'   enters, by default all. `loadings` may also apply to the levels of a factor `by`.
#' @param direction On [a river][rspde.network], `"up"` for the exponential tail-up model or
#'   `"down"` for the tail-down one.
#' @param prior `NULL`, or priors for `range`, `sigma` and `nu` from [rspde.prior()], which serve
#'   both [rspde.fit()] and [INLA][fracspde_inla].
#' @return An object of class `fracspde_matern`, a list with the arguments as elements. Once it has
#'   a mesh and nothing is left to estimate, `range`, `kappa`, `sigma` and `tau` are all filled in,
#'   `m` is the order in use and `error` is the largest relative error in an eigenvalue.
#' @seealso [rspde.covariance()], [rspde.sd()], [rspde.loglik()], [rspde.matrices()],
#'   [simulate()][simulate.fracspde_model], [predict()][predict.fracspde_model],
#'   [sums of fields][fracspde_sum].
#' @examples
#' mesh <- rspde.lattice(seq(0, 1, length.out = 30), seq(0, 1, length.out = 30))
#' model <- rspde.matern(mesh, nu = 0.5, range = 0.2, sigma = 1)
#' model
#' update(model, nu = 1.5)$m
#' @export
rspde.matern <- function(mesh = NULL, nu = NULL, range = NULL, sigma = NULL, kappa = NULL,
                         tau = NULL, m = NULL,
                         method = c("covariance", "operator", "quadrature", "markov"), tol = 0.03,
                         H = NULL, boundary = c("neumann", "dirichlet"), barrier = NULL,
                         covariates = NULL, ..., by = NULL, share = NULL, time = NULL,
                         dynamics = c("ar1", "iid", "rw"), rho = NULL, loadings = NULL,
                         responses = NULL, prior = NULL, direction = NULL) {
  inla <- read_inla_arguments(...)
  if (min(length(m), length(inla$rspde.order)) > 0) abort("Give `m` or `rspde.order`, not both.")
  m <- m %||% inla$rspde.order
  inla$rspde.order <- NULL
  named <- !missing(method)
  method <- check_choice(method, c("covariance", "operator", "quadrature", "markov"), "method")
  if (!is.null(mesh)) mesh <- as.rspde.mesh(mesh)
  if (is.atomic(barrier) && is.null(dim(barrier))) barrier <- read_numbers(barrier, "barrier")
  given <- list(
    nu = if (!is.null(nu)) check_smoothness(nu),
    range = check_measure(range, "range", mesh), sigma = check_measure(sigma, "sigma", mesh),
    kappa = check_measure(kappa, "kappa", mesh),
    tau = check_parameter(read_numbers(tau, "tau"), "tau", mesh),
    m = check_order(m, method), method = if (named) method,
    tol = check_probability(tol, "tol"), H = check_anisotropy(read_numbers(H, "H")),
    boundary = check_choice(boundary, c("neumann", "dirichlet"), "boundary"),
    barrier = barrier, covariates = check_covariates(covariates),
    by = check_variable_formula(
      by, "by", "`~ depth` or `~ I(a * b)`. Add a field for each further variable."
    )
  )
  given <- c(given, check_time_arguments(time, if (!missing(dynamics)) dynamics, rho))
  for (pair in parameter_pairs) {
    if (all(pair %in% names(without_null(given)))) {
      abort("Give `", pair[1], "` or `", pair[2], "`, not both: each determines the other.")
    }
  }
  given["share"] <- list(check_share(share, given))
  given <- c(given, check_loadings(loadings, responses, given))
  given <- c(given, Filter(length, list(prior = check_field_prior(prior), inla = inla)))
  model <- check_barrier(new_matern(with_direction(given, direction, mesh), mesh))
  if (!is.null(mesh)) class(model) <- c(class(model), "fracspde_inla", "inla.cgeneric")
  model
}

# Those of the arguments `loadings` and `responses` that are given.
check_loadings <- function(loadings, responses, given) {
  if (!is.null(loadings)) {
    loadings <- if (is.character(loadings)) {
      check_choice(loadings, c("full", "equal", "independent"), "loadings")
    } else {
      check_count(loadings, "loadings")
    }
    check_free_scale(given, loadings)
  }
  named <- is.character(responses) && length(responses) > 0 && !anyNA(responses)
  if (!is.null(responses) && !named) {
    abort("`responses` must be NULL or names of responses, not ", describe(responses), ".")
  }
  without_null(list(loadings = loadings, responses = unique(responses)))
}

# Estimated loadings take the place of a field's `sigma`.
check_free_scale <- function(given, loadings) {
  taken <- c(names(without_null(given[parameter_pairs$amplitude])), intersect(given$share, "sigma"))
  if (length(taken) > 0 && !identical(loadings, "equal")) {
    abort(
      "The loadings give each response its standard deviation, so `", taken[1],
      "` cannot be given ",
      "or shared. Leave it out, or use `loadings = \"equal\"`."
    )
  }
}

check_smoothness <- function(nu) {
  nu <- check_positive(nu, "nu")
  if (nu > 20) abort("`nu` must be at most 20, not ", nu, ".")
  nu
}

# Fixed values keep their unit until a mesh or a fit gives the unit to convert them to.
check_measure <- function(x, name, mesh) {
  plain <- check_parameter(read_numbers(x, name), name, mesh)
  if (has_unit(x) && !is.matrix(plain)) x else plain
}

# Parameters as plain numbers, for coordinates in `unit` and a response in the unit of `response`.
plain_parameters <- function(given, unit, response = NULL) {
  for (name in names(Filter(has_unit, given))) {
    x <- given[[name]]
    x <- if (name == "sigma") read_numbers(x, name, response) else read_parameter(x, name, unit)
    given[[name]] <- as.vector(x)
  }
  given
}

check_order <- function(m, method) {
  if (is.null(m)) {
    return(NULL)
  }
  if (method == "markov") abort("`method = \"markov\"` has no order. Leave `m` out.")
  check_count(m, "m", min = if (method == "covariance") 0 else 1, max = 12)
}

# `given` keeps the arguments as they came; `terms` holds them on the mesh, ready for the core.
# `sites` is what a fit knows beyond the mesh: its coordinates `loc` and its `data`.
new_matern <- function(given, mesh, sites = NULL) {
  if (!is.null(sites) && is.null(given$covariates$sites)) given <- bind_sites(given, sites)
  derived <- list(error = NULL, given = given, terms = NULL)
  if (!is.null(mesh)) given <- plain_parameters(given, length_unit(mesh))
  model <- c(list(format = latest_formats[["fracspde_matern"]], mesh = mesh), given, derived)
  model$method <- given$method %||% "covariance"
  class(model) <- c("fracspde_matern", "fracspde_model")
  if (is.null(mesh)) {
    return(model)
  }
  model$terms <- model_terms(given, mesh)
  if (length(free_parameters(model)) > 0) {
    return(model)
  }
  model$m <- choose_orders(model)
  found <- rust("describe", fields = field_specs(model))[[1]]
  found$range <- sqrt(8 * found$nu) / found$kappa
  unknown <- Filter(function(name) !is.numeric(given[[name]]), unlist(parameter_pairs))
  model[c(unknown, "error")] <- found[c(unknown, "error")]
  if (is.null(given$m) && model$method == "covariance" && found$error > 1.01 * given$tol + 1e-9) {
    warn(
      "The highest order, 12, has a relative error of ", signif(found$error, 2), " on this mesh, ",
      "which is above `tol`. Raise `tol`, or use a mesh without very short edges."
    )
  }
  model
}

#' Change the parameters of a model
#'
#' All that depends on the mesh alone, such as its matrices and their symbolic factorisation, is
#' reused.
#'
#' @param object A model from [rspde.matern()].
#' @param ... Named arguments of [rspde.matern()]. `NULL` frees a parameter. A new `kappa` replaces
#'   `range` and the reverse, and likewise `tau` and `sigma`; otherwise the one that was given
#'   stays as it is.
#' @return The new model.
#' @examples
#' model <- rspde.matern(rspde.lattice(0:50), nu = 0.8, range = 10, sigma = 1)
#' update(model, kappa = 0.5)$range
#' @export
update.fracspde_matern <- function(object, ...) {
  object <- up_to_date(object, "object")
  changes <- list(...)
  arguments <- c(list(mesh = object$mesh), without_shared(object$given, names(changes)))
  known <- c(setdiff(names(formals(rspde.matern)), "..."), inla_arguments)
  unknown <- setdiff(names(changes) %||% rep("", length(changes)), known)
  if (length(unknown) > 0) {
    abort("`update()` takes the arguments of `rspde.matern()` by name, not `", unknown[1], "`.")
  }
  for (pair in parameter_pairs) {
    if (any(pair %in% names(changes))) arguments[pair] <- list(NULL)
  }
  if (!is.null(changes$method) && !identical(changes$method, object$method)) {
    arguments["m"] <- list(NULL)
  }
  arguments[outdated_by(changes)] <- NULL
  arguments <- c(arguments[names(arguments) != "inla"], arguments$inla)
  arguments[names(changes)] <- changes
  learnt <- intersect(c("clock", "decay"), names(arguments))
  arguments <- without_null(arguments)
  # A fitted field has the common scale of its loadings as its `sigma`.
  if (!is.null(arguments$sigma) && !"loadings" %in% names(changes)) {
    learnt <- c(learnt, intersect("loadings", names(arguments)))
  }
  model <- do.call(rspde.matern, arguments[setdiff(names(arguments), learnt)])
  model$given[learnt] <- arguments[learnt]
  model
}

# The entries on a field's time that these `changes` make invalid.
outdated_by <- function(changes) {
  changed <- function(name) name %in% names(changes)
  gone <- changed("time") && is.null(changes$time)
  other <- gone || (changed("dynamics") && !identical(changes$dynamics, "ar1"))
  c(
    if (changed("time")) "clock", if (gone) "dynamics", if (other) "rho",
    if (other || changed("rho")) "decay"
  )
}
