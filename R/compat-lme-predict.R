#' Predict from a fit with rSPDE's interface
#'
#' Kriging with all parameters, the fixed effects too, at their estimates. `predict(fit$fit, ...)`
#' also counts the uncertainty of the fixed effects.
#'
#' @param object,x A fit from [rspde_lme()].
#' @param newdata A data frame or a list with the covariates. Every row is predicted for every
#'   replicate. Without `newdata` and `loc`, `augment()` describes the fit's own rows.
#' @param loc The names of the columns of `newdata` with the coordinates, by default those of the
#'   fit; or the coordinates. A point outside the mesh gets a warning, the mean of the fixed effects
#'   alone, and `NA` for its variance and draws.
#' @param mesh `TRUE` predicts at the nodes of the mesh, in place of `loc`.
#' @param which_repl The replicates to predict, by default all that were fitted.
#' @param compute_variances,posterior_samples Whether to return variances, and draws.
#' @param n_samples The number of draws. `augment()` needs none, since its intervals are exact, and
#'   only checks this.
#' @param sample_latent `TRUE` draws the field alone; `FALSE` adds the fixed effects and the noise.
#' @param return_as_list `TRUE` splits each result into a list by replicate.
#' @param return_original_order `TRUE` or `FALSE`. The order is always that of the input.
#' @param time Not supported: it must be `NULL`.
#' @param data An older spelling of `newdata`.
#' @param ... Not used.
#' @return `predict()` gives a list of `mean`, its parts `fe_mean` and `re_mean`, and `repl`, with
#'   one replicate after another; and on request `variance` and `samples`.
#'
#'   `augment()` gives the rows with the columns `.fitted`, `.fixed` and `.random`; `.resid` where
#'   the response is known; `.repl` for new rows of several replicates; and on request `.se_fit`,
#'   `.fittedlwrconf`, `.fitteduprconf`, `.fittedlwrpred` and `.fitteduprpred`.
#' @examples
#' set.seed(1)
#' track <- data.frame(at = runif(80, 0, 10))
#' track$height <- sin(track$at) + abs(track$at - 4) + rnorm(80, sd = 0.2)
#' model <- matern.operators(loc_mesh = seq(-2, 12, by = 0.1))
#' fixed <- list(fix_nu = 1.5)
#' fit <- rspde_lme(height ~ 1, "at", data = track, model = model, model_options = fixed)
#' predict(fit, data.frame(at = c(2, 11)), compute_variances = TRUE)
#' head(augment(fit, pred_int = TRUE))
#' @export
predict.fracspde_lme <- function(object, newdata = NULL, loc = NULL, time = NULL, mesh = FALSE,
                                 which_repl = NULL, compute_variances = FALSE,
                                 posterior_samples = FALSE, n_samples = 100, sample_latent = FALSE,
                                 return_as_list = FALSE, return_original_order = TRUE, ...,
                                 data = NULL) {
  check_dots_empty(...)
  if (!is.null(time)) refuse("models in space and time", "Leave `time` out.")
  if (!is.null(data) && !is.null(newdata)) abort("Give `newdata` or `data`, not both.")
  check_flag(return_original_order, "return_original_order")
  count <- check_count(n_samples, "n_samples")
  latent <- check_flag(sample_latent, "sample_latent")
  targets <- lme_targets(object, newdata %||% data, loc, mesh, which_repl)
  result <- lme_kriging(object, targets, check_flag(compute_variances, "compute_variances"))
  if (check_flag(posterior_samples, "posterior_samples")) {
    draws <- if (object$null_model) {
      matrix(0, length(targets$row), count)
    } else {
      lme_field(object, targets, draw_rows, count, TRUE)
    }
    noise <- function() stats::rnorm(length(draws), sd = object$coeff$measurement_error)
    result$samples <- if (latent) draws else draws + result$fe_mean + noise()
  }
  if (!check_flag(return_as_list, "return_as_list")) {
    return(result)
  }
  owner <- match(result$repl, unique(result$repl))
  by_replicate <- function(x) {
    unname(if (is.matrix(x)) split.data.frame(x, owner) else split(x, owner))
  }
  lapply(result[names(result) != "repl"], by_replicate)
}

# A `table` with its `points`, and for each target its `row` of them and its replicate `repl`.
lme_targets <- function(object, newdata, loc, mesh, which_repl) {
  object <- up_to_date(object, "object")
  replicates <- choose_replicates(which_repl, object$which_repl)
  if (check_flag(mesh, "mesh")) {
    if (!is.null(loc) || object$null_model) abort("`mesh = TRUE` needs a field, and no `loc`.")
    loc <- mesh_nodes(object$fit$model$mesh)
  }
  if (is.null(newdata) && (is.null(loc) || is.character(loc))) {
    abort("Give `newdata`, or coordinates as `loc`, or `mesh = TRUE`.")
  }
  table <- check_table(newdata %||% data.frame(row.names = seq_len(NROW(loc))), "newdata")
  loc <- loc %||% if (is.character(object$rows$loc)) object$rows$loc
  row <- rep(seq_len(nrow(table)), length(replicates))
  new_targets(
    object, table, lme_points(object, table, loc), row, rep(replicates, each = nrow(table))
  )
}

# On a mesh the targets also say which are `outside`.
new_targets <- function(object, table, points, row, repl) {
  mesh <- if (!object$null_model && !is_line(object$latent_model)) object$fit$model$mesh
  outside <- if (!is.null(mesh)) mesh_outside(mesh, points)
  if (length(outside) > 0) {
    warn(outside_account(mesh, points, outside, "loc"), "They get the fixed effects alone.")
  }
  list(table = table, points = points, row = row, repl = repl, outside = row %in% outside)
}

lme_points <- function(object, table, loc) {
  if (object$null_model) {
    return(NULL)
  }
  if (is.character(loc)) {
    check_columns(loc, table, "loc", "newdata")
    loc <- table[loc]
  }
  points <- as_locations(loc, "loc", object$fit$model$mesh)
  if (nrow(points) != nrow(table)) {
    abort("`loc` has ", nrow(points), " rows, but `newdata` has ", nrow(table), ".")
  }
  points
}

# `work(fit, rows, ...)` for the field alone at the targets, with the fixed effects known.
lme_field <- function(object, targets, work, ...) {
  fit <- with_known_effects(current_fit(object$fit))
  rows <- single_term_rows(fit, 1, list(list()), length(targets$row))
  rows$loc <- targets$points[targets$row, , drop = FALSE]
  rows$replicate <- as.integer(read_labels(targets$repl, "repl", levels(fit$repl)))
  rows$complete <- !targets$outside
  work(fit, rows, ...)
}

lme_kriging <- function(object, targets, variances) {
  if (object$null_model) {
    terms <- stats::delete.response(stats::terms(object$fit))
    data <- object$rows$data
    shared <- intersect(all.vars(terms), intersect(names(targets$table), names(data)))
    table <- like_columns(targets$table, data[shared], terms)
    fixed <- with_context(stats::predict(object$fit, table), "`newdata` does not suit the formula")
    field <- list(mean = 0 * targets$row, variance = 0 * targets$row)
  } else {
    covariates <- new_covariates(object$fit, targets$table)
    fixed <- trend(object$fit, covariates)
    field <- lme_field(object, targets, krige_rows, variances)
  }
  fixed <- unname(fixed)[targets$row]
  random <- replace(field$mean, targets$outside, 0)
  result <- list(mean = fixed + random, repl = targets$repl, fe_mean = fixed, re_mean = random)
  if (variances) result$variance <- field$variance
  result
}

fit_targets <- function(object, which_repl) {
  rows <- object$rows
  kept <- rows$data$.replicate %in% choose_replicates(which_repl, object$which_repl)
  points <- if (!object$null_model) {
    read_sites(rows$data, rows$loc, object$fit$model$mesh)$loc
  }
  if (!is.null(points)) kept <- kept & stats::complete.cases(points)
  table <- rows$data[kept, names(rows$data) != ".use", drop = FALSE]
  new_targets(object, table, points[kept, , drop = FALSE], seq_len(sum(kept)), table$.replicate)
}

#' @rdname predict.fracspde_lme
#' @param se_fit,conf_int,pred_int Whether to add standard errors, intervals for the fitted value,
#'   and intervals for a new observation.
#' @param level The coverage of the intervals.
#' @method augment fracspde_lme
#' @export
augment.fracspde_lme <- function(x, newdata = NULL, loc = NULL, mesh = FALSE, which_repl = NULL,
                                 se_fit = FALSE, conf_int = FALSE, pred_int = FALSE, level = 0.95,
                                 n_samples = 100, ...) {
  check_dots_empty(...)
  check_count(n_samples, "n_samples")
  level <- check_probability(level, "level")
  wanted <- c(
    se = check_flag(se_fit, "se_fit"), conf = check_flag(conf_int, "conf_int"),
    pred = check_flag(pred_int, "pred_int")
  )
  old <- is.null(newdata) && is.null(loc) && isFALSE(mesh)
  targets <- if (old) fit_targets(x, which_repl) else lme_targets(x, newdata, loc, mesh, which_repl)
  found <- lme_kriging(x, targets, any(wanted))
  table <- targets$table[targets$row, names(targets$table) != ".replicate", drop = FALSE]
  response <- x$rows$formula[[2]]
  if (all(all.vars(response) %in% names(table))) {
    observed <- evaluate_variable(response, table, environment(x$formula))
    table$.resid <- as.vector(observed) - found$mean
  }
  if (length(x$which_repl) > 1) table$.repl <- targets$repl
  table[c(".fitted", ".fixed", ".random")] <- found[c("mean", "fe_mean", "re_mean")]
  if (wanted[["se"]]) table$.se_fit <- sqrt(found$variance)
  noise <- c(conf = 0, pred = unname(x$coeff$measurement_error)^2)
  for (kind in names(noise)[wanted[-1]]) {
    limits <- wald_limits(found$mean, sqrt(found$variance + noise[[kind]]), level)
    table[paste0(c(".fittedlwr", ".fittedupr"), kind)] <- as.data.frame(limits)
  }
  as_tidy_table(table)
}
