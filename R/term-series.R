#' Effects in time and on maps of districts
#'
#' Terms for the formula of [rspde.fit()]. They are read there, and are not functions to call.
#' `coef(fit, type = "random")` gives their parameters, `predict(type = "terms")` their values, and
#' `plot(fit, "terms")` their pictures.
#'
#' @section In time:
#' `ar1(time, by = NULL)` is a stationary autoregression, with the covariance
#' \eqn{sd^2 \rho^{|t - t'|}}. `rw1(time, by = NULL)` is a random walk, with the covariance
#' \eqn{sd^2 (1 + \min(t, t') - t_1)} from the first time of the data. `time` is read as that of
#' [a field][rspde.matern] is, so gaps count as they are and new data may have any time.
#'
#' A numeric `by` multiplies the effect, which makes a coefficient that varies in time round the
#' fixed effect of that variable. A factor gives each level its own series, with the same
#' parameters.
#'
#' @section On districts:
#' `bym2(area, graph = NULL)` is the scaled mixture of Riebler and others (2016): `sd` times the sum
#' of an independent effect of each area, with the variance `1 - phi`, and an intrinsic conditional
#' autoregression, with the variance `phi`. The latter sums to zero in each connected component of
#' the graph, and is scaled there so that the geometric mean of its variances is one. On an island
#' it is a standard normal variable.
#'
#' `graph` is a list of class `nb`, an adjacency matrix or `sf` polygons, which are neighbours if
#' they touch. By default it is the polygons of the data. Areas are found in it by name: those of
#' the matrix, the `region.id` of the list, or a column of the polygons that is named as `area` is.
#' Without such names it is in the order of the levels of `area`, or whole numbers are positions in
#' it. Areas without data are predicted from their neighbours. Give `model = NULL`, unless a field
#' is wanted too.
#'
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ ar1(year), d, model = NULL)
#' coef(fit, type = "random")
#' predict(fit, data.frame(year = 1971:1973), se.fit = TRUE)$se.fit
#' @name fracspde_terms
#' @aliases ar1 rw1 bym2
NULL

# The arguments of a call to one of our terms of these `names`, as a `definition` has them; NULL if
# it is none. A user's function of the same name makes an ordinary term.
term_arguments <- function(x, env, names, definition) {
  known <- if (is.call(x) && is.name(x[[1]])) get0(as.character(x[[1]]), env, mode = "function")
  if (!is_call_to(x, names) || !(is.null(known) || isNamespace(environment(known)))) {
    return(NULL)
  }
  context <- paste0("The term `", deparse1(x), "` failed")
  arguments <- without_null(as.list(with_context(match.call(definition, x), context))[-1])
  first <- names(formals(definition))[1]
  if (is.null(arguments[[first]])) abort(context, ": it needs its `", first, "`.")
  arguments
}

# The formula of one variable that an argument of a term stands for.
argument_formula <- function(expression, name, env) {
  if (!is.null(expression)) {
    given <- if (is.character(expression)) {
      expression
    } else {
      stats::as.formula(call("~", expression), env)
    }
    check_variable_formula(given, name, "`year`. Write arithmetic within `I()`.")
  }
}

parse_series <- function(x, env) {
  arguments <- term_arguments(x, env, c("ar1", "rw1"), function(time, by = NULL) NULL)
  if (is.null(arguments)) {
    return(NULL)
  }
  name <- if (is_call_to(x, "ar1")) "ar1" else "rw1"
  when <- argument_formula(arguments$time, "time", env)
  by <- argument_formula(arguments$by, "by", env)
  label <- paste0(
    name, "(", deparse1(when[[2]]), ")", if (!is.null(by)) paste0(":", deparse1(by[[2]]))
  )
  list(list(
    label = label, written = deparse1(x), formula = by, when = when,
    dynamics = sub("rw1", "rw", name), estimates.rho = name == "ar1"
  ))
}

# A series has the `moment` of each row, where a field has its `time`.
series_design <- function(term, frame, level) {
  design <- field_design(term, frame, level)$designs[[1]]
  names(design)[names(design) == "time"] <- "moment"
  list(designs = list(c(design, list(basis = matrix(1, length(level))))))
}

series_blocks <- function(term, scales, ...) {
  span <- if (term$dynamics == "rw") 1 + c(term$gaps[3], 0)[1] else 1
  start <- scales$sd / 2 / (term$size %||% 1) / sqrt(span)
  rho <- lapply(time_blocks(term, NULL), replace, "name", paste0("rho_", term$label))
  c(list(deviations = deviation_block(paste0("sd_", term$label), start)), rho)
}

series_kind <- function() {
  list(
    parse = parse_series, design = series_design, blocks = series_blocks,
    construct = function(terms, x) lapply(check_distinct(terms), construct_field),
    components = function(term, at, ...) {
      series <- component("smooth", list(width = 1, deviation = at$deviations))
      list(c(series, list(time = time_spec(term[c("dynamics", "clock")], at))))
    },
    typical = function(term, design) NULL, zero = "the data show no such change in time"
  )
}

check_distinct <- function(terms) {
  labels <- vapply(terms, `[[`, "", "label")
  if (anyDuplicated(labels)) {
    abort("`formula` has `", labels[duplicated(labels)][1], "` twice. Keep one of them.")
  }
  terms
}

# A term's parameters, to be held. A positive `rho` serves between whole steps as a timescale.
held_theta <- function(term) {
  theta <- term$theta
  if (isTRUE(theta$signed > 0)) {
    theta[c("signed", "timescale")] <- list(NULL, -log(-log(tanh(theta$signed))))
  }
  without_null(theta)
}
