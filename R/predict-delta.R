# The two linear predictors of a delta model, given data. Its rows are those of the first part, with
# those of the `second`.

both_rows <- function(rows) list(rows[names(rows) != "second"], rows$second)

# The rows of a fit, from a list of those of its one or two parts.
delta_rows <- function(rows) {
  if (length(rows) == 1) {
    return(rows[[1]])
  }
  complete <- rows[[1]]$complete & rows[[2]]$complete
  rows <- lapply(rows, replace, "complete", list(complete))
  c(rows[[1]], list(second = rows[[2]]))
}

# The set of rows of a joint model for the sum of a fit's predictors, which have these `rows`.
summed_set <- function(fit, rows) {
  replace(vector("list", length(fit$joint$blocks)), sides_of(fit), rows)
}

# The results of krige_rows() for each predictor, and their `covariance`. `use` are rows of the fit.
krige_predictors <- function(fit, rows, variance, use = seq_along(fit$y), skewed = FALSE) {
  rows <- both_rows(rows)
  if (is.null(fit[["joint"]])) {
    found <- Map(krige_rows, fit$parts, rows, variance, list(use), skewed)
    return(c(found, list(covariance = 0)))
  }
  sum <- summed_set(fit, rows)
  stacked <- joint_rows(
    fit$joint, c(on_sides(fit$joint, rows, sides_of(fit)), if (variance) list(sum))
  )
  all <- krige_rows(fit$joint, stacked, variance, given_rows(fit, use), skewed)
  count <- nrow(rows[[1]]$x)
  found <- lapply(1:3, function(at) lapply(all, `[`, (at - 1) * count + seq_len(count)))
  sum <- found[[3]]$variance - found[[1]]$variance - found[[2]]$variance
  c(found[1:2], list(covariance = sum / 2))
}

# A delta fit as delta_logs() needs it at some `rows`. Only truncated counts have a mean that
# depends on their dispersion, so only they need its covariates.
for_delta_logs <- function(fit, rows) {
  if (fit$parts[[2]]$family$truncated) at_rows(fit, rows) else fit
}

combine_predictors <- function(fit, found, what = "whole") {
  at <- function(name) delta_logs(fit, found[[1]][[name]], found[[2]][[name]])[[what]]
  logs <- at("centre")
  kriged <- list(mean = at("mean")[[1]], centre = logs[[1]])
  if (!is.null(found[[1]]$variance)) {
    sd <- lapply(found[1:2], function(one) sqrt(one$variance))
    correlation <- pmax(pmin(found$covariance / pmax(sd[[1]] * sd[[2]], 1e-300), 1), -1)
    scaled <- Map(`*`, logs[2:3], sd)
    moments <- data.frame(
      mean.1 = found[[1]]$centre, mean.2 = found[[2]]$centre, sd.1 = sd[[1]], sd.2 = sd[[2]],
      correlation = correlation
    )
    sum <- scaled[[1]]^2 + scaled[[2]]^2 + 2 * correlation * scaled[[1]] * scaled[[2]]
    kriged[c("variance", "moments")] <- list(pmax(sum, 0), moments)
  }
  kriged
}

# As krige_rows() for any fit. Of a delta model it gives `what` of delta_logs(), and with a variance
# the `moments` of both predictors.
krige_link <- function(fit, rows, variance, what = "whole", ...) {
  if (is.null(fit[["parts"]])) {
    return(krige_rows(fit, rows, variance, ...))
  }
  counted <- for_delta_logs(fit, rows)
  combine_predictors(counted, krige_predictors(fit, rows, variance, ...), what)
}

# As draw_rows() for any fit. Those of a delta model have both predictors as the attribute `parts`.
draw_link <- function(fit, rows, nsim, conditional) {
  rows <- both_rows(rows)[seq_along(parts_of(fit))]
  combine_draws(fit, if (is.null(fit[["joint"]])) {
    Map(draw_rows, parts_of(fit), rows, nsim, conditional)
  } else {
    draw_sides(fit$joint, rows, sides_of(fit), nsim, conditional)
  })
}

# Joint draws of the predictors numbered `sides` of a `joint` model, at the `rows` of each.
draw_sides <- function(joint, rows, sides, nsim, conditional) {
  all <- draw_rows(joint, joint_rows(joint, on_sides(joint, rows, sides)), nsim, conditional)
  side <- rep(seq_along(rows), vapply(rows, function(x) nrow(x$x), 0L))
  lapply(seq_along(rows), function(at) all[side == at, , drop = FALSE])
}

combine_draws <- function(fit, parts) {
  if (length(parts) == 1) {
    parts[[1]]
  } else {
    structure(delta_link(fit, parts[[1]], parts[[2]]), parts = parts)
  }
}
