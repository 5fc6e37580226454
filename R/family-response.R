# Responses that are not Gaussian: what each family accepts, and which have no maximum likelihood.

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

# A `kind` of family has the `support` "counts", "positive" or "amounts", which may be zero.
check_support <- function(rows, kind) {
  positive <- kind$support == "positive"
  needs <- if (positive) "positive values." else "values of zero or more."
  needs <- paste("The", rows$family$family, "family needs", needs)
  refuse_rows(rows, rows$y < 0, "is negative", needs)
  if (positive) {
    advice <- paste(needs, "`rspde.tweedie()` and `rspde.delta()` allow zeros.")
    refuse_rows(rows, rows$y == 0, "is zero", advice)
  }
  if (kind$support == "counts") {
    refuse_rows(rows, is_fractional(rows$y), "is fractional", paste(
      "Counts must be whole numbers. Model a rate by its count with an `offset`, or an amount by",
      "`rspde.tweedie()`."
    ))
    rows$y <- round(rows$y)
  }
  if (is.numeric(rows$weights) && identical(kind$weights, "dispersion")) {
    # As trials do, these weights change the distribution of a single row.
    rows$trials <- replace(rows$weights, rows$weights == 0, 1)
  }
  rows
}

# The response of one part of a delta model, whose family would `read` it. In the part for the
# amounts, a zero is a row of weight zero.
read_delta_part <- function(rows, read) {
  rows <- read_numeric_response(rows)
  refuse_rows(rows, rows$y < 0, "is negative", "A delta model needs values of zero or more.")
  zero <- rows$y == 0
  if (rows$family$role == "presence") {
    return(replace(rows, c("y", "trials"), list(as.numeric(!zero), rep(1, length(zero)))))
  }
  rows$y[zero] <- 1
  rows <- read(rows)
  replace(rows, "weights", list((rows$weights %||% 1) * !zero))
}

# Describes a constant response for which the family's likelihood has no maximum, or gives NULL.
sameness <- function(y, family) {
  if (any(y != y[1])) {
    return(NULL)
  }
  words <- c(
    "all zeros" = y[1] == 0, "all successes" = y[1] == 1 & has_trials(family),
    "constant" = family$family %in% c("Gamma", "tweedie", "lognormal", "beta"),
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

has_trials <- function(family) family$family %in% c("binomial", "betabinomial")

# Those of the rows `use` that have a positive weight.
weighted_rows <- function(fit, use = seq_len(NROW(fit$y))) {
  if (is.null(fit$weights)) use else use[which(fit$weights[use] > 0)]
}

read_numeric_response <- function(rows) {
  if (!is.numeric(rows$y) || NCOL(rows$y) != 1) {
    abort(
      "The response `", names(rows$frame)[1], "` must be one numeric column for the ",
      rows$family$family, " family, not ", describe(rows$y), "."
    )
  }
  rows$y <- as.numeric(rows$y)
  rows
}
