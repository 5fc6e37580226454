#' fracspde: Gaussian random fields of any smoothness
#'
#' Fits, predicts and simulates Matérn fields and their generalisations by the rational SPDE
#' approach. Start with [rspde.fit()].
#'
#' @section Options:
#' * `fracspde.threads`: the number of threads, by default two (one on a machine with one core).
#'   Results do not depend on it beyond rounding.
#' * `fracspde.memory`: the bytes that one computation may use. A job that needs more is refused
#'   before it allocates them. By default the limit is the free memory on Linux, and none elsewhere.
#'
#' @section Conditions:
#' Every error has class `fracspde_error`, every warning `fracspde_warning` and every message
#' `fracspde_message`.
#'
#' @references Bolin, D. and Kirchner, K. The rational SPDE approach for Gaussian random fields
#'   with general smoothness.
#' @useDynLib fracspde, .registration = TRUE
#' @rawNamespace import(Matrix, except = c(print, summary, update))
#' @importFrom stats coef confint fitted formula gaussian logLik model.frame model.matrix predict
#' @importFrom stats residuals simulate update vcov
#' @keywords internal
"_PACKAGE"
