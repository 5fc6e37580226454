#' Check a fit
#'
#' Whether the fit can be trusted, and whether its model suits the data. Checks that do not apply
#' are left out. `plot(fit, "residuals")` shows the same residuals.
#'
#' * `convergence`, `bounds`: the search has ended at a maximum, the fixed effects are finite, and
#'   no parameter is at a bound or undetermined. A variance of zero, no noise, and a `nu` that is
#'   large or vague harm no prediction, so they pass with their advice.
#' * `engine`, `approximation`: the [engine][fracspde_engines] is near the exact field, and
#'   Laplace's approximation is near [expectation propagation][fracspde_approximations].
#' * `dispersion`: the quantile residuals have variance one, whatever the link.
#' * `zeros`: there are as many as the family expects.
#' * `outliers`: no row is beyond what the other rows predict, by Bonferroni's bound.
#' * `space`, `time`: the residuals of near neighbours are not correlated.
#'
#' The residuals are those at a draw of the fields given the data, which are independent if the
#' model is right. The scores of four draws are averaged. Each test rejects a right model about once
#' in a hundred. A field takes up some of any fault: overdispersed counts may pass with a rough one.
#' On very many rows a fault that is too small to matter can be significant.
#'
#' @param fit A fit from [rspde.fit()] or [rspde.lgcp()].
#' @param time The column of the data with the times, as a name or a formula. By default they are
#'   those of the model, or else of a column of dates or one named `time`, `year`, `date` or `day`.
#' @param seed A whole number, or `NULL` to use R's random stream.
#' @param part For [a joint model][fracspde_joint], the name of a response, or `NULL` for all.
#' @param x The result of `rspde.check()`.
#' @param ... Not used.
#' @return A data frame with the columns `check`, `ok` and `advice`, which prints as a list of ticks
#'   and crosses.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' rspde.check(rspde.fit(flow ~ 1, d, ~year, model = NULL))
#' rspde.check(rspde.fit(flow ~ 1, d, ~year, rspde.matern(nu = 0.5)))
#' @export
rspde.check <- function(fit, time = NULL, seed = 1, part = NULL) {
  fit <- current_fit(fit, all = TRUE)
  views <- views_of(fit, part)
  of_view <- function(view, name) {
    one <- view$fit
    one$inputs$data <- response_data(fit, view$fit)
    found <- residual_checks(one, time)
    replace(found, "check", list(paste0(name, if (nzchar(name)) ": ", found$check)))
  }
  found <- with_seed(seed, unname(Map(of_view, views, names(views) %||% "")))
  structure(
    do.call(rbind, c(list(fit_checks(fit)), found)), class = c("fracspde_check", "data.frame")
  )
}

# The table that one response of a `fit` came from.
response_data <- function(fit, response) {
  data <- fit$inputs$data
  if (!is_joint(fit) || is.data.frame(data)) {
    return(data)
  }
  data[[names(Filter(function(one) identical(one$side, response$side), fit$by.response))]]
}

check_row <- function(check, advice, ok = length(advice) == 0) {
  data.frame(check, ok, advice = paste(advice, collapse = " "))
}

# The checks that the fit has made itself, from its concerns.
fit_checks <- function(fit) {
  concerns <- as.character(fit$concerns)
  about <- function(pattern) grepl(pattern, concerns)
  convergence <- about("did not converge|no finite estimate|[Ss]eparat(ion|e the)")
  engine <- about("exact field|mesh") & !convergence
  approximation <- about("Laplace's approximation")
  others <- !convergence & !engine & !approximation
  harmless <- about("`(.*:)?(nu[.0-9]*` is (at its upper|not)|sigma.e` is (at its lower|not))")
  parts <- estimated_models(fit)
  has <- function(name) any(lengths(lapply(parts, `[[`, name)) > 0)
  rbind(
    check_row("convergence", concerns[convergence], fit$converged && !any(convergence)),
    check_row("bounds", c(concerns[others], boundary_notes(fit)), !any(others & !harmless)),
    if (has("model")) check_row("engine", concerns[engine]),
    if (has("latent") && parts[[1]]$approximation != "exact") {
      check_row("approximation", concerns[approximation])
    }
  )
}

# The draws whose scores are averaged, the score beyond which a test fails, and the level of the
# bound for outliers.
checked_draws <- 4
failing_score <- 2.6
outlier_level <- 0.01

residual_checks <- function(fit, time) {
  draws <- lapply(seq_len(checked_draws), function(at) checked_draw(fit))
  score <- function(of) Reduce(`+`, lapply(draws, of)) / checked_draws
  pairs <- residual_pairs(checked_places(fit, time), which(!is.na(draws[[1]]$residuals)))
  correlated <- function(name, advice) {
    of_pairs <- function(pairs) score(function(draw) pair_score(draw$residuals, pairs))
    if (!is.null(pairs[[name]])) {
      check_row(name, if (isTRUE(max(vapply(pairs[[name]], of_pairs, 0)) > failing_score)) advice)
    }
  }
  space <- correlated("space", paste(
    "Nearby residuals are correlated.",
    if (is.null(main_part(fit)$model)) {
      "Add a field, as in `model = rspde.matern()`."
    } else {
      "Leave `nu` and `range` free, or add a field of shorter range."
    }
  ))
  # Correlation in space would show in the pairs that are near in both.
  if (isFALSE(space$ok)) pairs$time <- pairs$time[1]
  rbind(
    check_row("dispersion", dispersion_advice(score(dispersion_scores), draws[[1]]$fit$family)),
    if (takes_zeros(draws[[1]]$fit$family)) check_row("zeros", zeros_advice(score(zero_scores))),
    check_row("outliers", outlier_advice(fit, draws[[1]]$residuals)),
    space,
    correlated("time", paste(
      "Residuals are correlated in time. Add an effect of time such as `ar1()`, or a field with",
      "`time` and `dynamics = \"ar1\"`."
    ))
  )
}

# The scores of the residuals' variance, and of its trend along the link.
dispersion_scores <- function(draw) {
  use <- which(!is.na(draw$residuals))
  squares <- draw$residuals[use]^2
  # Wilson and Hilferty's normal score of a chi-squared variable.
  spread <- 2 / (9 * length(use))
  ranks <- rank(draw$eta[use])
  trend <- if (stats::sd(ranks) > 0) stats::cor(ranks, sqrt(sqrt(squares))) else 0
  c((mean(squares)^(1 / 3) - 1 + spread) / sqrt(spread), trend * sqrt(length(use)))
}

dispersion_advice <- function(scores, family) {
  wider <- switch(family$family,
    poisson = "`rspde.nbinom()`", binomial = "`rspde.betabinomial()`",
    "another family, or `dispersion = ~`"
  )
  if (isTRUE(scores[1] > failing_score)) {
    paste0("The data vary more than the family allows. Try ", wider, ".")
  } else if (isTRUE(scores[1] < -failing_score)) {
    "The data vary less than the family expects, so intervals are too wide. Try another family."
  } else if (isTRUE(abs(scores[2]) > failing_score + 0.2)) {
    paste0(
      "The residuals' spread ", if (scores[2] > 0) "grows" else "falls", " with the mean. ",
      "Transform the response, or try ", wider, "."
    )
  }
}

takes_zeros <- function(family) {
  family$family %in% c("poisson", "nbinom", "tweedie", "binomial", "betabinomial")
}

# The score of the count of zeros, and the counts that are seen and expected.
zero_scores <- function(draw) {
  fit <- draw$fit
  use <- which(!is.na(draw$residuals))
  # A censored row may or may not be zero.
  if (!is.null(fit[["limits"]])) {
    return(c(0, 0, 0))
  }
  zeros <- replace(fit, "y", list(0 * fit$y))
  chance <- plain_kind(fit$family)$tails(zeros, fit$family$linkinv(c(draw$eta)), TRUE)[use, 2]
  counts <- c(sum(fit$y[use] == 0), sum(chance))
  gap <- -diff(counts)
  c(sign(gap) * max(abs(gap) - 0.5, 0) / sqrt(sum(chance * (1 - chance)) + 0.1), counts)
}

zeros_advice <- function(scores) {
  if (isTRUE(abs(scores[1]) > failing_score)) {
    sprintf(
      "The data have %.0f zeros, where the fit expects %.0f. Try %s`rspde.delta()`.", scores[2],
      scores[3], if (scores[1] > 0) "`rspde.zeroinflated()` or " else ""
    )
  }
}

# The smaller tail of each row's response, as the other rows predict it.
predictive_tails <- function(fit) {
  left <- leave_one_out(fit)
  spread <- function(x) replace(rep(NA_real_, length(fit$y)), left$at, x)
  own <- at_rows(fit)
  if (family_kind(fit$family)$exact) {
    sd <- sqrt(spread(left$variance) + own$sigma.e^2 / (fit$weights %||% 1))
    return(stats::pnorm(-abs(fit$y - spread(left$mean)) / sd))
  }
  known <- function(x) replace(x, is.na(x), 0)
  of_side <- function(lower) {
    tail <- function(eta) {
      plain_kind(fit$family)$tails(own, fit$family$linkinv(eta), lower)[, 1 + lower]
    }
    unit <- fit[["unit"]] %||% 1
    of_units <- function(z) tail(known(spread(left$mean)) + unit * z)
    normal_mean(of_units, 0, known(sqrt(spread(left$variance))) / unit)
  }
  pmin(of_side(TRUE), of_side(FALSE)) + 0 * spread(left$mean)
}

outlier_advice <- function(fit, residuals) {
  plain <- is.null(fit[["parts"]] %||% fit[["tiles"]]) && !is_process(fit)
  tails <- if (plain) or_else(predictive_tails(fit))
  tails <- tails %||% stats::pnorm(-abs(residuals))
  far <- which(2 * tails * sum(!is.na(tails)) < outlier_level)
  if (length(far) > 0) {
    far <- far[order(tails[far])]
    paste0(
      "The response is far from what the others predict in ",
      if (is_process(fit)) name_rows(far, "cell") else name_rows(fit$number[far]),
      ". Check the data, or try heavier tails, as of `rspde.student()` or `rspde.nbinom()`."
    )
  }
}

#' @rdname rspde.check
#' @export
print.fracspde_check <- function(x, ...) {
  if (!all(c("check", "ok", "advice") %in% names(x))) {
    return(NextMethod())
  }
  marks <- ifelse(x$ok, cli::col_green(cli::symbol$tick), cli::col_red(cli::symbol$cross))
  for (at in seq_len(nrow(x))) {
    cat(marks[at], " ", x$check[at], "\n", sep = "")
    if (nzchar(x$advice[at])) cat(strwrap(x$advice[at], indent = 4, exdent = 4), sep = "\n")
  }
  invisible(x)
}
