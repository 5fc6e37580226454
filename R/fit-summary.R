#' Summarise a fit
#'
#' Standard errors come from the average information at the estimates or, for data that are not
#' Gaussian, from the curvature of the likelihood. Intervals for positive parameters are symmetric
#' on the log scale. A parameter that is fixed or at its bound has none.
#'
#' The p-values are Wald's. Those of the intercept, and of covariates that are smooth in space, are
#' too small if the region is only a few ranges wide; [confint()][confint.fracspde_fit] allows for
#' that.
#'
#' @param object A fit from [rspde.fit()].
#' @param level The confidence level, between 0 and 1.
#' @param x A fit or its summary.
#' @param digits The number of significant digits to print.
#' @param ... Not used.
#' @return An object of class `fracspde_summary`. Its `coefficients` is the table of fixed effects,
#'   and its `field` has a row for `nu`, `range`, `sigma`, `sigma.e` and any other parameter, with
#'   the estimate, its standard error and the limits of its interval.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' summary(rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5)))$field
#' @export
summary.fracspde_fit <- function(object, level = 0.95, ...) {
  check_format(object, "object")
  se <- sqrt(diag(object$vcov))
  z <- object$coefficients / se
  effects <- cbind(object$coefficients, se, z, 2 * stats::pnorm(-abs(z)))
  colnames(effects) <- c("Estimate", "Std. Error", "z value", "Pr(>|z|)")
  structure(
    list(
      call = object$call, coefficients = effects,
      field = parameter_summary(object, check_probability(level, "level")),
      notes = fit_notes(object), logLik = stats::logLik(object), converged = object$converged
    ),
    class = "fracspde_summary"
  )
}

parameter_summary <- function(fit, level) {
  parameters <- fit$parameters
  values <- c(stats::coef(fit, type = "field"), sigma.e = fit$sigma.e, fit$family.parameters)
  values <- values[!grepl("^(kappa|tau)(\\.[0-9]+)?$", names(values))]
  at <- match(names(values), names(parameters$estimate))
  se <- sqrt(diag(parameters$vcov))[at]
  linear <- parameters$kind[at] %in% c("coefficient", "power")
  limits <- values * exp(wald_limits(0 * values, se, level))
  limits[linear, ] <- wald_limits(values, se, level)[linear, ]
  cbind(Estimate = values, "Std. Error" = ifelse(linear, se, se * values), limits)
}

# The lines under the tables.
fit_notes <- function(fit) {
  fields <- fields_of(fit$model)
  replicates <- if (!is.null(fit$repl)) paste(" in", nlevels(fit$repl), "replicates")
  c(
    if (any(fit$parameters$kind == "H") && mesh_dim(fit$model$mesh) == 2) {
      "The angle of the major axis is in degrees, anticlockwise from the x axis."
    },
    if (!is.null(fit$geometry$time)) "The field is a time series, and its range is in days.",
    paste0(
      fit$nobs, " observations", replicates, "; mesh of ", mesh_size(fit$model$mesh), " nodes",
      if (fit$subgrid) ", with subgrid variance"
    ),
    if (!is_gaussian(fit$family)) {
      paste0("Family: ", fit$family$family, ", ", fit$family$link, " link; Laplace approximation")
    },
    if (!is.null(fit$settings$prior)) paste("Posterior mode, given", format(fit$settings$prior)),
    paste("Approximation:", vapply(fields, format_approximation, "")),
    sprintf(
      "%s %.2f, AIC %.2f; %s %d evaluations",
      if (fit$REML) "Restricted log-likelihood" else "Log-likelihood", fit$loglik, stats::AIC(fit),
      if (fit$converged) "converged in" else "NOT converged after", fit$evaluations
    ),
    strwrap(sprintf("Warning: %s", fit$concerns), exdent = 2)
  )
}

print_call <- function(call) {
  cat("Call:", utils::head(deparse(call, nlines = 4), 4), "", sep = "\n")
}

# Each number to its own significant digits, since the parameters differ in their units.
print_numbers <- function(x, digits) {
  text <- x
  text[] <- ifelse(is.na(x), "", vapply(x, format, "", digits = digits))
  print(text, quote = FALSE, right = TRUE)
}

#' @rdname summary.fracspde_fit
#' @export
print.fracspde_summary <- function(x, digits = 4, ...) {
  print_call(x$call)
  if (nrow(x$coefficients) > 0) {
    cat("Fixed effects:\n")
    stats::printCoefmat(x$coefficients, digits = digits, signif.legend = FALSE, na.print = "NA")
    cat("\n")
  }
  cat("Field and noise:\n")
  print_numbers(x$field, digits)
  cat("", x$notes, sep = "\n")
  invisible(x)
}

#' @rdname summary.fracspde_fit
#' @export
print.fracspde_fit <- function(x, digits = 4, ...) {
  print_call(x$call)
  if (length(x$coefficients) > 0) {
    cat("Fixed effects:\n")
    print(signif(x$coefficients, digits))
    cat("\n")
  }
  cat("Field and noise:\n")
  print_numbers(parameter_summary(x, 0.95)[, "Estimate"], digits)
  cat("", fit_notes(x), sep = "\n")
  invisible(x)
}
