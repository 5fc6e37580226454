# The mean response to the second order round the mode of the terms, with the fixed effects held.
# That is what the epsilon method of TMB gives.

# The step of the finite difference for the curvature of the link, in standard deviations.
epsilon_step <- 0.01

with_known_effects <- function(fit) {
  known <- function(x) replace(x, c("known.effects", "separation"), list(TRUE, NULL))
  if (!is.null(fit[["joint"]])) fit$joint <- known(fit$joint)
  with_parts(fit, known)
}

epsilon_means <- function(view, rows) {
  fit <- with_known_effects(view$fit)
  if (is.null(fit[["parts"]])) {
    krige <- function(...) list(krige_rows(fit, rows, ...))
    response <- inverse_link(fit, rows)
  } else {
    krige <- function(...) krige_predictors(fit, rows, ...)[1:3]
    response <- function(...) view_mean(view, rows, combine_draws(fit, list(...)))
  }
  found <- krige(TRUE)
  each <- seq_along(parts_of(fit))
  mode <- lapply(found[each], `[[`, "mean")
  at <- function(direction, sign) {
    do.call(response, unname(Map(function(x, by) x + sign * epsilon_step * by, mode, direction)))
  }
  moved <- function(skewed, x) replace(skewed$mean - x, is.infinite(x), 0)
  shift <- Map(moved, krige(FALSE, skewed = TRUE)[each], mode)
  # The columns of the Cholesky factor of the predictors' covariance.
  axes <- list(list(sqrt(found[[1]]$variance)))
  if (length(each) == 2) {
    shared <- found$covariance / pmax(axes[[1]][[1]], 1e-150)
    axes <- list(c(axes[[1]], list(shared)), list(0, sqrt(pmax(found[[2]]$variance - shared^2, 0))))
  }
  centre <- at(shift, 0)
  bend <- function(axis) (at(axis, 1) + at(axis, -1) - 2 * centre) / epsilon_step^2
  centre + ((at(shift, 1) - at(shift, -1)) / epsilon_step + Reduce(`+`, lapply(axes, bend))) / 2
}

# The logarithm of a pattern's expected intensity minus its linear predictor, without which a map
# would add up to too few points. It is half the variance, less what skewness takes in that cell.
intensity_shift <- function(fit, rows) {
  if (!is_process(fit) || length(fit$latent) == 0 || fit$approximation == "laplace") {
    return(0)
  }
  fit <- with_known_effects(fit)
  shift <- krige_rows(fit, rows, TRUE)$variance / 2
  if (is.null(fit$model)) {
    return(shift)
  }
  pieces <- piece_rows(fit)
  places <- place_numbers(rbind(replace(rows$loc, !rows$complete, Inf), fit$loc[pieces, ]))
  piece <- match(places[seq_along(shift)], places[-seq_along(shift)])
  known <- unique(stats::na.omit(piece))
  if (length(known) == 0) {
    return(shift)
  }
  normal <- krige_rows(fit, rows_of(fit, pieces[known]), TRUE)
  skew <- piece_intensity(fit)[known] - normal$mean - normal$variance / 2
  shift + ifelse(is.na(piece), 0, skew[match(piece, known)])
}
