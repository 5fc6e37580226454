#' Drop or add one term at a time
#'
#' `drop1()` and `add1()` fit again without, or with, each term of the formula, and [step()] uses
#' them to choose a model by AIC. Smooths and groupings count as terms; the fields stay. Every
#' parameter is estimated again, on the mesh or the engine of `object`, so that the likelihoods are
#' comparable. The rows and the settings are those that the fit keeps, whatever the names in its
#' call hold now. A column that was added to the data after the fit is taken from there.
#'
#' The test of a smooth or a grouping is conservative, since a variance of zero is on a boundary.
#' Fits with `REML = TRUE` are refused.
#'
#' @param object,fit,x A fit from [rspde.fit()] or [rspde.lgcp()].
#' @param scope The terms to try: a formula, or their labels. By default, `drop1()` tries all that
#'   are in no interaction.
#' @param test `"none"`, or `"Chisq"` or `"LRT"` for likelihood ratio tests.
#' @param k The penalty for each parameter.
#' @param part For [a delta model][rspde.delta], `NULL` to change both predictors, or 1 or 2. One
#'   with two formulas needs it, and so cannot go through `step()`.
#' @param scale,... Not used.
#' @return `drop1()` and `add1()` give a table of class `anova`, with the change in the number of
#'   parameters `Df` and the `AIC`. `extractAIC()` gives the number of parameters and the AIC, and
#'   `terms()` the terms of the whole formula.
#' @examples
#' caught <- subset(trawl, year == 2016 & catch > 0)
#' fit <- rspde.fit(log(catch) ~ depth + log(swept), caught, ~ x + y, rspde.matern(nu = 1))
#' drop1(fit, test = "Chisq")
#' formula(step(fit, trace = 0))
#' @export
drop1.fracspde_fit <- function(object, scope, test = c("none", "Chisq", "LRT"), k = 2, ...,
                               part = NULL) {
  terms <- stats::terms(object, part = part)
  if (missing(scope)) scope <- stats::drop.scope(terms)
  if (!is.character(scope)) scope <- labels(scope_terms(terms, scope))
  unknown <- setdiff(enclosed(scope), enclosed(labels(terms)))
  if (length(unknown) > 0) {
    abort("`scope` has ", quoted(unknown), ", but the terms are ", quoted(labels(terms)), ".")
  }
  single_term_table(object, "-", scope, test, k, part, user_frame())
}

#' @rdname drop1.fracspde_fit
#' @export
add1.fracspde_fit <- function(object, scope, test = c("none", "Chisq", "LRT"), k = 2, ...,
                              part = NULL) {
  terms <- stats::terms(object, part = part)
  if (missing(scope)) scope <- character()
  if (!is.character(scope)) scope <- stats::add.scope(terms, scope_terms(terms, scope, "+"))
  if (length(scope) == 0) abort("`scope` has no term to add. Give a formula such as `~ . + depth`.")
  single_term_table(object, "+", scope, test, k, part, user_frame())
}

#' @rdname drop1.fracspde_fit
#' @export
extractAIC.fracspde_fit <- function(fit, scale = 0, k = 2, ...) {
  if (current_fit(fit)$REML) {
    abort("Restricted likelihoods cannot choose among fixed effects. Fit with `REML = FALSE`.")
  }
  if (!is_number(k)) abort("`k` must be one number, not ", describe(k), ".")
  loglik <- stats::logLik(fit)
  c(attr(loglik, "df"), k * attr(loglik, "df") - 2 * as.numeric(loglik))
}

#' @rdname drop1.fracspde_fit
#' @export
terms.fracspde_fit <- function(x, ..., part = NULL) {
  fit <- fit_part(x, part, "x", if (is.list(x$formula)) "With two formulas, each term")
  # step() makes these terms the fit's formula, so they must include the random terms.
  if (is.null(fit[["parts"]]) && all(terms_with(fit$latent, "spatial"))) {
    return(if (is_process(fit)) stats::delete.response(fit$terms) else fit$terms)
  }
  # What a dot stood for, and what the formula takes away from that.
  written <- all.vars(fit$formula[[length(fit$formula)]])
  columns <- c(names(parts_of(fit)[[1]]$predictors), setdiff(written, "."))
  stats::terms(fit$formula, data = sapply(unique(columns), identity, simplify = FALSE))
}

# The terms of a `scope` that is a formula. With `sign`, the fit's terms are among them.
scope_terms <- function(terms, scope, sign = NULL) {
  with_context(context = "`scope` must be a formula or labels of terms", {
    right <- utils::tail(as.list(stats::as.formula(scope)), 1)[[1]]
    if (!is.null(sign)) right <- call(sign, quote(.), call("(", right))
    stats::terms(stats::update.formula(terms, call("~", right)))
  })
}

# Labels of terms as they are written in a formula, where a grouping has its brackets.
enclosed <- function(labels) {
  parsed <- with_context(lapply(labels, str2lang), "`scope` must be a formula or labels of terms")
  vapply(parsed, function(x) deparse1(if (is_call_to(x, c("|", "||"))) call("(", x) else x), "")
}

single_term_table <- function(fit, sign, scope, test, k, part, env) {
  test <- check_choice(test, c("none", "Chisq", "LRT"), "test")
  full <- stats::extractAIC(fit, k = k)
  scope <- enclosed(scope)
  of_term <- function(label) {
    change <- stats::as.formula(paste("~ .", sign, label))
    context <- paste0("The fit with `", sign, " ", label, "` failed")
    other <- with_context(comparable_fit(fit, change, part, env), context)
    stats::extractAIC(other, k = k)
  }
  found <- cbind(full, vapply(scope, of_term, full))
  larger <- if (sign == "+") 1 else -1
  table <- data.frame(
    Df = c(NA, larger * (found[1, -1] - full[1])), AIC = found[2, ], row.names = c("<none>", scope)
  )
  if (test != "none") {
    table$LRT <- larger * (full[2] - table$AIC) + k * table$Df
    p <- stats::pchisq(table$LRT, table$Df, lower.tail = FALSE)
    table[["Pr(>Chi)"]] <- replace(p, table$Df %in% 0, NA)
  }
  heading <- paste("Single term", if (sign == "+") "additions" else "deletions")
  formula <- deparse1(stats::formula(stats::terms(fit, part = part)))
  structure(table, heading = c(heading, "\nModel:", formula), class = c("anova", "data.frame"))
}

# The fit with a `change` to its formula, on the same rows, engine, mesh and cells.
comparable_fit <- function(fit, change, part, env) {
  if (!is.null(part) && length(parts_of(fit)) == 2) change <- replace(c(~., ~.), part, c(change))
  inputs <- fit_inputs(fit, env)
  if (is_process(fit)) inputs$control$cell <- cell_sides(fit$process)
  if (length(unique(fit$engine)) == 1 && is_meshless(fit$engine)) {
    inputs$control$engine <- fit$engine[[1]]
  } else if (!is.null(main_part(fit)$model) && is.null(tile_count(fit))) {
    given <- for_parts(inputs$model %||% rspde.matern(), "model")
    models <- Map(on_meshes_of, parts_of(fit), given[seq_along(parts_of(fit))])
    inputs$model <- if (length(models) == 1) models[[1]] else models
  }
  refit_formula(fit, change, env, inputs)
}

# The `model` that was given to a fit, on the meshes that the fit ended with.
on_meshes_of <- function(fit, model) {
  if (is.null(model) || (is_meshless(fit$engine) && !any(on_network(model)))) {
    return(model)
  }
  on_mesh <- function(field, fitted) stats::update(field, mesh = fitted$mesh)
  join_fields(Map(on_mesh, fields_of(model), fields_of(fit$model)))
}
