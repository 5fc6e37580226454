# The family objects of other packages, as ours.

# Our family for the same model, or else `family` as it is.
own_family <- function(family) {
  foreign <- inherits(family, "family") & !inherits(family, "fracspde_family")
  if (!foreign || isTRUE(family[["delta"]])) {
    return(family)
  }
  name <- sub("[(].*", "", family$family[1])
  given <- given_parameter(family, name)
  own <- switch(name,
    "negative binomial" = , "Negative Binomial" = , nbinom2 = rspde.nbinom(given),
    Tweedie = , tweedie = rspde.tweedie(given),
    t = , student = rspde.student(family[["df"]]),
    "scaled t" = with_fixed(
      rspde.student(), if (!is.null(given)) c(df = given[1], scale = given[2])
    ),
    "Beta regression" = , beta = , Beta = ,
    ordbeta = with_fixed(rspde.beta(), c(precision = given)),
    betabinomial = rspde.betabinomial(),
    "Ordered Categorical" = if (is.null(given)) {
      return(rspde.ordinal())
    },
    # That of glmmTMB, which has a variance function, holds the response's own variance constant.
    lognormal = if (is.null(family$variance)) rspde.lognormal() else "other"
  )
  if (identical(own, "other")) family$family <- "other"
  if (is.list(own)) replace(own, "link", family$link) else family
}

with_fixed <- function(family, fixed) replace(family, "fixed", list(fixed))

# mgcv and MASS write a parameter that is given into the name, or keep it in a function.
given_parameter <- function(family, name) {
  given <- if (identical(family$n.theta, 0)) family$getTheta(TRUE)
  if (grepl("[(]", family$family[1]) && !is.null(family$variance)) {
    given <- switch(name,
      Tweedie = log2(family$variance(2)), "Negative Binomial" = 1 / (family$variance(1) - 1), given
    )
  }
  given
}
