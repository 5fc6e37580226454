#' Compare fits by their likelihoods
#'
#' Tests each fit against the one before it by the likelihood ratio. The test means something only
#' where the smaller model is a special case of the larger, and is conservative where that case lies
#' on a boundary, as a field of no variance does. Between other models, compare `AIC`, `BIC` or
#' [rspde.cv()]. Fits on different meshes differ by the error of their meshes too: for a close
#' comparison, give every model the mesh of one fit, `fit$model$mesh`.
#'
#' With one fit, `anova()` gives a Wald test of each fixed term, given the smooths and the terms
#' before it.
#'
#' All three functions refuse fits of different data, and restricted likelihoods with different
#' fixed effects, which are not comparable.
#'
#' @param object,... Fits from [rspde.fit()]. `AIC()` and `BIC()` take other models too.
#' @param part For one fit of [a delta model][rspde.delta], 1 or 2.
#' @param k The penalty for each parameter.
#' @return For `anova()`, a table of class `anova`. It has a row for each fit, in order of the
#'   number of parameters `npar`, or for each term. For `AIC()` and `BIC()`, see [stats::AIC()].
#' @seealso [drop1()][drop1.fracspde_fit] tests each term by a new fit, on one mesh.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' level <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' slope <- rspde.fit(flow ~ year, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' anova(level, slope)
#' anova(slope)
#' @importFrom stats anova
#' @export
anova.fracspde_fit <- function(object, ..., part = NULL) {
  fits <- list(object, ...)
  if (length(fits) == 1) {
    return(anova_terms(fit_part(object, part, "object", "`anova()` of one fit")))
  }
  written <- as.list(substitute(list(object, ...)))[-1]
  label <- function(x, at) if (is.name(x)) as.character(x) else paste("Model", at)
  labels <- make.unique(unlist(Map(label, written, seq_along(fits)), use.names = FALSE))
  foreign <- which(!vapply(fits, inherits, NA, "fracspde_fit"))
  if (length(foreign) > 0) {
    abort("`anova()` compares fits from `rspde.fit()`, but argument ", foreign[1], " is not one.")
  }
  check_comparable(fits)
  of_fits <- function(measure) vapply(fits, function(fit) as.numeric(measure(fit)), 0)
  table <- data.frame(
    npar = of_fits(function(fit) attr(logLik(fit), "df")), AIC = of_fits(stats::AIC),
    BIC = of_fits(stats::BIC), logLik = of_fits(logLik), row.names = labels
  )
  sorted <- order(table$npar)
  table <- table[sorted, ]
  formulas <- vapply(fits, function(fit) deparse1(formula(fit)), "")
  chi_squared_table(
    table, c(NA, 2 * diff(table$logLik)), c(NA, diff(table$npar)),
    c("Likelihood ratio tests", paste0(labels, ": ", formulas)[sorted])
  )
}

chi_squared_table <- function(table, statistic, df, heading) {
  table$Chisq <- statistic
  table$Df <- df
  table[["Pr(>Chisq)"]] <- ifelse(df > 0, stats::pchisq(statistic, df, lower.tail = FALSE), NA)
  structure(table, heading = c(heading, ""), class = c("anova", "data.frame"))
}

anova_terms <- function(fit) {
  labels <- attr(fit$terms, "term.labels")
  others <- if (!all(terms_with(fit$latent, "spatial"))) {
    "To test a smooth or a grouping, compare with a fit that lacks it."
  }
  if (length(labels) == 0) {
    abort("This fit has no terms to test on their own. Give `anova()` two or more fits. ", others)
  }
  # The unpenalised parts of smooths come first, so that every test allows for them.
  kept <- intersect(order(!is.na(attr(fit$x, "assign"))), which(!is.na(fit$coefficients)))
  vcov <- fit$vcov[kept, kept, drop = FALSE]
  effects <- chol(solve(stats::cov2cor(vcov))) %*% (fit$coefficients[kept] / sqrt(diag(vcov)))
  term <- factor(attr(fit$x, "assign")[kept], seq_along(labels))
  chi_squared_table(
    data.frame(row.names = labels), as.vector(tapply(effects^2, term, sum)),
    tabulate(term, length(labels)), c("Wald tests of terms added in order", others)
  )
}

#' @rdname anova.fracspde_fit
#' @importFrom stats AIC
#' @export
AIC.fracspde_fit <- function(object, ..., k = 2) {
  check_comparable(list(object, ...))
  NextMethod()
}

#' @rdname anova.fracspde_fit
#' @importFrom stats BIC
#' @export
BIC.fracspde_fit <- function(object, ...) {
  check_comparable(list(object, ...))
  NextMethod()
}

# Refuses fits of this package whose likelihoods are not densities of the same thing.
check_comparable <- function(fits) {
  first <- fits[[1]]
  response <- function(fit) sort(fit$process$points %||% fit$y[weighted_rows(fit)])
  for (at in which(vapply(fits, inherits, NA, "fracspde_fit"))[-1]) {
    fit <- fits[[at]]
    pair <- paste("Fits 1 and", at)
    if (!isTRUE(all.equal(response(first), response(fit), tolerance = 1e-12))) {
      abort(
        pair, " have different data (", first$nobs, " and ", fit$nobs, " rows of `",
        names(first$frame)[1], "` and `", names(fit$frame)[1], "`), so their likelihoods are not ",
        "comparable. Fit the same response on the same rows."
      )
    }
    if (!identical(main_part(first)[["tiles"]]$lower, main_part(fit)[["tiles"]]$lower)) {
      abort(pair, " differ in `control$tiles`, so their likelihoods are not comparable.")
    }
    if (first$REML != fit$REML) abort(pair, " differ in `REML`. Fit both the same way.")
    if (fit$REML && !same_effects(first, fit)) {
      abort(
        pair, " have different fixed effects, so their restricted likelihoods are not comparable. ",
        "Fit both with `REML = FALSE`."
      )
    }
  }
}

# The same columns in any order. Rescaling one would already shift the restricted likelihood.
same_effects <- function(one, other) {
  columns <- function(fit) {
    x <- estimable(fit, fit$x)[weighted_rows(fit), , drop = FALSE]
    unname(x[, order(colSums(x), colSums(x * seq_len(nrow(x)))), drop = FALSE])
  }
  isTRUE(all.equal(columns(one), columns(other)))
}
