# The linear predictor of a fit given data, with the uncertainty of the fixed effects.

# How far each row moves with each cell of a fit's separation.
cell_loadings <- function(fit, rows) {
  moved <- known_covariates(fit, rows) %*% fit$separation$direction
  replace(moved, abs(moved) < 1e-6, 0)
}

# The `mean` of the linear predictor at `rows` given the rows `use`, and its `variance` if asked
# for. Rows that are not complete get NA. With `skewed`, the terms are centred on their posterior
# mean rather than on their mode. Where the data do not bound the mean, the variance is that round
# `centre`. With `covariance`, it is a matrix, for rows without fields. A part of a delta model may
# be kriged in a `joint` model.
krige_rows <- function(fit, rows, variance, use = seq_along(fit$y), skewed = FALSE,
                       covariance = FALSE) {
  joint <- fit[["joint"]]
  if (!is.null(joint)) {
    joint$known.effects <- fit[["known.effects"]]
    rows <- joint_rows(joint, on_sides(joint, list(rows), fit$side))
    return(krige_rows(joint, rows, variance, given_rows(fit, use), skewed, covariance))
  }
  root <- if (variance) effects_root(fit)
  kriged <- if (is.null(fit[["tiles"]])) {
    krige_whole(fit, rows, use, root, skewed, covariance)
  } else {
    krige_tiles(fit, rows, use, root, skewed)
  }
  mean <- replace(trend(fit, rows) + kriged$means, !rows$complete, NA)
  found <- list(mean = mean, centre = mean)
  found["variance"] <- list(if (variance) replace(kriged$variances, !rows$complete, NA))
  if (variance && !is.null(fit$separation)) {
    moved <- cell_loadings(fit, rows)
    found$centre <- mean + drop(moved %*% fit$separation$centre)
    moved <- t(t(moved) * fit$separation$sd)
    found$variance <- found$variance + if (covariance) tcrossprod(moved) else rowSums(moved^2)
  }
  found
}

# The rows of a fit's joint model: those `use` of its own predictors, and all of any others.
given_rows <- function(fit, use) {
  blocks <- fit$joint$blocks
  all <- lapply(blocks, function(block) seq_along(block$rows))
  joint_use(blocks, replace(all, sides_of(fit), list(use)))
}

sides_of <- function(fit) fit[["side"]] %||% 1:2

# The rows with only the terms numbered `kept`. Of the fixed effects, they have those `columns`.
only_terms <- function(rows, kept, columns = FALSE) {
  rows$designs[setdiff(seq_along(rows$designs), kept)] <- list(NULL)
  rows$x[, !rep_len(columns, ncol(rows$x))] <- 0
  rows$offset[] <- 0
  rows
}

# Each row with weight, predicted from all the others: its position `at` among the fit's rows, and
# the `mean` and `variance` of its linear predictor. A row that alone decides an effect gets NA.
leave_one_out <- function(fit, problem = fit_problem(fit)) {
  if (!is.null(fit[["joint"]])) {
    all <- leave_one_out(fit$joint, stacked_problem(fit$joint))
    at <- match(all$at, fit$joint$blocks[[fit$side]]$rows)
    return(lapply(replace(all, "at", list(at)), `[`, !is.na(at)))
  }
  arguments <- posterior_arguments(fit, problem$use)
  unit <- row_units(problem$blocks, length(problem$use)) %||% 1
  arguments$model$covariates <- problem$basis / unit
  arguments$effects <- NULL
  found <- do.call(rust, c("leave_one_out", arguments, skewed = TRUE))
  gaps <- ifelse(leverages(problem$basis) > 1 - 1e-10, NA, 0)
  list(
    at = problem$use, mean = unit * found$means + gaps, variance = unit^2 * found$variances + gaps
  )
}

# Those of the rows of a basis whose columns are orthogonal.
leverages <- function(basis) drop(basis^2 %*% (1 / colSums(basis^2)))

kriged_mean <- function(fit, rows) krige_rows(fit, rows, FALSE)$mean
