# Reasons not to trust a fit, each with what to try.

# A parameter whose logarithm has a larger standard error is not identified.
vague_above <- c(
  nu = 1.5, range = 3, sigma = 3, sigma.e = 1, H = 2, coefficient = 3, size = 1.5, dispersion = 1.5,
  power = 1.5, signed = 1.5, timescale = 3
)

rho_advice <- "If it is near 1, leave `time` out; if near 0, use `dynamics = \"iid\"`."

parameter_advice <- c(
  signed = rho_advice, timescale = rho_advice,
  nu = "Fix it, as in `model = rspde.matern(nu = 1)`.",
  range = "Add a trend to the formula if the range is long, or fix it in `rspde.matern()`.",
  sigma = "The field may be absent, or its range too long for the data; fix one of the two.",
  sigma.e = "The data may have next to no noise; if so, fix `sigma.e` at a small value.",
  H = "Leave `H` out, or give it as a matrix.",
  coefficient = "Use fewer columns for that parameter.",
  size = "If it is large, the model explains all overdispersion; use `poisson()`.",
  dispersion = "The field may be taking up the noise; fix `nu` in `rspde.matern()`.",
  power = "Near 1 the data are like counts, and near 2 like `Gamma(link = \"log\")`.",
  sd = "The groups may separate the responses; give `random` a prior with `rspde.prior()`."
)

# `unseen` says that the fields add next to nothing to the likelihood.
fit_concerns <- function(fit, problem, unseen) {
  parameters <- fit$parameters
  fields <- which(terms_with(fit$latent, "spatial"))
  # Nothing can be known of a field that is not there, nor of the noise that it may stand in for.
  gone <- parameters$term[parameters$estimate %in% -Inf]
  gone <- parameters$term %in% intersect(fields, gone) |
    (unseen & (parameters$term %in% fields | parameters$kind == "sigma.e"))
  c(
    character(), separation_concern(problem$separation),
    if (!fit$converged) {
      paste0(
        "The fit did not converge in ", fit$evaluations, " evaluations. Raise `control$maxit`, or ",
        "fix a parameter that the data say little about, as in `model = rspde.matern(nu = 1)`."
      )
    },
    if (unseen) unseen_concern(fit),
    doubtful_parameters(parameters, !gone),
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

# Those of the parameters `among` that are vague or at a bound. The variance of a grouping or of a
# smooth may be zero, and a correlation may be one, with no harm to the rest of the fit.
doubtful_parameters <- function(parameters, among) {
  vague <- parameters$se > vague_above[parameters$kind]
  harmless <- parameters$kind == "cor" | (parameters$kind == "sd" & parameters$bound %in% "lower")
  doubtful <- which(among & !harmless & (vague | !is.na(parameters$bound)))
  bound <- parameters$bound[doubtful]
  state <- ifelse(is.na(bound), "not identified by the data", paste("at its", bound, "bound"))
  advice <- parameter_advice[parameters$kind[doubtful]]
  sprintf("`%s` is %s. %s", names(parameters$estimate)[doubtful], state, advice)
}

# The variances that are zero, and the correlations that are all but one in size.
boundary_notes <- function(fit) {
  if (!is.null(fit[["parts"]])) {
    return(in_parts(lapply(fit$parts, boundary_notes)))
  }
  parameters <- fit$parameters
  names <- names(parameters$estimate)
  zero <- which(parameters$estimate %in% -Inf)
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
