#' @rdname rspde.student
#' @order 4
#' @export
rspde.ordinal <- function(link = c("logit", "probit", "cloglog")) {
  new_family("ordinal", check_choice(link, c("logit", "probit", "cloglog"), "link"))
}

# `y` becomes the number of the level. The family gets the `levels` and the names of the `cuts`, of
# which the first is fixed if the fixed effects have a constant.
read_ordinal <- function(rows) {
  y <- rows$y
  if (is.numeric(y) && NCOL(y) == 1) {
    refuse_rows(rows, is_fractional(y), "is fractional", "Give an ordered factor.")
  } else if (!is.ordered(y)) {
    abort(
      "The response `", names(rows$frame)[1], "` must be an ordered factor or whole numbers for ",
      "the ordinal family, not ", describe(y), ". Use `factor(levels = , ordered = TRUE)`."
    )
  }
  levels <- levels(factor(y[weighted_rows(rows)]))
  if (length(levels) < 2) abort("The response `", names(rows$frame)[1], "` has only one level.")
  cuts <- paste0(utils::head(levels, -1), "|", levels[-1])
  constant <- ncol(rows$x) > 0 && all(is.finite(rows$x)) && spans_constant(rows$x)
  rows$family[c("levels", "cuts")] <- list(levels, cuts)
  rows$family$fixed <- if (constant) stats::setNames(0, cuts[1])
  replace(rows, "y", list(as.numeric(match(as.character(y), levels, nomatch = 1))))
}

spans_constant <- function(x) max(abs(qr.resid(qr(x), rep(1, nrow(x))))) < 1e-8

# The cuts that give the shares of the levels, and the effects on the scores between them.
prepare_ordinal <- function(problem, decomposition) {
  y <- problem$response
  count <- length(problem$family$levels)
  shares <- cumsum(tabulate(y, count) + 0.5) / (length(y) + count / 2)
  quantile <- problem$family$linkfun
  cuts <- quantile(shares[-count])
  scores <- quantile((c(0, shares[-count]) + shares) / 2)[y] - problem$rows$offset
  shift <- if (length(problem$family$fixed) > 0) cuts[1] else 0
  effects <- drop(crossprod(problem$basis, scores - shift)) / length(y)
  start <- list(effects = effects, cuts = stats::setNames(cuts - shift, problem$family$cuts))
  c(problem, list(start = start, scales = list(sd = 1, noise = 1)))
}

# The probability of at most each level but the last, as columns.
ordinal_shares <- function(family, values, eta) {
  family$linkinv(outer(-c(eta), unlist(values[family$cuts]), `+`))
}

ordinal_kind <- function(family = NULL) {
  glm_kind(
    make = rspde.ordinal, links = c("logit", "probit", "cloglog"), read = read_ordinal,
    prepare = prepare_ordinal,
    block = function(start, fixed) {
      parameter_block(
        names(start$cuts), "cut", unname(start$cuts), start$cuts - 50, start$cuts + 50
      )
    },
    mean = function(values, eta) {
      eta[] <- 1 + rowSums(1 - ordinal_shares(family, values, eta))
      eta
    },
    tails = function(fit, mu, lower) {
      eta <- fit$family$linkfun(mu)
      shares <- cbind(0, ordinal_shares(family, as.list(fit$family.parameters), eta), 1)
      below <- cbind(shares[cbind(seq_along(eta), fit$y)], shares[cbind(seq_along(eta), fit$y + 1)])
      if (lower) below else 1 - below
    },
    moments = function(family, values, y, mean) {
      shares <- cbind(0, ordinal_shares(family, values, values$eta), 1)
      p <- shares[, -1, drop = FALSE] - shares[, -ncol(shares), drop = FALSE]
      list(
        variance = drop(p %*% seq_len(ncol(p))^2) - mean^2,
        deviance = -2 * log(p[cbind(seq_along(y), y)])
      )
    },
    link_noise = function(fit, values, mu, weight) link_variances[[fit$family$link]]
  )
}

# The probability of each level, for linear predictors that are normal.
level_probabilities <- function(fit, mean, variance) {
  values <- as.list(fit$family.parameters)
  z <- seq(-6, 6, by = min(0.5, 0.5 / sqrt(max(variance, 0, na.rm = TRUE))))
  at_node <- function(z, weight) {
    weight * ordinal_shares(fit$family, values, mean + z * sqrt(variance))
  }
  shares <- cbind(0, Reduce(`+`, Map(at_node, z, proportions(stats::dnorm(z)))), 1)
  p <- shares[, -1, drop = FALSE] - shares[, -ncol(shares), drop = FALSE]
  `colnames<-`(p, fit$family$levels)
}
