#' fracspde: Gaussian random fields of any smoothness
#'
#' Fits, predicts and simulates Matérn fields and their generalisations by the rational SPDE
#' approach. Start with [rspde.fit()].
#'
#' @section Options:
#' * `fracspde.threads`: the number of threads, by default two (one on a machine with one core).
#'   Results do not depend on it beyond rounding.
#'
#' @section Conditions:
#' Every error has class `fracspde_error`, every warning `fracspde_warning` and every message
#' `fracspde_message`.
#'
#' @references Bolin, D. and Kirchner, K. The rational SPDE approach for Gaussian random fields
#'   with general smoothness.
#' @useDynLib fracspde, .registration = TRUE
#' @import Matrix
#' @keywords internal
"_PACKAGE"
