#' The loadings of a field
#'
#' The matrix \eqn{\Lambda} of a field in [a joint model][fracspde_joint], or of one that has
#' `loadings` on the levels of its `by`. `tcrossprod()` of it is the covariance of the field between
#' the responses or the levels. Only that is determined by the data, so \eqn{\Lambda} is given as
#' lower triangular, with no negative element on its diagonal.
#'
#' @param fit A fit from [rspde.fit()].
#' @param field The number of the field in the sum of `model`.
#' @return A matrix with a named row for each response or level that the field enters.
#' @examples
#' d <- subset(trawl, year < 2019 & catch > 0)
#' model <- rspde.matern(nu = 1, by = ~ factor(year), loadings = 1)
#' rspde.loadings(rspde.fit(log(catch) ~ factor(year), d, ~ x + y, model))
#' @export
rspde.loadings <- function(fit, field = 1) {
  fit <- current_fit(fit, all = TRUE)
  if (is_joint(fit)) fit <- fit$joint
  if (!is.null(fit[["parts"]])) {
    return(by_part(lapply(fit$parts, rspde.loadings, field)))
  }
  if (is.null(fit$model)) abort("`fit` has no field, and so no loadings.")
  field <- check_count(field, "field", max = length(fields_of(fit$model)))
  if (is.null(fit$latent[[field]]$loadings)) {
    abort("Field ", field, " has no loadings. See `?fracspde_joint` for those that have.")
  }
  field_loadings(fit, field)
}

# The standard deviations and the correlations that the estimated loadings of a field give: their
# `estimate`, their `kind`, and the standard error `se` of their links by the delta method.
loading_values <- function(fit, number) {
  links <- function(theta) {
    values <- exp(theta[1]) * field_loadings(fit, number, theta[-1])
    loading_links(values, fit$latent[[number]]$loadings$given)
  }
  at <- which(fit$parameters$term == number & fit$parameters$kind %in% c("sigma", "loading"))
  theta <- c(0, fit$latent[[number]]$theta$loadings)
  found <- links(theta)
  slope <- function(by) (links(theta + by) - links(theta - by)) / 2e-5
  slopes <- matrix(apply(diag(1e-5, length(theta)), 2, slope), length(found))
  se <- sqrt(rowSums(slopes %*% fit$parameters$vcov[at, at] * slopes))
  kind <- attr(found, "kind")
  list(estimate = from_link(c(found), kind), kind = kind, se = replace(se, !is.finite(se), NA))
}

# Those of some `loadings` on the scale of their links, with their `kind` as an attribute.
loading_links <- function(loadings, given) {
  names <- rownames(loadings)
  pairs <- effect_pairs(if (identical(given, "independent")) 1 else length(names))
  sd <- sqrt(rowSums(loadings^2))
  correlations <- pmin(pmax(tcrossprod(loadings / sd)[pairs], -1), 1)
  if (ncol(loadings) == 1) correlations <- sign(correlations)
  structure(c(log(sd), atanh(correlations)),
    names = c(paste0("sd_", names), sprintf("cor_%s.%s", names[pairs[, 1]], names[pairs[, 2]])),
    kind = rep(c("sd", "cor"), c(length(names), nrow(pairs)))
  )
}
