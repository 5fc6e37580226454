# The trend of a fit: its fixed effects and smooths, with the fields and the groups at zero. It is
# linear in a few coefficients and needs no coordinates, which is what other packages expect.

# `bs = "re"` is a grouping by another name, and the trend leaves it at zero too, unless rows
# ask for its levels.
is_random_smooth <- function(term) inherits(term$smooth, "random.effect")

trend_terms <- function(fit) {
  terms_with(fit$latent, "trend") & !vapply(fit$latent, is_random_smooth, NA)
}

# The columns `x` that the smooths of one predictor add to its fixed effects, and their `penalised`
# ones. `read(term, newdata)` gives the variables of one. A random smooth counts if `groups` names
# its factors. Any row will do for one left at zero.
smooth_columns <- function(fit, newdata, read = new_variables, groups = NULL) {
  smooths <- of_kind(fit$latent, "smooth")
  counted <- vapply(smooths, function(term) all(random_factors(term) %in% groups), NA)
  variables <- function(term, counts) {
    if (counts) {
      return(read(term, newdata))
    }
    list(frame = term$source$frame[rep(1, nrow(newdata)), , drop = FALSE])
  }
  made <- term_designs(smooths, Map(variables, smooths, counted), nrow(newdata))
  bases <- lapply(do.call(c, made$designs), `[[`, "basis")
  bases <- Map(`*`, bases, rep(counted, lengths(made$designs)))
  list(x = made$x, penalised = Reduce(cbind, bases, made$x[, 0, drop = FALSE]))
}

# The columns that give the levels of a random smooth, or its slope if it has no levels.
random_factors <- function(term) {
  if (is_random_smooth(term)) {
    variables <- as.list(attr(term$source$terms, "variables"))[-1]
    factors <- !vapply(term$source$frame, is.numeric, NA)
    unlist(lapply(variables[factors | !any(factors)], all.vars))
  }
}

# The `offset` of one predictor in new data, and its `fixed` and `penalised` columns. A column that
# only the offset uses is held at its mean if it is absent.
trend_design <- function(fit, newdata, groups) {
  for (name in setdiff(names(fit$arguments$offset), names(newdata))) {
    newdata[[name]] <- rep(mean(fit$arguments$offset[[name]]), nrow(newdata))
  }
  plain <- new_covariates(fit, newdata)
  smooths <- smooth_columns(fit, newdata, groups = groups)
  fixed <- estimable(fit, cbind(plain$x, smooths$x))
  list(offset = plain$offset, fixed = fixed, penalised = smooths$penalised)
}

# As trend_coefficients() for any fit, with names. The fixed effects of both parts of a delta model
# come before the penalised coefficients of either.
whole_trend <- function(fit) {
  smooths <- any(terms_with(fit$latent, "trend"))
  if (is.null(fit[["parts"]]) || !smooths) {
    found <- trend_coefficients(fit)
  } else if (is_response(fit)) {
    abort("A delta response with smooths has a trend for each predictor. Give one as `part`.")
  } else if (is_paired(fit$family)) {
    found <- trend_coefficients(fit$joint)
  } else {
    both <- lapply(fit$parts, trend_coefficients)
    penalised <- Map(function(found, part) seq_along(found$mean) > part$rank, both, fit$parts)
    order <- order(unlist(penalised))
    found <- list(
      mean = unlist(lapply(both, `[[`, "mean"))[order],
      covariance = block_diagonal(lapply(both, `[[`, "covariance"))[order, order]
    )
  }
  fixed <- names(stats::na.omit(fit$coefficients))
  names(found$mean) <- c(fixed, sprintf("penalised.%d", seq_len(length(found$mean) - fit$rank)))
  dimnames(found$covariance) <- rep(list(names(found$mean)), 2)
  found
}

# The columns of the trend, with those of each part multiplied by its weight.
trend_columns <- function(designs, weights) {
  blocks <- function(name) Map(`*`, lapply(designs, `[[`, name), weights)
  do.call(cbind, c(blocks("fixed"), blocks("penalised")))
}

# The `mean` of the trend on the scale of the link, and its `se` if the `trend` has a covariance.
trend_link <- function(fit, newdata, trend = whole_trend(fit), groups = names(newdata)) {
  table <- plain_table(as_table(newdata, "newdata"))
  designs <- lapply(parts_of(fit), trend_design, table, groups)
  of_part <- function(at) {
    x <- trend_columns(designs, seq_along(designs) == at)
    as.vector(x %*% trend$mean + designs[[at]]$offset)
  }
  eta <- lapply(seq_along(designs), of_part)
  link <- if (length(eta) == 1) list(eta[[1]], 1) else delta_logs(fit, eta[[1]], eta[[2]])$whole
  slopes <- if (!is.null(trend$covariance)) trend_columns(designs, link[-1])
  se <- if (!is.null(slopes)) sqrt(pmax(rowSums(slopes %*% trend$covariance * slopes), 0))
  list(mean = link[[1]], se = se)
}

# The trend at the fit's rows, on the scale of the link.
fitted_trend <- function(fit) {
  of_part <- function(part) {
    rows <- rows_of(part)
    curves <- which(trend_terms(part))
    trend(part, rows) + if (length(curves) > 0) kriged_mean(part, only_terms(rows, curves)) else 0
  }
  eta <- lapply(seq_along(parts_of(fit)), function(at) of_part(fit_part(fit, at)))
  if (length(eta) == 1) eta[[1]] else delta_link(fit, eta[[1]], eta[[2]])
}
