# Responses from survival::Surv(). A censored row has two `limits`: its response is above the first
# and at or below the second. They are equal in a row that is not censored.

surv_limits <- function(response, name) {
  type <- attr(response, "type")
  if (!type %in% c("right", "left", "interval")) {
    abort("The response `", name, "` must be censored on the left, the right or in intervals.")
  }
  values <- unclass(response)
  status <- values[, "status"]
  # As in an interval: 0 is right, 1 exact, 2 left and 3 between.
  if (type == "left") status <- 2 - status
  upper <- if (type == "interval") ifelse(status == 3, values[, 2], values[, 1]) else values[, 1]
  unname(cbind(ifelse(status == 2, -Inf, values[, 1]), ifelse(status == 0, Inf, upper)))
}

# The rows with their `limits`, and a value of each interval as `y`. The family is marked as
# `censored` if any row is.
read_censored <- function(rows, kind) {
  name <- names(rows$frame)[1]
  if (!isTRUE(kind$censorable) || !is.null(rows$family$role %||% rows$family[["zero"]])) {
    abort(
      "The response `", name, "` is censored, which needs Gaussian, lognormal, Gamma, Student, ",
      "Poisson or negative binomial data. Use one of those families."
    )
  }
  limits <- surv_limits(rows$y, name)
  open <- limits[, 1] != limits[, 2]
  counts <- identical(kind$support, "counts")
  if (counts) limits[open, ] <- floor(limits[open, ])
  if (!is.null(kind$support)) limits[which(open & limits[, 1] <= -counts), 1] <- -Inf
  refuse_rows(
    rows, open & limits[, 1] == limits[, 2], "holds no whole number", "Widen that interval."
  )
  refuse_rows(rows, rowSums(is.infinite(limits)) == 2, "has no limit", "Leave out such rows.")
  y <- rowMeans(replace(limits, is.infinite(limits), NA), na.rm = TRUE)
  rows$y <- if (counts) ifelse(open, pmax(ceiling(y), limits[, 1] + 1), y) else y
  if (any(open, na.rm = TRUE)) {
    sides <- colSums(is.infinite(limits[weighted_rows(rows), , drop = FALSE]))
    if (any(sides == length(weighted_rows(rows)))) {
      abort("The response `", name, "` is censored in every row, so the likelihood has no maximum.")
    }
    rows$limits <- limits
    rows$family$censored <- TRUE
  }
  rows
}

# The kind of a censored family, from that of the `whole` one.
censored_kind <- function(whole) {
  if (whole$exact) whole <- inexact_gaussian_kind()
  utils::modifyList(whole, list(
    tails = function(fit, mu, lower) {
      at <- function(y) whole$tails(replace(fit, "y", list(y)), mu, lower)
      tails <- at(fit$y)
      open <- fit$limits[, 1] != fit$limits[, 2]
      tails[open, ] <- cbind(at(fit$limits[, 1])[, 2], at(fit$limits[, 2])[, 2])[open, ]
      tails
    },
    moments = function(family, values, y, mean) {
      plain_moments(whole, family, values, y, mean)["variance"]
    }
  ))
}

# Gaussian data whose terms are integrated out as those of other families are.
inexact_gaussian_kind <- function() {
  glm_kind(
    links = "identity", weights = "precision", read = read_numeric_response,
    prepare = prepare_location, link_noise = gaussian_kind()$link_noise,
    block = function(start, fixed) noise_block(start$sd, 0.3 * start$sd),
    tails = function(fit, mu, lower) {
      sd <- fit$sigma.e / sqrt(fit$weights %||% 1)
      matrix(stats::pnorm(fit$y, mu, sd, lower.tail = lower), length(mu), 2)
    }
  )
}
