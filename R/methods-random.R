#' The effects of each group
#'
#' The conditional modes of the grouped effects of a fit, as in lme4, and the fixed effects. After
#' [expectation propagation][fracspde_approximations] they are conditional means.
#' `coef(fit, type = "random")` gives their standard deviations and correlations.
#'
#' @param object A fit from [rspde.fit()].
#' @param condVar `TRUE` to add the conditional standard deviations, which hold the fixed effects at
#'   their estimates.
#' @param x The result of `ranef()`.
#' @param part For [a delta model][rspde.delta], 1 or 2.
#' @param ... Not used.
#' @return `ranef()` gives a list of class `fracspde_ranef` with a data frame for each grouping. It
#'   has a row for each level and a column for each effect, and its attribute `"sd"` is a data frame
#'   of the same shape. `as.data.frame()` makes one table of them all, with lme4's columns `grpvar`,
#'   `term`, `grp`, `condval` and `condsd`. `fixef()` is `coef()`.
#' @examples
#' fit <- rspde.fit(weight ~ Time + (1 + Time | Chick), ChickWeight, model = NULL)
#' coef(fit, type = "random")
#' head(ranef(fit)$Chick)
#' head(as.data.frame(ranef(fit)))
#' @method ranef fracspde_fit
#' @export
ranef.fracspde_fit <- function(object, condVar = TRUE, ..., part = NULL) {
  if (is_joint(object)) {
    return(for_views(ranef.fracspde_fit))
  }
  check_dots_empty(...)
  object <- fit_part(object, part, "object", "`ranef()`")
  condVar <- check_flag(condVar, "condVar")
  numbers <- which(vapply(object$latent, `[[`, "", "kind") == "grouping")
  labels <- term_labels(object$latent[numbers])
  of_grouping <- function(numbers) {
    found <- lapply(numbers, grouping_effects, fit = object)
    table <- function(name) as.data.frame(do.call(cbind, lapply(found, `[[`, name)))
    structure(table("mean"), sd = if (condVar) table("sd"))
  }
  tables <- lapply(split(numbers, factor(labels, unique(labels))), of_grouping)
  structure(tables, class = "fracspde_ranef")
}

#' @rdname ranef.fracspde_fit
#' @method fixef fracspde_fit
#' @export
fixef.fracspde_fit <- function(object, ..., part = NULL) stats::coef(object, ..., part = part)

#' @rdname ranef.fracspde_fit
#' @export
as.data.frame.fracspde_ranef <- function(x, ...) {
  of_grouping <- function(table, name) {
    data.frame(
      grpvar = name, term = rep(names(table), each = nrow(table)), grp = rownames(table),
      condval = unlist(table, use.names = FALSE),
      condsd = unlist(attr(table, "sd") %||% NA_real_, use.names = FALSE)
    )
  }
  empty <- of_grouping(data.frame(effect = 0), "")[0, ]
  do.call(rbind, c(list(empty), unname(Map(of_grouping, x, names(x)))))
}

#' @rdname ranef.fracspde_fit
#' @export
print.fracspde_ranef <- function(x, ...) {
  print(unclass(x), ...)
  invisible(x)
}

#' @export
nlme::ranef

#' @export
nlme::fixef
