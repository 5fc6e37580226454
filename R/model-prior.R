#' Priors for the parameters of a fit
#'
#' With a prior, [rspde.fit()] finds the mode of the posterior of the parameters' logarithms, and
#' [rspde.posterior()] and [rspde.mcmc()] draw from it. The priors for `range`, `sigma` and
#' `sigma.e` penalise complexity: they shrink towards a field that is flat and towards no noise.
#' `sigma` and `sigma.e` are exponential, and so is `range^(-d/2)` in `d` dimensions. In a sum of
#' fields, a prior applies to each field that estimates the parameter as a constant.
#'
#' @param range `c(value, probability)`: the range is below `value` with that probability. Where
#'   `value` has a [unit][fracspde_values], write `list(value, probability)`.
#' @param sigma,sigma.e `c(value, probability)`: the standard deviation is above `value` with that
#'   probability.
#' @param nu `c(median, sdlog)` of a log-normal prior, within the limits 0.03 and 8.
#' @param random `c(value, probability)` for every grouping and smooth: the typical size of each of
#'   its effects on the linear predictor is above `value` with that probability. For `(1 | g)` that
#'   size is the standard deviation. Correlations between effects are then uniform.
#' @param x A prior.
#' @param ... Not used.
#' @return An object of class `fracspde_prior`.
#' @examples
#' prior <- rspde.prior(range = c(2, 0.05), sigma = c(400, 0.05), nu = c(1, 0.7))
#' prior
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' rspde.fit(flow ~ 1, d, loc = ~year, prior = prior)
#' @export
rspde.prior <- function(range = NULL, sigma = NULL, nu = NULL, sigma.e = NULL, random = NULL) {
  given <- list(range = range, sigma = sigma, nu = nu, sigma.e = sigma.e, random = random)
  given <- without_null(given)
  prior <- list(format = 1L, given = Map(check_prior_pair, given, names(given)))
  measured <- Filter(has_unit, lapply(given, function(x) if (is.list(x)) x[[1]] else x[1]))
  if (length(measured) > 0) prior$measured <- measured
  structure(prior, class = "fracspde_prior")
}

# A prior whose values with a unit are converted to those of a fit's coordinates and response.
prior_in_units <- function(prior, unit, response) {
  for (name in names(prior$measured)) {
    value <- prior$measured[[name]]
    label <- paste0("`", name, "` of `prior`")
    prior$given[[name]][1] <- if (name == "range") {
      read_lengths(value, label, unit)
    } else {
      read_numbers(value, label, if (name != "nu") response)
    }
  }
  prior$measured <- NULL
  prior
}

check_prior_pair <- function(x, name) {
  limit <- if (name == "nu") Inf else 1
  x <- if (is.list(x)) unlist(lapply(x, read_numbers, name)) else read_numbers(x, name)
  must <- "be `c(value, probability)`, with a positive value and a probability between 0 and 1"
  if (name == "nu") must <- "be `c(median, sdlog)`, both positive"
  as.numeric(check_numbers(x, name, must, 2, function(x) x > 0 & x[2] < limit))
}

#' @rdname rspde.prior
#' @export
format.fracspde_prior <- function(x, ...) {
  line <- function(pair, name) {
    pair <- signif(pair, 3)
    if (name == "nu") {
      return(paste0("log(nu) ~ N(log(", pair[1], "), ", pair[2], "^2)"))
    }
    value <- if (name %in% names(x$measured)) paste(pair[1], units(x$measured[[name]])) else pair[1]
    paste0("P(", name, if (name == "range") " < " else " > ", value, ") = ", pair[2])
  }
  if (length(x$given) == 0) "flat" else toString(unlist(Map(line, x$given, names(x$given))))
}

#' @rdname rspde.prior
#' @export
print.fracspde_prior <- function(x, ...) {
  cat("Prior: ", format(x), "\n", sep = "")
  invisible(x)
}

check_prior <- function(prior) {
  if (is.null(prior)) {
    return(NULL)
  }
  if (!inherits(prior, "fracspde_prior")) {
    abort("`prior` must be NULL or come from `rspde.prior()`, not ", describe(prior), ".")
  }
  prior <- up_to_date(prior, "prior")
  if (length(prior$given) > 0) prior
}

# The `power` of a parameter that is exponential under its penalised-complexity prior, and its
# `rate`.
penalised_prior <- function(pair, kind, dim) {
  power <- if (kind == "range") -dim / 2 else 1
  list(power = power, rate = -log(pair[2]) / pair[1]^power)
}
