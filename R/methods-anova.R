#' Compare fits by their likelihoods
#'
#' Tests each fit against the one before it by the likelihood ratio. The test means something only
#' where the smaller model is a special case of the larger, and is conservative where that case lies
#' on a boundary, as a field of no variance does. Between other models, compare `AIC`, `BIC` or
#' [rspde.cv()]. Fits on different meshes differ by the error of their meshes too: for a close
#' comparison, give every model the mesh of one fit, `fit$model$mesh`.
#'
#' With one fit, `anova()` gives a Wald test of each fixed term, given the smooths and the terms
#' before it. `test = "LRT"` gives likelihood ratio tests instead, by a new fit for each term. So
#' does `"Chisq"`, unless the data are Gaussian.
#'
#' All three functions refuse fits of different data, and restricted likelihoods with different
#' fixed effects, which are not comparable.
#'
#' @param object,... Fits from [rspde.fit()]. `AIC()` and `BIC()` take other models too.
#' @param part For one fit of [a delta model][rspde.delta], 1 or 2.
#' @param test `NULL`, `"Chisq"` or `"LRT"`, or `FALSE` for a table without p-values. `"F"`, `"Cp"`
#'   and `"Rao"` give the analysis of deviance of [anova.glm()]. They need fits that [glm()] can
#'   make: without fields, groupings, smooths or a prior, and in one of its families.
#' @param dispersion,scale The dispersion for that analysis, under the name that `glm()` or `lm()`
#'   gives it. By default it is estimated.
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
#' @export
anova.fracspde_fit <- function(object, ..., part = NULL, test = NULL, dispersion = NULL,
                               scale = 0) {
  fits <- list(object, ...)
  foreign <- which(!vapply(fits, inherits, NA, "fracspde_fit"))
  if (length(foreign) > 0) {
    abort("`anova()` compares fits from `rspde.fit()`, but argument ", foreign[1], " is not one.")
  }
  check_comparable(fits)
  if (isFALSE(test)) test <- "none"
  tests <- c("Chisq", "LRT", "F", "Cp", "Rao", "none")
  if (!is.null(test)) test <- check_choice(test, tests, "test")
  given <- without_null(list(dispersion = dispersion, scale = if (!isTRUE(scale == 0)) scale))
  if (length(given) > 0 || any(test %in% c("F", "Cp", "Rao"))) {
    return(deviance_table(lapply(fits, fit_part, part), test, given))
  }
  table <- if (length(fits) > 1) {
    ratio_table(fits, as.list(substitute(list(object, ...)))[-1])
  } else {
    refits <- any(
      test %in% c("LRT", if (current_fit(object, all = TRUE)$approximation != "exact") "Chisq")
    )
    anova_terms(object, part, if (refits) parent.frame())
  }
  if (identical(test, "none")) table[["Pr(>Chisq)"]] <- NULL
  table
}

# The analysis of deviance, with any dispersion that is `given` under one of its names.
deviance_table <- function(fits, test, given) {
  if (length(given) > 1) abort("Give `scale` or `dispersion`, not both.")
  asked <- if (length(given) > 0) names(given) else paste0("test = \"", test, "\"")
  dispersion <- if (length(given) > 0) check_positive(given[[1]], names(given))
  test <- if (!identical(test, "none")) test %||% "Chisq"
  models <- lapply(fits, as_glm, asked)
  table <- do.call(stats::anova, c(models, dispersion = dispersion, test = test))
  if (is.null(test)) table[startsWith(names(table), "Pr(") | names(table) == "F"] <- NULL
  table
}

# Converts a fit to class `glm`. `asked` names the argument that needs it, for the error.
as_glm <- function(fit, asked) {
  family <- stats::family(fit)
  special <- c(fit$latent, fit$settings$prior, family$role, family$process)
  if (length(special) > 0 || inherits(family, "fracspde_family")) {
    abort(
      "`", asked, "` needs a fit that `glm()` can make: without random terms or a prior, and in ",
      "one of its families. Leave it out for a chi-squared test."
    )
  }
  start <- stats::fitted(unpadded(fit))
  on_columns <- function(x) {
    stats::glm.fit(x, fit$y, fit$weights, mustart = start, offset = fit$offset, family = family,
      intercept = attr(fit$terms, "intercept") == 1
    )
  }
  # The null deviance of glm.fit() ignores the offset.
  null <- on_columns(fit$x[, attr(fit$x, "assign") == 0, drop = FALSE])$deviance
  found <- c(replace(on_columns(fit$x), "null.deviance", null), list(
    terms = fit$terms, x = fit$x, offset = fit$offset, method = "glm.fit",
    control = stats::glm.control()
  ))
  structure(found, class = c("glm", "lm"))
}

ratio_table <- function(fits, written) {
  label <- function(x, at) if (is.name(x)) as.character(x) else paste("Model", at)
  labels <- make.unique(unlist(Map(label, written, seq_along(fits)), use.names = FALSE))
  of_fits <- function(measure) vapply(fits, function(fit) as.numeric(measure(fit)), 0)
  table <- data.frame(
    npar = of_fits(function(fit) attr(logLik(fit), "df")), AIC = of_fits(stats::AIC),
    BIC = of_fits(stats::BIC), logLik = of_fits(logLik), row.names = labels
  )
  sorted <- order(table$npar)
  table <- table[sorted, ]
  formulas <- paste0(vapply(fits, function(fit) deparse1(formula(fit)), ""), differences(fits))
  chi_squared_table(
    table, c(NA, 2 * diff(table$logLik)), c(NA, diff(table$npar)),
    c("Likelihood ratio tests", paste0(labels, ": ", formulas)[sorted])
  )
}

# For each of some fits, what it has that not all of them have, apart from its formula.
differences <- function(fits) {
  plain <- rspde.matern()$given
  of_field <- function(field) {
    given <- without_null(field$given[names(field$given) %in% names(formals(rspde.matern))])
    usual <- vapply(names(given), function(name) identical(given[[name]], plain[[name]]), NA)
    given <- given[!usual]
    shown <- function(x) {
      if (is.language(x) || is.atomic(x) && length(x) <= 3) deparse1(x) else "..."
    }
    paste0("rspde.matern(", toString(sprintf("%s = %s", names(given), lapply(given, shown))), ")")
  }
  of_fit <- function(fit) {
    fit <- current_fit(fit, all = TRUE)
    of_part <- function(part) {
      fields <- vapply(fields_of(part$settings$template), of_field, "")
      if (length(fields) > 0) paste(fields, collapse = " + ") else "no field"
    }
    given <- function(name) {
      if (is.null(fit$call[[name]])) "" else paste(name, "=", deparse1(fit$call[[name]]))
    }
    c(
      paste(unique(vapply(parts_of(fit), of_part, "")), collapse = " and "),
      if (is_joint(fit)) toString(response_notes(fit)) else sub("Family: ", "", family_note(fit)),
      vapply(c("sigma.e", "dispersion", "offset", "prior"), given, "")
    )
  }
  found <- vapply(fits, of_fit, character(6))
  found <- found[apply(found, 1, function(x) any(x != x[1])), , drop = FALSE]
  vapply(
    seq_along(fits), function(at) paste(sprintf("; %s", setdiff(found[, at], "")), collapse = ""),
    ""
  )
}

chi_squared_table <- function(table, statistic, df, heading) {
  table$Chisq <- statistic
  table$Df <- df
  table[["Pr(>Chisq)"]] <- ifelse(df > 0, stats::pchisq(statistic, df, lower.tail = FALSE), NA)
  structure(table, heading = c(heading, ""), class = c("anova", "data.frame"))
}

# Wald tests, or given the frame `env` of the caller, likelihood ratio tests.
anova_terms <- function(whole, part, env) {
  fit <- fit_part(whole, part, "object", "`anova()` of one fit")
  labels <- attr(fit$terms, "term.labels")
  others <- if (!all(terms_with(fit$latent, "spatial"))) {
    "To test a smooth or a grouping, compare with a fit that lacks it."
  }
  if (length(labels) == 0) {
    abort("This fit has no terms to test on their own. Give `anova()` two or more fits. ", others)
  }
  if (!is.null(env)) {
    full <- stats::extractAIC(whole, k = 0)
    before <- function(at) {
      change <- stats::as.formula(paste(c("~ .", labels[at:length(labels)]), collapse = " - "))
      stats::extractAIC(comparable_fit(whole, change, part, env), k = 0)
    }
    steps <- diff(rbind(t(vapply(seq_along(labels), before, full)), full))
    heading <- c("Likelihood ratio tests of terms added in order", others)
    return(chi_squared_table(data.frame(row.names = labels), -steps[, 2], steps[, 1], heading))
  }
  # The unpenalised columns of smooths come first, so that every test allows for them.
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
#' @export
AIC.fracspde_fit <- function(object, ..., k = 2) {
  check_comparable(list(object, ...))
  NextMethod()
}

#' @rdname anova.fracspde_fit
#' @export
BIC.fracspde_fit <- function(object, ...) {
  check_comparable(list(object, ...))
  NextMethod()
}
