# Responses that are not Gaussian: what each family accepts, and what leaves it nothing to fit.

# Rows with missing or infinite values pass, for check_rows() to name.
refuse_rows <- function(rows, wrong, fault, advice) {
  wrong <- which(wrong)
  if (length(wrong) > 0) {
    abort(
      "The response `", names(rows$frame)[1], "` ", fault, " in ", name_rows(rows$number[wrong]),
      ". ", advice
    )
  }
}

is_fractional <- function(x) abs(x - round(x)) > 1e-7 * pmax(1, abs(x))

check_support <- function(rows) {
  name <- rows$family$family
  needs <- paste("The", name, "family needs values of zero or more.")
  positive <- name %in% c("Gamma", "lognormal")
  if (positive) needs <- paste("The", name, "family needs positive values.")
  refuse_rows(rows, rows$y < 0, "is negative", needs)
  if (positive) {
    advice <- paste(needs, "`rspde.tweedie()` and `rspde.delta()` allow zeros.")
    refuse_rows(rows, rows$y == 0, "is zero", advice)
  }
  if (name %in% c("poisson", "nbinom")) {
    refuse_rows(rows, is_fractional(rows$y), "is fractional", paste(
      "Counts must be whole numbers. Model a rate by its count with an `offset`, or an amount by",
      "`rspde.tweedie()`."
    ))
    rows$y <- round(rows$y)
  } else if (is.numeric(rows$weights) && name != "lognormal") {
    # As trials do, these weights change the distribution of a single row.
    rows$trials <- replace(rows$weights, rows$weights == 0, 1)
  }
  rows
}

# The response as one part of a delta model sees it. To the amounts, a zero is a row of no weight.
read_delta_part <- function(rows) {
  refuse_rows(rows, rows$y < 0, "is negative", "A delta model needs values of zero or more.")
  zero <- rows$y == 0
  if (rows$family$role == "presence") {
    return(replace(rows, c("y", "trials"), list(as.numeric(!zero), rep(1, length(zero)))))
  }
  rows$y[zero] <- 1
  rows <- check_support(rows)
  replace(rows, "weights", list((rows$weights %||% 1) * !zero))
}

# As in glm(), `y` becomes the proportion of successes, and `weights` include the `trials`.
read_binomial <- function(rows) {
  y <- rows$y
  if (is.factor(y)) y <- y != levels(y)[1]
  if (!(is.numeric(y) || is.logical(y)) || NCOL(y) > 2) {
    abort(
      "The response `", names(rows$frame)[1], "` must be 0 or 1, logical, a factor, proportions ",
      "or `cbind(successes, failures)` for the binomial family, not ", describe(y), "."
    )
  }
  weights <- rows$weights %||% rep(1, NROW(y))
  if (NCOL(y) == 2) {
    refuse_rows(rows, rowSums(y < 0) > 0, "has a negative count", "Give successes and failures.")
    refuse_rows(rows, rowSums(is_fractional(y)) > 0, "is fractional", "Give whole counts.")
    trials <- rowSums(round(y))
    rows$weights <- weights * trials
    y <- round(y[, 1]) / pmax(trials, 1)
  } else {
    y <- as.numeric(y)
    advice <- "Give the trials as `weights`, or use `cbind(successes, failures)`."
    refuse_rows(rows, y < 0, "is negative", "Use 0 for a failure.")
    refuse_rows(rows, y > 1, "is above 1", paste("It must be a proportion.", advice))
    # Weights on single trials need not be whole.
    single <- all(y %in% 0:1) && any(is_fractional(weights), na.rm = TRUE)
    trials <- if (single) rep(1, length(y)) else weights
    uneven <- is_fractional(y * trials) | is_fractional(trials)
    refuse_rows(rows, uneven, "gives a fractional number of successes", advice)
  }
  rows[c("y", "trials")] <- list(unname(y), pmax(round(unname(trials)), 1))
  rows
}

# Words for a response that leaves a family no maximum, or NULL.
sameness <- function(y, family) {
  if (any(y != y[1])) {
    return(NULL)
  }
  words <- c(
    "all zeros" = y[1] == 0, "all successes" = y[1] == 1 & family$family == "binomial",
    "constant" = family$family %in% c("Gamma", "tweedie", "lognormal"),
    "never above 1" = y[1] == 1 & isTRUE(family$truncated)
  )
  if (any(words)) names(which(words))[1]
}

check_variation <- function(y, family, name) {
  if (identical(family$role, "presence") && all(y == 1)) {
    abort("The response `", name, "` has no zeros for a delta model. Use its `positive` family.")
  }
  same <- sameness(y, family)
  if (!is.null(same)) {
    abort(
      "The response `", name, "` is ", same, ", so the likelihood has no maximum. Check the ",
      "data, `subset` and `weights`."
    )
  }
}
