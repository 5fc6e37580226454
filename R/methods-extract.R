#' Extract from a fit
#'
#' These behave as they do for [lm()]. Fitted values are the posterior means of trend plus field,
#' and residuals are the response less those; [rspde.cv()] gives honest errors of prediction. For
#' other families, fitted values are on the scale of the response, at the mode of the field.
#'
#' Quantile residuals are standard normal if the model is right, whatever the family. They are
#' random: they take one draw of the field given the data, and spread a discrete response over its
#' step of the distribution function.
#'
#' @param object,x,formula A fit from [rspde.fit()].
#' @param type `"fixed"` for the fixed effects, or `"field"` for the parameters of the field.
#'   `coef()` also takes `"family"`, for the `size`, `dispersion` and `power` of a family that has
#'   them, and `"random"` for the standard deviations and correlations of groupings and smooths,
#'   with names such as `sd_(Intercept)|vessel`. For `residuals()`, `"response"`, `"quantile"`, or
#'   `"working"`, which are on the scale of the link, as for [glm()].
#' @param seed For quantile residuals: `NULL` to use R's random stream, or a whole number.
#' @param part For [a delta model][rspde.delta], `NULL` for both parts, or 1 or 2.
#' @param ... Not used.
#' @return `coef(type = "field")` is a named vector. For a stationary field it holds `nu`, `range`,
#'   `sigma`, `kappa` and `tau`, and for `"ar1"` `rho`. A log-linear parameter has its coefficients
#'   instead, with names such as `kappa.x`. In a sum of fields, the names end in the field's number.
#'   `sigma()` is the standard deviation of the measurement noise; for other families, the root of
#'   the dispersion, `sdlog`, or one where there is none.
#' @seealso [confint()][confint.fracspde_fit] for intervals.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' coef(fit, type = "field")
#' AIC(fit)
#' @name fracspde_fit
NULL

#' @rdname fracspde_fit
#' @export
coef.fracspde_fit <- function(object, type = c("fixed", "field", "family", "random"), ...,
                              part = NULL) {
  object <- fit_part(object, part, "object")
  type <- check_choice(type, c("fixed", "field", "family", "random"), "type")
  if (!is.null(object[["parts"]]) && type != "family") {
    return(by_part(lapply(object$parts, coef.fracspde_fit, type)))
  }
  parameters <- object$parameters
  random <- parameters$kind %in% c("sd", "cor")
  switch(type,
    fixed = object$coefficients,
    field = field_coefficients(object) %||% numeric(),
    family = object$family.parameters %||% numeric(),
    random = from_link(parameters$estimate[random], parameters$kind[random])
  )
}

field_coefficients <- function(fit) {
  fields <- fields_of(fit$model)
  parameters <- fit$parameters
  unlist(lapply(seq_along(fields), function(at) {
    field <- fields[[at]]
    constant <- Filter(function(x) length(x) == 1, field[c("nu", "range", "sigma", "kappa", "tau")])
    constant$rho <- field$given$rho
    own <- parameters$term == at
    values <- c(unlist(constant), if (any(own & parameters$kind == "H")) anisotropy_axes(field))
    names(values) <- field_label(names(values), at, length(fields))
    values[names(values) %in% names(which(parameters$estimate == -Inf))] <- 0
    c(values, parameters$estimate[own & parameters$kind == "coefficient"])
  }))
}

# The ranges along the principal axes of a constant H, and in the plane the major axis's angle in
# degrees, anticlockwise from the first coordinate's axis.
anisotropy_axes <- function(field) {
  axes <- eigen(field$H, symmetric = TRUE)
  ranges <- exp(mean(log(field$range))) * sqrt(axes$values)
  if (length(ranges) == 3) {
    return(stats::setNames(ranges, c("range.major", "range.middle", "range.minor")))
  }
  angle <- (atan2(axes$vectors[2, 1], axes$vectors[1, 1]) * 180 / pi) %% 180
  c(range.major = ranges[1], range.minor = ranges[2], angle = angle)
}

#' @rdname fracspde_fit
#' @export
vcov.fracspde_fit <- function(object, ..., part = NULL) fit_part(object, part, "object")$vcov

#' @rdname fracspde_fit
#' @importFrom stats sigma
#' @export
sigma.fracspde_fit <- function(object, ...) {
  values <- as.list(object$family.parameters)
  object$sigma.e %||% values$sdlog %||% sqrt(values$dispersion %||% 1)
}

#' @rdname fracspde_fit
#' @importFrom stats family
#' @export
family.fracspde_fit <- function(object, ...) object$family

#' @rdname fracspde_fit
#' @export
logLik.fracspde_fit <- function(object, ...) {
  structure(
    object$loglik,
    df = object$rank + length(object$parameters$estimate), nall = object$nobs,
    nobs = object$nobs - object$REML * object$rank, tiles = tile_count(object),
    class = c(if (!is.null(tile_count(object))) "fracspde_composite", "logLik")
  )
}

tile_count <- function(fit) nrow(main_part(fit)[["tiles"]]$lower)

#' @export
print.fracspde_composite <- function(x, ...) {
  cat("Composite, of", attr(x, "tiles"), "independent tiles: ")
  NextMethod()
}

#' @rdname fracspde_fit
#' @importFrom stats nobs
#' @export
nobs.fracspde_fit <- function(object, ...) object$nobs

#' @rdname fracspde_fit
#' @export
formula.fracspde_fit <- function(x, ..., part = NULL) {
  if (is_process(x) && called_from("visreg", parent.frame())) {
    abort("visreg needs a response, which a pattern lacks. Use `plot(fit, \"terms\")`.")
  }
  formula <- fit_part(x, part, "x")$formula
  if (inherits(formula, "terms")) stats::formula(formula) else formula
}

#' @rdname fracspde_fit
#' @export
fitted.fracspde_fit <- function(object, ..., part = NULL) {
  stats::predict(object, type = "response", part = part)
}

#' @rdname fracspde_fit
#' @export
residuals.fracspde_fit <- function(object, type = c("response", "quantile", "working"), seed = NULL,
                                   ...) {
  check_dots_empty(...)
  # visreg adds them to the link.
  if (missing(type) && called_from("visreg", parent.frame())) type <- "working"
  type <- check_choice(type, c("response", "quantile", "working"), "type")
  object <- current_fit(object, "object")
  pad <- function(x) stats::naresid(object$na.action, stats::setNames(x, rownames(object$frame)))
  if (type == "quantile") {
    return(pad(with_seed(seed, drawn_residuals(object))))
  }
  if (type == "working") {
    link <- stats::predict(object)
    return((pad(object$y) - object$family$linkinv(link)) / object$family$mu.eta(link))
  }
  pad(object$y) - stats::fitted(object)
}

# The fit, such that results for its own rows have no gaps for the rows that it left out.
unpadded <- function(fit) replace(fit, "na.action", list(NULL))
