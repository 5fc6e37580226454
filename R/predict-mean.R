# The posterior mean of the expected response, and its standard deviation.

# The mean of `f` of a normal variable, by the trapezoidal rule. Its step resolves an inverse link.
# If `f` may grow as the `power` of an exponential, its nodes follow that.
normal_mean <- function(f, mean, sd, power = 0) {
  widest <- min(max(sd, 0, na.rm = TRUE), 12)
  z <- seq(-6.5, 6.5 + power * widest, by = 1 / max(widest, 1.3))
  weights <- stats::dnorm(z) / sum(stats::dnorm(z))
  total <- 0
  for (at in seq_along(z)) total <- total + weights[at] * f(mean + z[at] * sd)
  total
}

# The means of the expected response and of its square, from its link as it is `kriged` at `rows`.
# Of a delta model they are those of `what` in delta_logs().
response_moments <- function(fit, kriged, rows, what = "whole") {
  if (!is.null(fit[["parts"]]) && !(is_paired(fit$family) && what == "whole")) {
    counted <- for_delta_logs(fit, rows)
    return(lapply(1:2, delta_moment, fit = counted, at = kriged$moments, what = what))
  }
  inverse <- inverse_link(fit, rows)
  centre <- kriged$centre
  variance <- kriged$variance
  switch(if (is.null(fit[["parts"]])) fit$family$link else "log",
    identity = list(centre, centre^2 + variance),
    log = list(inverse(centre + variance / 2), inverse(centre + variance)^2),
    lapply(1:2, function(power) normal_mean(function(x) inverse(x)^power, centre, sqrt(variance)))
  )
}

# The mean of a `power` of `what`, for predictors that have the moments `at`.
delta_moment <- function(power, fit, at, what) {
  logs <- function(first, second) power * delta_logs(fit, first, second)[[what]][[1]]
  growth <- power * is_paired(fit$family)
  if (fit$parts[[2]]$family$truncated) {
    given <- function(z) {
      of_first <- function(first) exp(logs(first, at$mean.2 + z))
      shift <- at$correlation * at$sd.1 * z / pmax(at$sd.2, 1e-300)
      normal_mean(of_first, at$mean.1 + shift, at$sd.1 * sqrt(1 - at$correlation^2), growth)
    }
    return(normal_mean(given, 0, at$sd.2, power))
  }
  # The second predictor is then a factor, which tilts the first.
  tilted <- at$mean.1 + power * at$correlation * at$sd.1 * at$sd.2
  level <- at$mean.2 + power * at$sd.2^2 / 2
  normal_mean(function(first) exp(logs(first, level)), tilted, at$sd.1, growth)
}

# The `mean` of the expected response at `rows` and its `se`. With `draws`, it is that of a mixture
# over those of the `whole` fit, of which this may be a `part`.
krige_response <- function(fit, rows, what = "whole", draws = NULL, whole = fit, part = NULL) {
  of_fit <- function(fit) {
    response_moments(fit, krige_link(fit, rows, TRUE, what, skewed = TRUE), rows, what)
  }
  if (is.null(draws)) {
    found <- of_fit(fit)
  } else {
    draws <- read_nodes(whole, draws)
    found <- list(0, 0)
    for (draw in draws) {
      own <- of_fit(part_at_draw(fit, draw, whole, part))
      found <- Map(function(sum, x) sum + x / length(draws), found, own)
    }
  }
  list(fit = fit, mean = found[[1]], se = sqrt(pmax(found[[2]] - found[[1]]^2, 0)))
}

# An estimate is said to differ from the mean beyond this share. So many rows are compared.
mean_gap <- 0.1
compared_rows <- 100

# The fits that have said so, by their estimates.
mentioned_means <- new.env()

# Whether the package's outermost function on the stack is `verb`, and no other package called it.
called_by_user <- function(verb) {
  functions <- lapply(seq_len(sys.nframe()), sys.function)
  ours <- Find(function(f) identical(environment(f), environment(verb)), functions)
  identical(ours, verb) && !any(vapply(c("marginaleffects", "ggeffects", "DHARMa"), is_within, NA))
}

some_rows <- function(rows, at) {
  taken <- lapply(rows[setdiff(names(rows), c("designs", "second", "is.data"))], take_rows, at)
  taken$areas <- some_areas(taken$areas)
  taken$second <- if (!is.null(rows$second)) some_rows(rows$second, at)
  c(taken, list(designs = take_designs(rows$designs, at)))
}

# Says once for a fit that the inverse of the link that was `kriged` is not the mean.
mention_mean <- function(fit, kriged, rows, what) {
  key <- sprintf("%.17g", sum(fit$coefficients, fit$parameters$estimate[1], na.rm = TRUE))
  random <- any(lengths(lapply(parts_of(fit), `[[`, "latent")) > 0)
  at <- spread_over(which(is.finite(kriged$mean) & kriged$mean == kriged$centre), compared_rows)
  plain <- fit$family$link == "identity" || is_process(fit) || !random || length(at) == 0
  if (plain || !is.null(mentioned_means[[key]])) {
    return(invisible())
  }
  rows <- some_rows(rows, at)
  known <- lapply(kriged[names(kriged) %in% c("centre", "variance", "moments")], function(x) {
    take_rows(x, at)
  })
  if (is.null(known$variance)) known <- krige_link(fit, rows, TRUE, what)
  ratios <- inverse_link(fit, rows)(known$centre) / response_moments(fit, known, rows, what)[[1]]
  if (isTRUE(mean(abs(ratios - 1), na.rm = TRUE) > mean_gap)) {
    mentioned_means[[key]] <- TRUE
    inform(class = "fracspde_mean_message",
      "`type = \"response\"` is about the median, and here differs from the mean by ",
      round(100 * mean(abs(ratios - 1), na.rm = TRUE)), " % on average. For a mean, or to add up ",
      "predictions, use `type = \"mean\"`."
    )
  }
}
