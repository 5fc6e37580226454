# The components of a fit's variance, for insight and performance.

# On the scale of the link, the variance of the trend over the rows, the mean prior variance of the
# other terms, and that of the noise.
variance_components <- function(fit) {
  if (!is.null(fit[["parts"]])) {
    abort("A delta model has two predictors, and no one R2. Compare fits by `rspde.cv()`.")
  }
  if (is_process(fit)) {
    abort("A pattern has no response to vary, and so no R2. Compare fits by `rspde.cv()`.")
  }
  use <- weighted_rows(fit)
  random <- which(!trend_terms(fit))
  list(
    var.fixed = stats::var((fitted_trend(fit) - rows_of(fit)$offset)[use]),
    var.random = if (length(random) > 0) prior_variance(fit, random, use) else 0,
    var.residual = link_noise(fit, use)
  )
}

# The mean over the rows `use`, or over 2000 of them, of the variance of the terms `numbers`.
prior_variance <- function(fit, numbers, use) {
  use <- spread_over(use, 2000)
  fit$known.effects <- TRUE
  fit$tiles <- NULL
  mean(krige_rows(fit, only_terms(rows_of(fit, use), numbers), TRUE, integer())$variance)
}

link_noise <- function(fit, use) {
  weight <- 1 / mean(1 / (fit$weights[use] %||% 1))
  family_kind(fit$family)$link_noise(fit, as.list(fit$family.parameters), mean(fit$y[use]), weight)
}

#' @exportS3Method insight::get_variance
get_variance.fracspde_fit <- function(x, component = "all", ...) {
  variances <- variance_components(current_fit(x, "x"))
  variances[c("var.distribution", "var.dispersion")] <- list(variances$var.residual, 0)
  component <- check_choice(component, c("all", sub("var.", "", names(variances))), "component")
  if (component == "all") variances else variances[paste0("var.", component)]
}

#' @exportS3Method performance::r2
r2.fracspde_fit <- function(model, ...) {
  fractions <- proportions(unlist(variance_components(current_fit(model, "model"))))
  structure(
    list(
      R2_conditional = c("Conditional R2" = 1 - fractions[["var.residual"]]),
      R2_marginal = c("Marginal R2" = fractions[["var.fixed"]])
    ),
    class = c("r2_nakagawa", "list")
  )
}

#' @exportS3Method performance::model_performance
model_performance.fracspde_fit <- function(model, metrics = "all", ..., estimator = NULL) {
  fit <- current_fit(model, "model")
  loglik <- get_loglikelihood.fracspde_fit(fit, estimator, check_response = TRUE)
  table <- data.frame(AIC = stats::AIC(loglik), BIC = stats::BIC(loglik))
  as_performance <- function(table) {
    if (identical(metrics, "common")) metrics <- c("AIC", "BIC", "R2", "ICC", "RMSE")
    kept <- any(metrics == "all") | toupper(sub("_.*", "", names(table))) %in% toupper(metrics)
    structure(table[kept], class = c("performance_model", "data.frame"))
  }
  if (is_process(fit)) {
    return(as_performance(table))
  }
  if (is.null(fit[["parts"]])) {
    table[c("R2_conditional", "R2_marginal")] <- lapply(r2.fracspde_fit(fit), unname)
    table$ICC <- (table$R2_conditional - table$R2_marginal) / (1 - table$R2_marginal)
  }
  table$RMSE <- sqrt(mean(stats::residuals(unpadded(fit))[weighted_rows(fit)]^2))
  table$Sigma <- stats::sigma(fit)
  as_performance(table)
}

#' @exportS3Method performance::check_singularity
check_singularity.fracspde_fit <- function(x, tolerance = 1e-5, ...) {
  values <- stats::coef(x, type = "random")
  correlation <- grepl("^(\\w+:)?cor_", names(values))
  any(values[!correlation] == 0, 1 - abs(values[correlation]) < tolerance)
}
