#' An anisotropic Matérn model with rSPDE's interface
#'
#' A field in the plane whose covariance at a lag \eqn{h} is the Matérn function of
#' \eqn{\sqrt{h' H^{-1} h}}, where \eqn{H} has `hx^2` and `hy^2` on its diagonal and
#' `hx * hy * hxy` off it. The approximation is of the covariance type.
#'
#' @inheritParams matern.operators
#' @param hx,hy The length scales along the axes; by default a fifth of the mesh's extent.
#' @param hxy A number between -1 and 1 that tilts the axes; by default 0.
#' @param nu,sigma The smoothness and the standard deviation; by default 1.
#' @param fem Matrices from [rSPDE.fem2d()], to use in place of those of the mesh.
#' @param return_fem_matrices `TRUE` or `FALSE`. The element `fem` can be asked for in both cases.
#' @return An object of the classes `fracspde_CBrSPDEobj2d` and `fracspde_operators`, with the
#'   elements that [matern.operators()] describes.
#' @examples
#' model <- matern2d.operators(4, 2, hxy = 0.6, nu = 1, mesh = rspde.lattice(0:40, 0:40))
#' contour(0:40, 0:40, matrix(model$cov_function_mesh(cbind(20, 20)), 41), asp = 1)
#' @export
matern2d.operators <- function(hx = NULL, hy = NULL, hxy = NULL, nu = NULL, sigma = NULL,
                               mesh = NULL, fem = NULL, m = 1,
                               type_rational_approximation = "relative",
                               return_fem_matrices = FALSE) {
  check_flag(return_fem_matrices, "return_fem_matrices")
  if (is.null(mesh) && is.null(fem)) abort("Give `mesh` or `fem`.")
  domain <- list(d = 2L)
  if (!is.null(mesh)) {
    domain <- compat_domain(mesh, NULL, NULL, NULL, NULL, NULL, NULL)
    if (domain$mesh$manifold != "R2") abort("`mesh` must be a mesh in the plane.")
  }
  if (!is.null(fem)) {
    if (!is.list(fem) || !all(c("C", "Hxx", "Hyy", "Hxy", "Hyx") %in% names(fem))) {
      abort("`fem` must be a list from `rSPDE.fem2d()`, not ", describe(fem), ".")
    }
    domain$fem <- fem
  }
  length <- if (!is.null(mesh)) domain$given$range_mesh / 5
  anisotropic_operators(domain, list(
    hx = hx %||% length, hy = hy %||% length, hxy = hxy %||% 0, nu = nu %||% 1,
    sigma = sigma %||% 1, m = m, type_rational_approximation = type_rational_approximation
  ))
}

anisotropy_matrix <- function(hx, hy, hxy) {
  check_numbers(hxy, "hxy", "be one number between -1 and 1", valid = function(x) abs(x) < 1)
  lengths <- c(check_positive(hx, "hx"), check_positive(hy, "hy"))
  outer(lengths, lengths) * matrix(c(1, hxy, hxy, 1), 2)
}

anisotropic_operators <- function(domain, values) {
  values <- read_parameters(values, domain)
  values$type_rational_approximation <- check_approximation(values$type_rational_approximation)
  domain$H <- anisotropy_matrix(values$hx, values$hy, values$hxy)
  if (!is.null(domain$fem)) {
    stiffness <- with_context(anisotropic_stiffness(domain$fem, domain$H), "`fem` is not usable")
    domain <- with_matrices(domain, lump(domain$fem[["C"]]), stiffness, "fem")
  }
  nu <- check_smoothness(values$nu)
  tau <- exp(log_normaliser(nu, 2)) / check_positive(values$sigma, "sigma") / det(domain$H)^0.25
  elements <- c(values, list(
    alpha = nu + 1, d = 2L, stationary = TRUE,
    type = "Covariance-Based anisotropic Matern SPDE Approximation"
  ))
  new_operators(elements, domain, "covariance", nu, 1, tau, "fracspde_CBrSPDEobj2d")
}

#' Anisotropic parameters from an unbounded scale
#'
#' @param theta Four or five numbers: the logarithms of `hx` and `hy`, the logit of
#'   `(hxy + 1) / 2`, the logarithm of `sigma`, and optionally the logit of `nu / nu_upper_bound`.
#' @param nu_upper_bound A positive number, needed with a fifth element of `theta`.
#' @return A list of the arguments `hx`, `hy`, `hxy`, `sigma` and perhaps `nu` of
#'   [matern2d.operators()].
#' @examples
#' unlist(transform_parameters_anisotropic(c(1, 0, -1, 0, 0), nu_upper_bound = 3))
#' @export
transform_parameters_anisotropic <- function(theta, nu_upper_bound = NULL) {
  theta <- if (!missing(theta)) theta
  theta <- unname(check_numbers(theta, "theta", "hold 4 or 5 finite numbers", 4:5))
  values <- list(
    hx = exp(theta[1]), hy = exp(theta[2]), hxy = tanh(theta[3] / 2), sigma = exp(theta[4])
  )
  if (length(theta) == 5) {
    values$nu <- check_positive(nu_upper_bound, "nu_upper_bound") * stats::plogis(theta[5])
  }
  values
}
