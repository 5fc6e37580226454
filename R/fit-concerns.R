# Reasons not to trust a fit, each with what to try.

# A parameter whose logarithm has a larger standard error is not identified.
vague_above <- c(nu = 1.5, range = 3, sigma = 3, sigma.e = 1, H = 2, coefficient = 3)
# A field that adds less to the log-likelihood of independent errors is not seen in the data.
least_gain <- 3.5

fit_concerns <- function(fit, run, problem, settings) {
  unseen <- if (field_is_unseen(run, problem, settings)) {
    paste(
      "The data show no spatial correlation, so `sigma`, `range`, `nu` and `sigma.e` are not",
      "identified. A model without a field, such as `lm()`, fits as well."
    )
  }
  c(
    character(),
    if (!fit$converged) {
      paste0(
        "The fit did not converge in ", fit$evaluations, " evaluations. Raise `control$maxit`, or ",
        "fix a parameter that the data say little about, as in `model = rspde.matern(nu = 1)`."
      )
    },
    unseen %||% c(doubtful_parameters(fit$parameters), coarse_mesh(fit, problem))
  )
}

# Whether a Gaussian run that could have done without its field gains next to nothing from it.
field_is_unseen <- function(run, problem, settings) {
  optional <- any(run$table$kind %in% c("sigma", "coefficient")) && is.null(settings$sigma.e)
  if (!optional || !is_gaussian(problem$family)) {
    return(FALSE)
  }
  weight <- problem$observed$weight %||% rep(1, length(problem$use))
  plain <- stats::lm.wfit(problem$data[, -1, drop = FALSE], problem$data[, 1], weight)
  count <- length(weight) - settings$REML * plain$rank
  variance <- sum(weight * plain$residuals^2) / count
  baseline <- (sum(log(weight)) - count * (log(2 * pi * variance) + 1)) / 2
  if (settings$REML && plain$rank > 0) baseline <- baseline - sum(log(abs(diag(plain$qr$qr))))
  run$value - run$log_prior - baseline < least_gain
}

doubtful_parameters <- function(parameters) {
  vague <- parameters$spread > vague_above[parameters$kind]
  advice <- c(
    nu = "Fix it, as in `model = rspde.matern(nu = 1)`.",
    range = "Add a trend to the formula if the range is long, or fix it in `rspde.matern()`.",
    sigma = "The field may be absent, or its range too long for the data; fix one of the two.",
    sigma.e = "The data may have next to no noise; if so, fix `sigma.e` at a small value.",
    H = "Leave `H` out, or give it as a matrix.",
    coefficient = "Use fewer columns for that parameter."
  )
  doubtful <- which(vague | !is.na(parameters$bound))
  bound <- parameters$bound[doubtful]
  state <- ifelse(is.na(bound), "not identified by the data", paste("at its", bound, "bound"))
  sprintf(
    "`%s` is %s. %s", names(parameters$estimate)[doubtful], state, advice[parameters$kind[doubtful]]
  )
}
