#' Models of several responses
#'
#' A named list of formulas in [rspde.fit()] makes a joint model, in which the responses share the
#' fields. `data` and `family` are one for all, or lists with the same names. A row whose response
#' is `NA` still serves the others. Each response has its own fixed effects, groupings, smooths and
#' parameters of its family, and `coef()` names them as in `Cd:rock`. Write offsets in the formulas.
#' `weights`, `subset` and `loc` are read in the data of each response. `sigma.e` and `dispersion`
#' apply to each response that has such a parameter, or are lists for some of them.
#'
#' @section Loadings:
#' A field has the covariance \eqn{M(s, s') B}, with \eqn{M} the Matérn correlation times its
#' factor in time, and \eqn{B = \Lambda \Lambda'} a matrix over the responses. `loadings` in
#' [rspde.matern()] chooses \eqn{B}:
#' * `"full"`, the default: any matrix, which is coregionalisation;
#' * a number `k`: \eqn{\Lambda} has `k` columns, which are spatial factors;
#' * `"equal"`: one and the same field in every response, as when they measure one thing;
#' * `"independent"`: a diagonal matrix.
#'
#' `responses` names those that the field enters. For long data with one family, `loadings` applies
#' to the levels of a factor `by`, as in `rspde.matern(by = ~ species, loadings = 2)`.
#'
#' [rspde.loadings()] gives \eqn{\Lambda}, and `summary()` the standard deviations `sd_` and the
#' correlations `cor_` of \eqn{B}. Unless the loadings are `"equal"`, they take the place of
#' `sigma`, which then cannot be given. A prior on `sigma` acts on their common scale. The time of a
#' fit grows about as the cube of the number of columns.
#'
#' @section One response:
#' `part` takes the name of a response in every verb. Without it, the verbs that concern rows give a
#' named list with the result for each response, from the same draws. A [delta][rspde.delta]
#' response has two predictors, which are `part = "name.1"` and `"name.2"`, also in `responses`.
#' [rspde.cv()] holds out the rows of one response at a time, and keeps those of the others.
#'
#' A joint model takes no `tiles`.
#'
#' @examples
#' set.seed(1)
#' d <- data.frame(x = runif(100), y = runif(100))
#' d$a <- sin(5 * d$x) + cos(4 * d$y) + rnorm(100, sd = 0.2)
#' d$b <- rpois(100, exp(1 - sin(5 * d$x)))
#' d$a[1:50] <- NA
#' fit <- rspde.fit(list(a = a ~ 1, b = b ~ 1), d, ~ x + y, rspde.matern(nu = 1.5),
#'   family = list(a = gaussian(), b = poisson())
#' )
#' rspde.loadings(fit)
#' predict(fit, d[1:3, ], part = "a", se.fit = TRUE)$se.fit
#' @name fracspde_joint
NULL

is_bare_list <- function(x) is.list(x) && !is.object(x)

# Whether the arguments of rspde.fit() ask for several responses. Two formulas with one delta family
# are its two predictors.
names_responses <- function(formula, family) {
  if (!is_bare_list(formula)) {
    if (is_bare_list(family)) abort("A list as `family` needs a named list of formulas.")
    return(FALSE)
  }
  is_bare_list(family) || check_family(family)$family != "delta"
}

check_responses <- function(formulas) {
  names <- names(formulas)
  if (length(names) == 0 || !all(nzchar(names)) || anyDuplicated(names) || any(grepl(":", names))) {
    abort(
      "A list as `formula` needs a different name for each response, without a colon, as in ",
      "`list(Cd = log(Cd) ~ 1, Ni = log(Ni) ~ 1)`; or else `family = rspde.delta()`."
    )
  }
  names
}

# An argument for each response, from one for all or from a list that names all, or at least `some`.
for_responses <- function(x, names, name, some = FALSE, listed = is_bare_list(x)) {
  if (!listed) {
    return(stats::setNames(rep(list(x), length(names)), names))
  }
  given <- names(x) %||% character(length(x))
  odd <- c(setdiff(given, names), if (!some) setdiff(names, given), given[duplicated(given)])
  if (length(odd) > 0) {
    abort(
      "The names of `", name, "` must be those of `formula`, ", quoted(names), ", but they differ ",
      "in `", odd[1], "`."
    )
  }
  stats::setNames(as.list(x)[names], names)
}

predictor_names <- function(name, family) {
  if (family$family == "delta") paste0(name, ".", 1:2) else name
}

# A matrix that says which of the `predictors` of each response each field enters.
entered_predictors <- function(model, predictors) {
  all <- unlist(predictors, use.names = FALSE)
  if (anyDuplicated(all)) {
    abort("The name `", all[duplicated(all)][1], "` is that of a predictor too.")
  }
  of_field <- function(field) {
    wanted <- field$given$responses %||% all
    unknown <- setdiff(wanted, c(all, names(predictors)))
    if (length(unknown) > 0) {
      abort("`responses` has `", unknown[1], "`, which is none of ", quoted(names(predictors)), ".")
    }
    all %in% c(wanted, unlist(predictors[intersect(wanted, names(predictors))]))
  }
  matrix(
    vapply(fields_of(model), of_field, logical(length(all))), length(all),
    dimnames = list(all, NULL)
  )
}

# The fit of several responses. `begin(call, formula, model, family, usable, own)` gives the
# unestimated fit of one predictor, where `own` has its `data`, `sigma.e` and `dispersion`.
fit_responses <- function(call, formula, model, family, shared, begin) {
  names <- check_responses(formula)
  if (!is.null(call$offset)) abort("With several responses, write `offset()` in each formula.")
  families <- Map(
    function(x, name) in_response(name, check_family(x)), for_responses(family, names, "family"),
    names
  )
  tables <- is_bare_list(shared$data) && all(vapply(shared$data, is.object, NA)) &&
    any(vapply(shared$data, function(x) is.data.frame(x) || is_spatial(x), NA))
  data <- for_responses(shared$data, names, "data", listed = tables)
  noise <- for_responses(shared$sigma.e, names, "sigma.e", TRUE, !is.null(names(shared$sigma.e)))
  dispersion <- for_responses(shared$dispersion, names, "dispersion", TRUE)
  if (!is_bare_list(shared$dispersion)) {
    check_dispersion(shared$dispersion, families)
    dispersion[!vapply(families, has_dispersion, NA)] <- list(NULL)
  }
  gaussian <- vapply(families, function(family) family$family == "gaussian", NA)
  if (is.null(names(shared$sigma.e)) && any(gaussian)) noise[!gaussian] <- list(NULL)
  model <- check_template(model, joint = TRUE)
  enters <- entered_predictors(model, Map(predictor_names, names, families))
  of_response <- function(name) {
    own <- list(data = data[[name]], sigma.e = noise[[name]], dispersion = dispersion[[name]])
    one <- function(call, formula, model, family, usable = NULL) {
      begin(call, formula, model, family, usable, own)
    }
    models <- lapply(predictor_names(name, families[[name]]), function(at) {
      own_fields(model, enters[at, ])
    })
    if (length(models) == 2) {
      return(begin_parts(call, formula[[name]], models, families[[name]], one))
    }
    check_formula(formula[[name]])
    list(one(call, formula[[name]], models[[1]], families[[name]]))
  }
  begun <- do.call(c, lapply(names, function(name) in_response(name, of_response(name))))
  names(begun) <- rownames(enters)
  joint <- stack_responses(lapply(begun, `[[`, "fit"), families, model, enters)
  sites <- if (!is.null(model)) mesh_sites(joint)
  joint <- estimate_responses(joint, function(problem) estimate(problem, sites, joint$settings))
  columns <- unique(unlist(lapply(begun, function(x) names(x$table))))
  joint$members <- Map(store_fit, joint$members, lapply(begun, `[[`, "table"))
  whole_of_responses(store_joint(joint, columns), call, families)
}

store_joint <- function(joint, columns) {
  holders <- c("geometry", "settings", "run", "latent", "model", "blocks")
  joint[holders] <- lapply(joint[holders], trim_formulas, columns)
  if (!is.null(joint$model)) joint$model <- model_with_system(joint$model, fit_space(joint))
  joint
}

# The fit that users see, from the estimated `joint` model. It has a fit for each response, whose
# predictors know their `side` in that model.
whole_of_responses <- function(joint, call, families) {
  parts <- lapply(joint$members, from_joint, joint)
  of_response <- function(name, family) {
    own <- unname(parts[predictor_names(name, family)])
    if (length(own) == 1) {
      return(own[[1]])
    }
    at <- joint$sides %in% vapply(own, `[[`, 0L, "side")
    found <- list(parts = own, vcov = joint$vcov[at, at], loglik = NA)
    fit <- whole_fit(found, own[[2]]$call, lapply(own, `[[`, "formula"), family, alone = FALSE)
    replace(fit, "side", list(vapply(own, `[[`, 0L, "side")))
  }
  by.response <- Map(of_response, names(families), families)
  shared <- c(
    "coefficients", "vcov", "rank", "nobs", "loglik", "REML", "model", "parameters", "engine",
    "approximation", "converged", "evaluations", "concerns", "geometry", "settings", "latent",
    "check"
  )
  structure(class = c("fracspde_joint", "fracspde_fit"), c(joint[intersect(shared, names(joint))],
    list(
    format = latest_formats[["fracspde_fit"]], call = call, family = families,
    formula = lapply(by.response, `[[`, "formula"), by.response = by.response,
    joint = joint[names(joint) != "members"]
  )))
}
