#' Summarise a fit with rSPDE's interface
#'
#' @param object,x A fit from [rspde_lme()], or its summary.
#' @param all_times `TRUE` or `FALSE`. There is one time, that of the whole fit, and it is always
#'   shown.
#' @param ... Not used.
#' @return `summary()` gives a list whose `coefficients` are the tables `fixed_effects`,
#'   `random_effects`, `alt_par_coeff` and `meas_error`. `glance()` gives one row with `nobs`,
#'   `sigma`, `logLik`, `AIC`, `BIC`, `deviance`, `df.residual` and `model`. Fixed parameters do not
#'   count as degrees of freedom.
#' @examples
#' fit <- rspde_lme(dist ~ speed, data = cars)
#' summary(fit)
#' glance(fit)
#' @export
summary.fracspde_lme <- function(object, all_times = FALSE, ...) {
  check_dots_empty(...)
  check_flag(all_times, "all_times")
  tabulate <- function(estimate, error) {
    if (length(estimate) > 0) {
      cbind(Estimate = estimate, Std.error = error, "z-value" = estimate / error)
    }
  }
  errors <- object$std_errors
  fixed <- tabulate(object$coeff$fixed_effects, errors$std_fixed)
  if (!is.null(fixed)) fixed <- cbind(fixed, "Pr(>|z|)" = 2 * stats::pnorm(-abs(fixed[, 3])))
  tables <- list(
    fixed_effects = fixed,
    random_effects = tabulate(object$coeff$random_effects, errors$std_random),
    alt_par_coeff = tabulate(object$alt_par_coeff$coeff, object$alt_par_coeff$std_random),
    meas_error = tabulate(object$coeff$measurement_error, errors$std_meas)
  )
  structure(class = "fracspde_lme_summary", list(
    coefficients = without_null(tables), model_type = lme_type(object), call = object$call,
    loglik = object$loglik, niter = object$niter, fitting_time = object$fitting_time
  ))
}

lme_type <- function(fit) fit$latent_model[["type"]] %||% "Linear regression"

print_lme <- function(x, show) {
  titles <- c(
    fixed_effects = "Fixed effects", random_effects = "Random effects",
    alt_par_coeff = "Random effects, in the other parameterisation",
    meas_error = "Measurement error"
  )
  cat(x$model_type, "\n\nCall:\n", sep = "")
  print(x$call)
  for (name in names(x$coefficients)) {
    cat("\n", titles[[name]], ":\n", sep = "")
    show(x$coefficients[[name]])
  }
  cat("\nLog-likelihood: ", format(x$loglik), "\n", sep = "")
}

#' @rdname summary.fracspde_lme
#' @export
print.fracspde_lme_summary <- function(x, ...) {
  print_lme(x, function(table) stats::printCoefmat(table, has.Pvalue = ncol(table) == 4))
  cat("Time to fit: ", format(x$fitting_time, digits = 2), "\n", sep = "")
  invisible(x)
}

#' @rdname summary.fracspde_lme
#' @export
print.fracspde_lme <- function(x, ...) {
  print_lme(
    summary.fracspde_lme(x), function(table) print(stats::setNames(table[, 1], rownames(table)))
  )
  invisible(x)
}

#' @rdname summary.fracspde_lme
#' @export
logLik.fracspde_lme <- function(object, ...) {
  structure(stats::logLik(object$fit, ...), df = object$nobs - object$df.residual)
}

#' @rdname summary.fracspde_lme
#' @export
nobs.fracspde_lme <- function(object, ...) object$nobs

#' @rdname summary.fracspde_lme
#' @export
deviance.fracspde_lme <- function(object, ...) -2 * object$loglik

#' @rdname summary.fracspde_lme
#' @method glance fracspde_lme
#' @export
glance.fracspde_lme <- function(x, ...) {
  check_dots_empty(...)
  as_tidy_table(data.frame(
    nobs = x$nobs, sigma = unname(x$coeff$measurement_error), logLik = x$loglik,
    AIC = stats::AIC(x), BIC = stats::BIC(x), deviance = stats::deviance(x),
    df.residual = x$df.residual, model = lme_type(x)
  ))
}

as_tidy_table <- function(table) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}
