#' Change a model with rSPDE's interface
#'
#' Every parameter that is given takes effect, whichever parameterisation it belongs to. Of the
#' others, those of the model's `parameterization` stay as they are.
#'
#' @inheritParams matern.operators
#' @inheritParams matern2d.operators
#' @param object A model from [matern.operators()] or one of its relatives.
#' @param nu,alpha,kappa,tau,sigma,range,theta,hx,hy,hxy,m New values, or `NULL` to keep the present
#'   ones. A model from [spde.matern.operators()] takes `theta`, or `kappa` and `tau`, and one from
#'   [fractional.operators()] takes only `tau` and `m`.
#' @param ... Not used.
#' @return The new model.
#' @examples
#' model <- matern.operators(kappa = 0.5, tau = 1, alpha = 1.4, loc_mesh = 0:30)
#' update(model, kappa = 0.25)$range
#' @export
update.fracspde_rSPDEobj <- function(object, nu = NULL, alpha = NULL, kappa = NULL, sigma = NULL,
                                     range = NULL, tau = NULL, theta = NULL, m = NULL, mesh = NULL,
                                     loc_mesh = NULL, graph = NULL, range_mesh = NULL,
                                     parameterization = NULL, ...) {
  check_dots_empty(...)
  revise(object, mget(setdiff(names(formals()), c("object", "...")), environment()))
}

#' @rdname update.fracspde_rSPDEobj
#' @export
update.fracspde_CBrSPDEobj <- function(object, nu = NULL, alpha = NULL, kappa = NULL, tau = NULL,
                                       sigma = NULL, range = NULL, theta = NULL, m = NULL,
                                       mesh = NULL, loc_mesh = NULL, graph = NULL,
                                       range_mesh = NULL,
                                       compute_higher_order = object$higher_order,
                                       parameterization = NULL,
                                       type_rational_approximation =
                                         object$type_rational_approximation,
                                       return_block_list = object$return_block_list, ...) {
  check_dots_empty(...)
  object <- check_operators(object, "object")
  revise(object, mget(setdiff(names(formals()), c("object", "...")), environment()))
}

#' @rdname update.fracspde_rSPDEobj
#' @export
update.fracspde_CBrSPDEobj2d <- function(object, hx = NULL, hy = NULL, hxy = NULL, sigma = NULL,
                                         nu = NULL, m = NULL, ...) {
  check_dots_empty(...)
  revise(object, list(hx = hx, hy = hy, hxy = hxy, sigma = sigma, nu = nu, m = m))
}

refuse_changes <- function(changes, allowed, maker) {
  wrong <- setdiff(names(changes), allowed)
  if (length(wrong) > 0) {
    abort("A model from `", maker, "()` has no `", wrong[1], "` to change. Leave it out.")
  }
}

# The model with the `changes` that are not NULL.
revise <- function(object, changes) {
  changes <- without_null(changes)
  if (is_line(object)) {
    return(revise_line(object, changes))
  }
  object <- check_operators(object, "object")
  if (length(changes) == 0) {
    return(object)
  }
  current <- function(names) {
    utils::modifyList(unclass(object)[names], changes[intersect(names(changes), names)])
  }
  if (inherits(object, "fracspde_CBrSPDEobj2d")) {
    allowed <- c("hx", "hy", "hxy", "nu", "sigma", "m", "type_rational_approximation")
    refuse_changes(changes, allowed, "matern2d.operators")
    return(anisotropic_operators(object$domain, current(allowed)))
  }
  if (!is_matern(object)) {
    refuse_changes(changes, c("tau", "m"), "fractional.operators")
    now <- current(c("tau", "m"))
    return(fractional_operators(object$domain, object$beta, object$scale.factor, now$m, now$tau))
  }
  names(changes)[names(changes) == "compute_higher_order"] <- "higher_order"
  settings <- check_settings(type = object$field$method, current(c(
    "m", "parameterization", "higher_order", "return_block_list", "compute_logdet",
    "type_rational_approximation"
  )))
  domain_names <- c("mesh", "loc_mesh", "graph", "range_mesh")
  domain <- revise_domain(object$domain, changes[intersect(names(changes), domain_names)])
  changes[c(names(settings), domain_names)] <- NULL
  if (!object$stationary) {
    return(revise_varying(object, changes, settings, domain))
  }
  refuse_changes(changes, unlist(parameter_partners), "matern.operators")
  held <- unclass(object)[parameterisations[[settings$parameterization]]]
  stationary_operators(replace_parameters(held, changes), settings, domain, object$field$method)
}

revise_line <- function(object, changes) {
  object <- up_to_date(object, "object")
  refuse_graph(changes[["graph"]])
  parameters <- unlist(parameter_partners)
  refuse_changes(changes, c(parameters, line_settings), "matern.rational")
  given <- names(changes) %in% parameters
  settings <- check_line_settings(replace(unclass(object), names(changes)[!given], changes[!given]))
  held <- unclass(object)[parameterisations[[settings$parameterization]]]
  new_line(replace_parameters(held, changes[given]), settings)
}

revise_domain <- function(domain, changes) {
  extent <- changes[["range_mesh"]]
  if (!is.null(changes[["graph"]])) {
    return(compat_domain(NULL, NULL, NULL, NULL, NULL, changes[["graph"]], extent))
  }
  if (!is.null(changes[["mesh"]] %||% changes[["loc_mesh"]])) {
    # `loc_mesh` says where the nodes of given matrices are; a `mesh` replaces the matrices.
    C <- if (is.null(changes[["mesh"]]) && !is.null(domain$mass)) Matrix::Diagonal(x = domain$mass)
    G <- if (!is.null(C)) domain$G
    return(compat_domain(changes[["mesh"]], changes[["loc_mesh"]], C, G, NULL, NULL, extent))
  }
  with_extent(domain, extent)
}

revise_varying <- function(object, changes, settings, domain) {
  refuse_changes(changes, c("nu", "alpha", "kappa", "tau", "theta"), "spde.matern.operators")
  if (settings$parameterization != object$parameterization) {
    abort("Only a stationary model can change its `parameterization`.")
  }
  direct <- changes[intersect(names(changes), c("kappa", "tau"))]
  theta <- changes$theta
  if (is.null(theta)) {
    direct <- utils::modifyList(object$direct, direct)
    if (length(direct) < 2) theta <- object$theta
  }
  designs <- object$designs
  if (domain$n != object$sizeC) designs <- check_designs(lapply(designs, unique), domain$n)
  smoothness <- replace_parameters(list(nu = object$nu), changes[c("nu", "alpha")])
  varying_operators(smoothness, direct, theta, designs, settings, domain, object$field$method)
}

#' The precision matrix of a model with rSPDE's interface
#'
#' The element `Q` of the model, after any change of parameters. The generic passes the objects of
#' the package rSPDE on to their own methods, and rSPDE's generic does the same for these.
#'
#' @inheritParams update.fracspde_rSPDEobj
#' @param nu,kappa,sigma,range,tau,hx,hy,hxy,m New values, or `NULL` to keep the present ones.
#' @return A sparse matrix; see [matern.operators()].
#' @examples
#' dim(precision(matern.operators(loc_mesh = 0:20, alpha = 1.3), m = 2))
#' @export
precision <- function(object, ...) UseMethod("precision")

#' @export
precision.default <- function(object, ...) {
  peer <- "rSPDE"
  for (class in if (isNamespaceLoaded(peer)) class(object)) {
    method <- utils::getS3method("precision", class, optional = TRUE, envir = asNamespace(peer))
    if (!is.null(method)) {
      return(method(object, ...))
    }
  }
  abort(
    "`object` must be a model from `matern.operators()` or one of its relatives, not ",
    describe(object), ". For one from `rspde.matern()`, use `rspde.matrices()`."
  )
}

#' @rdname precision
#' @rawNamespace S3method(rSPDE::precision, fracspde_operators)
#' @export
precision.fracspde_operators <- function(object, nu = NULL, kappa = NULL, sigma = NULL,
                                         range = NULL, tau = NULL, m = NULL, ...) {
  check_dots_empty(...)
  revise(object, list(nu = nu, kappa = kappa, sigma = sigma, range = range, tau = tau, m = m))$Q
}

#' @rdname precision
#' @rawNamespace S3method(rSPDE::precision, fracspde_CBrSPDEobj2d)
#' @export
precision.fracspde_CBrSPDEobj2d <- function(object, nu = NULL, hx = NULL, hy = NULL, hxy = NULL,
                                            sigma = NULL, m = NULL, ...) {
  check_dots_empty(...)
  revise(object, list(nu = nu, hx = hx, hy = hy, hxy = hxy, sigma = sigma, m = m))$Q
}
