#' Negative binomial, Tweedie and lognormal families
#'
#' Families for [rspde.fit()], all with the log link. A negative binomial count has the variance
#' `mu + mu^2 / size`. A Tweedie response is zero or positive and continuous, with the variance
#' `dispersion * mu^power`; its dispersion is always estimated. A lognormal response is positive,
#' and its logarithm has the standard deviation `sdlog`; the link is that of its mean, not of its
#' median.
#'
#' @param size A positive number, or `NULL` to estimate it.
#' @param power A number from 1.01 to 1.99, or `NULL` to estimate it.
#' @return A family for [rspde.fit()]. `coef(fit, type = "family")` gives its parameters.
#' @examples
#' fit <- rspde.fit(catch ~ depth, subset(trawl, year == 2016), loc = ~ x + y, offset = log(swept),
#'                  model = rspde.matern(nu = 1), family = rspde.tweedie())
#' coef(fit, type = "family")
#' @export
rspde.nbinom <- function(size = NULL) {
  log_family("nbinom", c(size = if (!is.null(size)) check_positive(size, "size")))
}

#' @rdname rspde.nbinom
#' @export
rspde.tweedie <- function(power = NULL) {
  power <- read_numbers(power, "power")
  if (!is.null(power) && !(is_number(power) && power >= 1.01 && power <= 1.99)) {
    abort("`power` must be NULL or one number from 1.01 to 1.99, not ", describe(power), ".")
  }
  log_family("tweedie", c(power = unname(power)))
}

#' @rdname rspde.nbinom
#' @export
rspde.lognormal <- function() log_family("lognormal", NULL)

log_family <- function(name, fixed) {
  link <- stats::make.link("log")[c("linkfun", "linkinv", "mu.eta")]
  structure(
    c(list(family = name, link = "log", fixed = fixed), link),
    class = c("fracspde_family", "family")
  )
}

family_links <- list(
  gaussian = "identity", binomial = c("logit", "probit", "cloglog"), poisson = "log", Gamma = "log",
  nbinom = "log", tweedie = "log", lognormal = "log"
)

check_plain_family <- function(family) {
  if (is.character(family) && length(family) == 1 && family %in% names(family_links)) {
    own <- list(nbinom = rspde.nbinom, tweedie = rspde.tweedie, lognormal = rspde.lognormal)
    family <- own[[family]] %||% getExportedValue("stats", family)
  }
  if (is.function(family)) family <- with_context(family(), "`family` failed")
  if (!inherits(family, "family") || !isTRUE(family$family %in% names(family_links))) {
    abort(
      "`family` must be `gaussian()`, `binomial()`, `poisson()`, `Gamma(link = \"log\")`, ",
      "`rspde.lognormal()`, `rspde.nbinom()`, `rspde.tweedie()` or `rspde.delta()`."
    )
  }
  links <- family_links[[family$family]]
  if (!isTRUE(family$link %in% links)) {
    abort(
      "`family` has the link \"", family$link, "\", which is not available with a field. Use `",
      family$family, "(link = \"", links[1], "\")`."
    )
  }
  family
}
