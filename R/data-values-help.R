#' Numbers, units and labels
#'
#' What is taken, and what is refused, as a response, covariate, label, weight, offset, area,
#' threshold, distance or parameter. The rules are the same in `data` and `newdata`, and in the
#' functions that have rSPDE's names. For coordinates, see [the data of a fit][fracspde_data].
#'
#' @section Numbers:
#' * Plain numbers are taken, also in a time series, a table, a `Matrix`, `I()` or a class that
#'   inherits from `"numeric"`.
#' * Any other class is converted by its own `as.numeric()` method, before a formula computes with
#'   it. So `bit64::integer64` gives its value, and codes that `haven` declares missing are `NA`.
#'   A column keeps its class inside `factor()`, `format()` and functions named `as.*()`.
#' * A class without such a method is refused, since its storage need not be its value.
#' * Text and factors are refused where a number is needed, with the likely cause.
#' * A `Date` covariate counts days and a `POSIXct` counts seconds, as in [lm()]. `newdata` may have
#'   either; a date then stands for the midnight with which it begins.
#'
#' @section Units:
#' A value of class `units` or `difftime` gives its number, once it is converted:
#'
#' | value | is converted to |
#' |---|---|
#' | `range`, `max.edge`, `cutoff`, a mesh's `offset`, `block` | the unit of the coordinates |
#' | `kappa` | its inverse |
#' | `area` in [rspde.total()] | its square on a surface, with a message |
#' | `sigma`, `sigma.e`, a fit's `offset`, `threshold` | the unit of the response, if it has one |
#' | a column of `newdata` | the unit that it had in the fit |
#'
#' The values in [rspde.prior()] follow their parameters. The coordinates have the unit of their CRS
#' or their own `units`, and kilometres on the globe. If they have none, a length with a unit is
#' refused, and an area gives its number.
#'
#' Units take part in a formula's arithmetic, so metres and kilometres add up. Where they forbid it,
#' as in `log(depth + 1)`, the numbers are used, unless they are in different units.
#'
#' @section Labels:
#' Labels are the same if they differ only in stray or repeated spaces, invisible marks, or their
#' encoding: an accent as a separate mark, full-width letters, or anything else that Unicode's form
#' NFKC removes. They become one level, with a message. Capitals and accents still matter, and a
#' blank label is refused in a fit. This holds for factors in a formula, `repl`, `by` and `folds`.
#'
#' Labels in `newdata` are matched by how they read, so the factor level `"1e+05"`, the text
#' `"100000"` and that number agree. 64-bit identifiers keep all their digits.
#'
#' @section Offsets, weights and trials in new data:
#' `offset` and `weights` are computed again in `newdata`, so write them in the plain names of
#' columns: `offset = log(effort)`, and not `log(d$effort)`. An offset from elsewhere cannot follow
#' the rows. It gets a warning if its length happens to fit, and is otherwise refused. An offset
#' of `-Inf` in `newdata`, as from `log(0)`, gives a mean of 0. It is refused for Gaussian data, and
#' for the counts of a delta model under the logit link, whose mean it does not take to 0.
#'
#' Simulations and prediction intervals take each row's weight, or its number of trials, from
#' `newdata` if the columns are there, and otherwise 1. For the response
#' `cbind(caught, hooks - caught)`, `hooks` is enough. The argument `weights` comes before both.
#'
#' @examples
#' d <- data.frame(year = 1:30, hooks = c(10, 20), caught = c(2, 9, 5))
#' d$bait <- c("squid", "herring", " squid")
#' model <- rspde.matern(nu = 0.5, range = 10, sigma = 0.3)
#' fit <- rspde.fit(caught / hooks ~ bait, d, ~year, model, binomial(), weights = hooks)
#' new <- data.frame(year = 31, bait = "squid", hooks = c(5, 500))
#' predict(fit, new, type = "response", interval = "prediction")
#' @name fracspde_values
NULL
