# Reasons not to trust a fit, each with what to try.

# A parameter whose logarithm has a larger standard error is not identified.
vague_above <- c(
  nu = 1.5, range = 3, sigma = 3, sigma.e = 1, H = 2, coefficient = 3, size = 1.5, dispersion = 1.5,
  power = 1.5, signed = 1.5, timescale = 3, precision = 1.5, df = 3, probability = 3, modifier = 3
)

give_nu <- "Give it a value, as in `model = rspde.matern(nu = 1)`."

# For each kind of parameter: what is true of the data if it is at its `lower` or its `upper` bound,
# and what to try there or if it is `vague`.
parameter_advice <- local({
  rho <- c(
    lower = "The field is not positively correlated from one time to the next; try `\"iid\"`.",
    upper = "The field hardly changes in time; leave `time` out.",
    vague = "If it is near 1, leave `time` out; if near 0, use `dynamics = \"iid\"`."
  )
  list(
    signed = replace(rho, "lower", "The field changes sign from each time to the next."),
    timescale = rho,
    nu = c(
      lower = paste(
        "The correlation falls at once with distance and then slowly, as that of two scales does.",
        "Try `model = rspde.matern(nu = 1) + rspde.matern(nu = 0.5)`."
      ),
      upper = "The data favour a still smoother field; `rspde.matern(nu = 8)` accepts that.",
      vague = give_nu
    ),
    range = c(
      lower = "The field is independent from site to site.",
      upper = paste(
        "The field does not level off across the data, which tell only its slope and not `range`",
        "and `sigma` apart. Add a trend to the formula, or give `range` in `rspde.matern()`."
      ),
      vague = "If it is long, add a trend to the formula; or give `range` in `rspde.matern()`."
    ),
    sigma = c(
      lower = "The data show no such field.",
      upper = paste(
        "The field decides nearly every response. Probabilities hardly depend on `sigma` then, but",
        "the fixed effects grow with it. Give it a prior with `rspde.prior()`."
      ),
      vague = "The field may be absent, or its range too long for the data; give one of the two."
    ),
    sigma.e = c(
      lower = "The data show no noise beyond the field; give a small `sigma.e` to say so.",
      vague = "The data may have next to no noise; if so, give a small `sigma.e`."
    ),
    H = c(vague = "Leave `H` out, or give it as a matrix."),
    coefficient = c(vague = "Use fewer columns for that parameter."),
    size = c(
      lower = "A few counts dwarf the rest; check them, and the offset.",
      upper = "The model leaves no overdispersion; use `poisson()`.",
      vague = "If it is large, the model explains all overdispersion; use `poisson()`."
    ),
    dispersion = c(
      upper = "A few responses dwarf the rest; check them, and the offset.",
      vague = "The field may be taking up the noise; give `nu` in `rspde.matern()`."
    ),
    power = c(
      lower = "The responses are like multiples of counts; try `poisson()` or `rspde.nbinom()`.",
      upper = "The responses are like Gamma data; try `Gamma(link = \"log\")` or `rspde.delta()`.",
      vague = "Near 1 the data are like counts, and near 2 like `Gamma(link = \"log\")`."
    ),
    df = c(
      lower = "The tails are too heavy for a mean; check the extreme responses.",
      upper = "The tails are those of normal data; use `gaussian()`.",
      vague = "If it is large, use `gaussian()`; or give it, as in `rspde.student(df = 4)`."
    ),
    precision = c(vague = "If it is large, the terms explain all the variation; try `binomial()`."),
    probability = c(vague = "If it is small, the data have no extra zeros; use the family alone."),
    modifier = c(vague = "Use fewer covariates for that parameter."),
    cut = c(vague = "Merge the levels beside it."),
    loading = c(vague = "The field may be absent from some response; use fewer `loadings`."),
    sd = c(vague = "The groups may separate the responses; give `random` an `rspde.prior()`.")
  )
})

series_advice <- "If it is near 1, use `rw1()`; if near 0, a grouping of the times."

indefinite_concern <- paste(
  "The Hessian is not negative definite at the estimates, so the standard errors come from the",
  "average information and may be too small. Give a parameter that the data say little about, as",
  "in `model = rspde.matern(nu = 1)`."
)

# `unseen` says that the fields hardly raise the likelihood.
fit_concerns <- function(fit, run, problem, unseen) {
  parameters <- fit$parameters
  fields <- which(terms_with(fit$latent, "spatial"))
  # The parameters of an absent field are not identified, nor is the noise that it may mimic.
  gone <- parameters$term[parameters$estimate %in% -Inf]
  series <- which(vapply(fit$latent, `[[`, "", "kind") == "series")
  gone <- parameters$term %in% intersect(c(fields, series), gone) |
    (unseen & (parameters$term %in% fields | parameters$kind == "sigma.e"))
  doubts <- doubtful_parameters(parameters, !gone, flat_smoothness(run))
  c(
    character(), separation_concern(problem$separation),
    if (!fit$converged) {
      paste0(
        "The fit did not converge in ", fit$evaluations, " evaluations. Raise `control$maxit`, or ",
        "give a parameter that the data say little about, as in `model = rspde.matern(nu = 1)`."
      )
    },
    if (unseen) unseen_concern(fit),
    if (isTRUE(run$indefinite) && !unseen && length(doubts) == 0) indefinite_concern,
    doubts,
    if (!unseen && fit$engine == "mesh" && is.null(fit$tiles)) coarse_mesh(fit, problem),
    family_kind(fit$family)$concern(fit, problem)
  )
}

unseen_concern <- function(fit) {
  if (all(has_by(fit$model))) {
    return(paste(
      "The data show little spatial correlation in the fields with `by`, so their parameters are",
      "not identified. A model that has a plain field too, `rspde.matern() + `, or no field may do."
    ))
  }
  like <- if (length(fit$latent) > length(fields_of(fit$model))) "`model = NULL`"
  like <- like %||% if (is.null(fit$sigma.e)) "`glm()`" else "`lm()`"
  names <- if (is.null(fit$sigma.e)) "`range` and `nu`" else "`range`, `nu` and `sigma.e`"
  paste0(
    "The data show no spatial correlation, so `sigma`, ", names, " are not identified. A model ",
    "without a field, such as ", like, ", fits as well."
  )
}

# Which of a run's parameters are a `nu` at a bound, where multiplying or dividing it by four would
# cost under 2 of log-likelihood, taken as quadratic in the root of that ratio. The log-likelihood
# sums the log scores of all rows, each given those before it, so predictions then differ little.
flat_smoothness <- function(run) {
  bound <- !is.na(bound_reached(run))
  is_flat <- function(at) {
    free <- c(at, which(!bound))
    variance <- inverse_information(run$information[free, free, drop = FALSE])[1]
    2 * abs(run$gradient[at]) + 2^2 / variance / 2 < 2
  }
  Filter(is_flat, which(bound & run$table$kind == "nu"))
}

# Those of the parameters `among` that are vague or at a bound. The variance of a grouping or of a
# smooth may be zero, and a correlation may be one, with no harm to the rest of the fit.
doubtful_parameters <- function(parameters, among, flat) {
  vague <- parameters$se > vague_above[parameters$kind]
  harmless <- parameters$kind == "cor" | (
    parameters$kind %in% c("sd", "mixing") & parameters$bound %in% "lower"
  )
  describe_doubt <- function(at) {
    bound <- parameters$bound[at]
    advice <- parameter_advice[[parameters$kind[at]]]
    advice <- stats::na.omit(advice[c(bound, "vague")])[1]
    if (at %in% flat) {
      advice <- paste("The data do not determine it, and predictions hardly depend on it.", give_nu)
    }
    if (grepl("(^|:)rho_", names(parameters$estimate)[at])) advice <- series_advice
    state <- if (is.na(bound)) "not identified by the data" else paste("at its", bound, "bound")
    sprintf("`%s` is %s. %s", names(parameters$estimate)[at], state, advice)
  }
  doubtful <- which(among & !harmless & (vague | !is.na(parameters$bound)))
  vapply(unname(doubtful), describe_doubt, "")
}

# Notes on the variances that are zero, and on the correlations that are close to -1 or 1.
boundary_notes <- function(fit) {
  if (is_joint(fit)) fit <- fit$joint
  if (!is.null(fit[["parts"]])) {
    return(in_parts(lapply(fit$parts, boundary_notes)))
  }
  parameters <- fit$parameters
  names <- names(parameters$estimate)
  zero <- which(parameters$estimate %in% -Inf & parameters$kind != "mixing")
  meanings <- vapply(fit$latent[parameters$term[zero]], function(term) kind_of(term)$zero, "")
  whole <- which(parameters$kind == "cor" & abs(parameters$estimate) > atanh(0.995))
  c(
    sprintf("`%s` is zero: %s.", names[zero], meanings),
    sprintf(
      "`%s` is about %d: the data do not tell those effects apart. %s", names[whole],
      as.integer(sign(parameters$estimate[whole])),
      "`(x || g)` makes them independent, and so does `(1 | g / x)` for a factor."
    )
  )
}

mention_far_rows <- function(fit) {
  far <- if (!is.null(fit$settings$template)) far_rows(fit$loc)
  if (length(far) > 0) {
    inform(
      "The coordinates in ", name_rows(fit$number[far]), " of `data` are very far from all the ",
      "others, which span ", format_box(fit$loc[-far, , drop = FALSE]), ". Check them."
    )
  }
}
