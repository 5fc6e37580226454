#' Extract from a fit
#'
#' These behave as they do for [lm()]. Fitted values are the posterior means of trend plus field.
#' For other families, they are the inverse link of the predicted link.
#'
#' @param object,x,formula A fit from [rspde.fit()].
#' @param type `"fixed"` for the fixed effects, or `"field"` for the parameters of the field.
#'   `coef()` also takes `"family"`, for the `size`, `dispersion` and `power` of a family that has
#'   them, and `"random"` for the standard deviations and correlations of groupings and smooths,
#'   with names such as `sd_(Intercept)|vessel`. `"dispersion"` and `"zero"` give the effects of
#'   those formulas, on the logarithm of the dispersion and on the logit of an extra zero.
#' @param complete `FALSE` to leave out the fixed effects that are aliased, and so `NA`.
#' @param dispersion A dispersion to use in place of `sigma(object)^2`. The covariance is multiplied
#'   by their ratio, and no estimate changes.
#' @param REML For Gaussian data, `TRUE` for the restricted likelihood or `FALSE` for the full one;
#'   by default, the one that was maximised. The other is taken at the same parameters, as in lme4:
#'   only a common factor of all variances is estimated again, and only if the fit estimated it.
#' @param re.form The groupings to include, as for [predict()][predict.fracspde_fit].
#' @param part For [a delta model][rspde.delta], `NULL` for both parts, or 1 or 2.
#' @param ... Not used.
#' @return `coef(type = "field")` is a named vector. For a stationary field it holds `nu`, `range`,
#'   `sigma`, `kappa` and `tau`, and for `"ar1"` `rho`. A log-linear parameter has its coefficients
#'   instead, with names such as `kappa.x`. In a sum of fields, the names end in the field's number.
#'   `sigma()` is the standard deviation of the measurement noise; for other families, the root of
#'   the dispersion, `sdlog`, or one where there is none.
#' @seealso [confint()][confint.fracspde_fit] for intervals, and
#'   [residuals()][residuals.fracspde_fit] for residuals, weights and the deviance.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' coef(fit, type = "field")
#' AIC(fit)
#' @name fracspde_fit
NULL

#' @rdname fracspde_fit
#' @export
coef.fracspde_fit <- function(object, type = c(
                                "fixed", "field", "family", "random", "dispersion", "zero"
                              ), ..., part = NULL, complete = TRUE) {
  object <- fit_part(object, part, "object", all = TRUE)
  type <- check_choice(type, eval(formals(coef.fracspde_fit)$type), "type")
  complete <- check_flag(complete, "complete")
  if (type %in% c("dispersion", "zero")) {
    return(effects_on_family(object, type))
  }
  if (type != "fixed" && is_joint(object) || type == "field" && is_response(object)) {
    object <- object$joint
  }
  if (!is.null(object[["parts"]]) && type %in% c("field", "random")) {
    return(by_part(lapply(object$parts, coef.fracspde_fit, type)))
  }
  switch(type,
    fixed = object$coefficients[complete | !is.na(object$coefficients)],
    field = field_coefficients(object) %||% numeric(),
    family = object$family.parameters %||% numeric(),
    random = random_coefficients(object)
  )
}

random_coefficients <- function(fit) {
  random <- fit$parameters$term %in% which(!terms_with(fit$latent, "spatial"))
  from_link(fit$parameters$estimate[random], fit$parameters$kind[random])
}

# Those of a joint model come from each response that has the parameter.
effects_on_family <- function(fit, modifier) {
  parts <- if (is_joint(fit)) predictors_of(fit$by.response) else utils::tail(parts_of(fit), 1)
  has <- vapply(
    parts, function(x) !is.na(modified_parameter(modifier, names(family_values(x)))), NA
  )
  if (!is_joint(fit) || !any(has)) {
    return(modifier_effects(parts[[1]], modifier))
  }
  by_part(lapply(parts[has], modifier_effects, modifier), names(parts)[has])
}

field_coefficients <- function(fit) {
  fields <- fields_of(fit$model)
  parameters <- fit$parameters
  unlist(lapply(seq_along(fields), function(at) {
    field <- fields[[at]]
    constant <- Filter(function(x) length(x) == 1, field[c("nu", "range", "sigma", "kappa", "tau")])
    constant$rho <- field$given$rho
    its <- parameters$term == at
    values <- c(unlist(constant), if (any(its & parameters$kind == "H")) anisotropy_axes(field))
    if (estimates_loadings(fit$latent[[at]])) {
      values <- c(values[!names(values) %in% c("sigma", "tau")], loading_values(fit, at)$estimate)
    }
    names(values) <- field_label(names(values), at, length(fields))
    values[names(values) %in% names(which(parameters$estimate == -Inf))] <- 0
    c(values, parameters$estimate[its & parameters$kind == "coefficient"])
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
vcov.fracspde_fit <- function(object, complete = TRUE, ..., part = NULL, dispersion = NULL) {
  fit <- fit_part(object, part, "object", all = TRUE)
  kept <- check_flag(complete, "complete") | !is.na(fit$coefficients)
  fit$vcov[kept, kept, drop = FALSE] * dispersion_ratio(fit, dispersion)
}

#' @rdname fracspde_fit
#' @export
sigma.fracspde_fit <- function(object, ..., part = NULL) {
  fit <- fit_part(object, part, "object", all = TRUE)
  if (is_joint(fit)) vapply(fit$by.response, stats::sigma, 0) else sqrt(dispersion_of(fit))
}

#' @rdname fracspde_fit
#' @export
family.fracspde_fit <- function(object, ..., part = NULL) {
  fit_part(object, part, "object", all = TRUE)$family
}

#' @rdname fracspde_fit
#' @export
logLik.fracspde_fit <- function(object, REML = NULL, ..., part = NULL) {
  object <- fit_part(object, part, "object", all = TRUE)
  if (!is.null(part) && !is.null(object[["joint"]])) {
    abort("A joint model has one likelihood, as has one with the Poisson link. Leave `part` out.")
  }
  if (check_flag(REML %||% object$REML, "REML") != object$REML) {
    object[c("loglik", "REML")] <- list(other_likelihood(object), REML)
  }
  structure(
    object$loglik,
    df = object$rank + length(object$parameters$estimate), nall = object$nobs,
    nobs = object$nobs - object$REML * object$rank, tiles = tile_count(object),
    class = c(if (!is.null(tile_count(object))) "fracspde_composite", "logLik")
  )
}

# The restricted log-likelihood of a fit by maximum likelihood, or the reverse.
other_likelihood <- function(fit) {
  if (is_joint(fit)) fit <- fit$joint
  if (!family_kind(fit$family)$exact) {
    abort("`REML` is for Gaussian data. Leave it out for the ", fit$family$family, " family.")
  }
  n <- fit$nobs
  p <- fit$rank
  gap <- c(determinant(2 * pi * stats::vcov(fit, complete = FALSE))$modulus) / 2
  # An estimated scale makes the quadratic form equal to its degrees of freedom.
  if (has_free_scale(fit)) gap <- gap + (p + (n - p * !fit$REML) * log1p(-p / n)) / 2
  fit$loglik + if (fit$REML) -gap else gap
}

# Whether a Gaussian fit maximised its likelihood over a common factor of all its variances.
has_free_scale <- function(fit) {
  free <- function(field) any(parameter_pairs$amplitude %in% free_parameters(field))
  settings <- fit$settings
  is.null(settings$sigma.e %||% settings$prior) &&
    all(vapply(fields_of(settings$template), free, NA))
}

tile_count <- function(fit) nrow(main_part(fit)[["tiles"]]$lower)

#' @export
print.fracspde_composite <- function(x, ...) {
  cat("Composite, of", attr(x, "tiles"), "independent tiles: ")
  NextMethod()
}

#' @rdname fracspde_fit
#' @export
nobs.fracspde_fit <- function(object, ..., part = NULL) {
  fit_part(object, part, "object", all = TRUE)$nobs
}

#' @rdname fracspde_fit
#' @export
formula.fracspde_fit <- function(x, ..., part = NULL) {
  if (is_process(x) && called_from("visreg", parent.frame())) {
    abort("visreg needs a response, which a pattern lacks. Use `plot(fit, \"terms\")`.")
  }
  formula <- fit_part(x, part, "x", all = TRUE)$formula
  if (inherits(formula, "terms")) stats::formula(formula) else formula
}

#' @rdname fracspde_fit
#' @export
fitted.fracspde_fit <- function(object, ..., part = NULL, re.form = NULL) {
  stats::predict(object, type = "response", part = part, re.form = re.form)
}
