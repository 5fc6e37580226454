#' Fit a mixed model with rSPDE's interface
#'
#' Maximum likelihood for fixed effects, a field and measurement noise. The work is done by
#' [rspde.fit()] with `subgrid = FALSE`, on the mesh of `model`. A model of the covariance type is
#' fitted with the `"relative"` coefficients of [rational.type()], whichever type it has, since
#' those give the most accurate likelihood. For a model from [matern.rational()] the fit is that of
#' the Matérn covariance itself, by the [engine][fracspde_engines] that suits the size of the data;
#' the order and the type then only pass to `latent_model`.
#'
#' @param formula The response and the fixed effects. The columns of a matrix response are
#'   replicates.
#' @param loc The names of the columns of `data` with the coordinates, or the coordinates.
#' @param data A data frame or a list.
#' @param model A model from [matern.operators()], [spde.matern.operators()] or
#'   [matern2d.operators()], made with `mesh` or `loc_mesh`. It gives the form of the field; its
#'   parameters are all estimated. It may also come from [matern.rational()]. With `NULL` there is
#'   no field.
#' @param repl The replicate of each row, or the name of a column with it.
#' @param which_repl The replicates to use, by default all.
#' @param rspde_order The order of the approximation. By default it is the model's, raised for the
#'   covariance type until the relative error is within 3 %.
#' @param previous_fit An earlier result, whose estimates the search starts from.
#' @param fix_coeff `TRUE` fixes the field and the noise at the estimates of `previous_fit`.
#' @param model_options A list whose element `fix_p` fixes the parameter `p`, and whose element
#'   `start_p` says where its search starts. `p` is `sigma_e`, a parameter of the model, `theta`, or
#'   one of `theta1`, `theta2` and so on. `hx`, `hy` and `hxy` can be fixed only together. A start
#'   for those or for `theta` sets the typical range and variance that the search begins with.
#' @param smoothness_upper_bound The highest `nu` to be estimated.
#' @param parallel,n_cores `TRUE` uses `n_cores` threads in place of `options(fracspde.threads)`.
#' @param optim_controls A list that may hold `maxit`, the most evaluations in one run of steps.
#' @param alpha,nu,start_sigma_e,start_alpha,start_nu,nu_upper_bound Older spellings of
#'   `fix_alpha`, `fix_nu` and the starts in `model_options`, and of `smoothness_upper_bound`.
#' @param improve_hessian `TRUE` takes the standard errors of the field and the noise from the
#'   Hessian of the log-likelihood, and `FALSE` from the average information of the search.
#' @param optim_method,possible_methods,hessian_args Only the defaults are supported. The search
#'   takes Newton steps, and the Hessian comes from exact gradients.
#' @param use_data_from_graph For a model on [a graph][rspde.metric_graph], whether `data` and `loc`
#'   are the graph's own.
#' @param loc_time,mean_correction,beta,starting_values_latent,start_beta Only
#'   the defaults are supported.
#' @return An object of class `fracspde_lme`. Its `coeff` is a list of `fixed_effects`,
#'   `random_effects` and `measurement_error`, and `std_errors` has their `std_fixed`, `std_random`
#'   and `std_meas`. For a stationary field, `alt_par_coeff` has the other parameterisation, and
#'   `matern_coeff` has `nu`, `sigma` and `range` as its `random_effects`. `latent_model` is the
#'   model at the estimates, `loglik` the log-likelihood, and `fit` the result of [rspde.fit()].
#'   Where an element of `theta` is in both matrices, `fit` has the field and the noise fixed at
#'   their estimates.
#' @seealso [predict()][predict.fracspde_lme], [summary()][summary.fracspde_lme].
#' @examples
#' model <- matern.operators(loc_mesh = 0:100, nu = 1.5, range = 20, parameterization = "matern")
#' set.seed(1)
#' river <- data.frame(km = runif(200, 0, 100), flow = rexp(200))
#' field <- as.vector(model$make_A(river$km) %*% simulate(model))
#' river$oxygen <- 8 + 0.5 * river$flow + field + rnorm(200, sd = 0.2)
#' fit <- rspde_lme(oxygen ~ flow, loc = "km", data = river, model = model)
#' summary(fit)
#' glance(fit)
#' augment(fit, data.frame(km = c(10, 50), flow = 1), se_fit = TRUE)
#' @export
rspde_lme <- function(formula, loc, loc_time = NULL, data, model = NULL, repl = NULL,
                      which_repl = NULL, optim_method = "L-BFGS-B",
                      possible_methods = c("L-BFGS-B", "Nelder-Mead"), use_data_from_graph = TRUE,
                      rspde_order = NULL, mean_correction = FALSE, previous_fit = NULL,
                      fix_coeff = FALSE, model_options = list(), smoothness_upper_bound = 4,
                      parallel = FALSE, n_cores = parallel::detectCores() - 1,
                      optim_controls = list(), improve_hessian = FALSE, hessian_args = list(),
                      alpha = NULL, nu = NULL, beta = NULL, starting_values_latent = NULL,
                      start_sigma_e = NULL, start_alpha = NULL, start_nu = NULL, start_beta = NULL,
                      nu_upper_bound = NULL) {
  began <- Sys.time()
  require_defaults(environment(), formals(), lme_unsupported)
  if (check_flag(parallel, "parallel")) {
    before <- options(fracspde.threads = max(1L, check_count(n_cores, "n_cores", min = 0)))
    on.exit(options(before))
  }
  improve_hessian <- check_flag(improve_hessian, "improve_hessian")
  on_graph <- is.list(model) && isTRUE(model[["has_graph"]])
  if (check_flag(use_data_from_graph, "use_data_from_graph") && on_graph) {
    data <- graph_table(model$graph)
    loc <- graph_places
  }
  rows <- lme_rows(formula, if (!missing(loc)) loc, data, repl, which_repl)
  older <- list(
    fix_alpha = alpha, fix_nu = nu, start_sigma_e = start_sigma_e, start_alpha = start_alpha,
    start_nu = start_nu
  )
  options <- lme_options(model, model_options, older, previous_fit, fix_coeff)
  result <- if (is.null(model)) {
    lme_without_field(rows, c(options$fix, options$start, rspde_order, optim_controls))
  } else {
    bound <- check_positive(nu_upper_bound %||% smoothness_upper_bound, "smoothness_upper_bound")
    control <- lme_control(optim_controls)
    lme_with_field(rows, model, options, rspde_order, bound, control, improve_hessian)
  }
  df <- attr(stats::logLik(result$fit), "df") + (result$held %||% 0)
  structure(class = "fracspde_lme", c(result, list(
    format = 1L, call = match.call(), formula = formula, rows = rows, repl = rows$data$.replicate,
    which_repl = rows$replicates, null_model = is.null(model), nobs = stats::nobs(result$fit),
    loglik = as.numeric(stats::logLik(result$fit)),
    df.residual = stats::nobs(result$fit) - df, fitting_time = Sys.time() - began,
    time_par = as.difftime(0, units = "secs")
  )))
}

lme_unsupported <- list(
  "It has no models in space and time." = "loc_time",
  "It has no intrinsic models." = c("mean_correction", "beta", "start_beta"),
  "Give starts in `model_options`." = "starting_values_latent",
  "It takes Newton steps of its own." = c("optim_method", "possible_methods"),
  "Its Hessian comes from exact gradients." = "hessian_args"
)

# `reasons` lists arguments, under the reason why each must stay at its default.
require_defaults <- function(arguments, defaults, reasons) {
  for (reason in names(reasons)) {
    for (name in reasons[[reason]]) {
      if (!identical(arguments[[name]], eval(defaults[[name]]))) {
        refuse(paste0("this value of `", name, "`"), paste(reason, "Leave the argument out."))
      }
    }
  }
}

lme_control <- function(controls) {
  if (!is.list(controls) || !all((names(controls) %||% rep("", length(controls))) == "maxit")) {
    refuse("`optim_controls` other than `maxit`", "It takes Newton steps of its own.")
  }
  controls
}

check_table <- function(data, name) {
  if (missing(data) || !is.list(data) || length(unique(vapply(data, NROW, 0L))) > 1) {
    abort("`", name, "` must be a data frame, or a list of columns of one length.")
  }
  if (is.data.frame(data)) {
    return(as.data.frame(data))
  }
  structure(data, class = "data.frame", row.names = seq_len(max(0, vapply(data, NROW, 0L))))
}

# The data with one response in each row, and the columns `.replicate` and `.use` added.
lme_rows <- function(formula, loc, data, repl, which_repl) {
  data <- check_table(data, "data")
  formula <- expand_formula(formula, data)
  data <- read_columns(data, formula)
  y <- with_context(
    evaluate_variable(formula[[2]], data, environment(formula)), "The response was not found"
  )
  if (NCOL(y) > 1) {
    if (!is.null(repl)) abort("The columns of the response are the replicates. Leave `repl` out.")
    again <- rep(seq_len(nrow(data)), ncol(y))
    repl <- rep(seq_len(ncol(y)), each = nrow(data))
    if (!is.null(loc) && !is.character(loc)) loc <- take_rows(loc, again)
    data <- data[again, setdiff(names(data), all.vars(formula[[2]])), drop = FALSE]
    data$.response <- as.vector(y)
    formula[[2]] <- quote(.response)
  }
  data$.replicate <- replicate_labels(repl %||% rep(1L, nrow(data)), data)
  replicates <- choose_replicates(which_repl, unique(data$.replicate))
  data$.use <- data$.replicate %in% replicates
  list(formula = formula, data = data, loc = loc, replicates = replicates)
}

# A dot must not stand for the columns that are added later.
expand_formula <- function(formula, data) {
  if (missing(formula) || !is_formula(formula) || length(formula) != 3) {
    abort("`formula` must be a formula with a response, such as `y ~ 1`.")
  }
  if (length(read_formula(formula, NULL, data)$terms) > 0) {
    refuse("smooths and groupings in `rspde_lme()`", "`rspde.fit()` takes them.")
  }
  stats::formula(stats::terms(formula, data = data))
}

replicate_labels <- function(repl, data) {
  if (is.character(repl) && isTRUE(repl %in% names(data))) repl <- data[[repl]]
  if (!is.atomic(repl) || length(repl) != nrow(data) || anyNA(repl)) {
    abort("`repl` must give the replicate of each of the ", nrow(data), " rows.")
  }
  distinct_labels(repl, "repl")
}

choose_replicates <- function(which_repl, known) {
  if (is.null(which_repl)) {
    return(known)
  }
  at <- as.integer(read_labels(which_repl, "which_repl", label_keys(known)))
  if (length(at) == 0 || !all(at %in% seq_along(known))) {
    abort("`which_repl` must name some of the replicates ", toString(known, width = 80), ".")
  }
  known[unique(at)]
}

lme_without_field <- function(rows, settings) {
  if (length(settings) > 0) abort("Options for the field and its search need a `model`.")
  fit <- with_context(
    eval(quote(stats::lm(rows$formula, rows$data, subset = .use))), "The regression failed"
  )
  sigma.e <- sqrt(mean(fit$residuals^2))
  c(list(fit = fit), lme_estimates(fit, sigma.e, sigma.e / sqrt(2 * stats::nobs(fit)), NULL))
}

lme_estimates <- function(fit, sigma.e, noise_error, field) {
  list(
    coeff = list(
      measurement_error = c("std. dev" = sigma.e), fixed_effects = stats::coef(fit),
      random_effects = field$coeff
    ),
    std_errors = list(
      std_meas = noise_error, std_fixed = sqrt(diag(stats::vcov(fit))),
      std_random = field$std_random
    )
  )
}

lme_with_field <- function(rows, model, options, order, bound, control, hessian) {
  if (!is.null(order)) order <- check_count(order, "rspde_order", max = 12)
  search <- field_search(rows, model, options$start, control)
  fixed <- options$fix
  order <- order %||% if (is_line(model) || is_operator_type(model)) model$m
  found <- search(fixed, order)
  capped <- is.null(fixed$nu) && found$fit$model$nu > bound
  if (capped) {
    warn("`nu` is at `smoothness_upper_bound`, ", bound, ". Its standard error is not known.")
    fixed$nu <- bound
    found <- search(fixed, order)
  }
  if (is.null(order)) {
    if (found$fit$model$m %in% seq_len(model$m - 1)) found <- search(fixed, model$m)
    order <- max(found$fit$model$m, model$m)
  }
  fit <- found$fit
  for (concern in found$concerns) warn(concern)
  if (hessian) found$parameters$vcov <- hessian_covariance(found)
  field <- field_estimates(found, model, fixed, names(options$fix))
  noise_error <- fit$sigma.e * unname(sqrt(diag(found$parameters$vcov))["sigma.e"])
  type <- if (!is_line(model) && !is_operator_type(model)) "relative"
  c(lme_estimates(fit, fit$sigma.e, noise_error, field), list(
    fit = fit, alt_par_coeff = field$other, matern_coeff = field$matern,
    latent_model = revise(model, c(field$changes, m = order, type_rational_approximation = type)),
    parameterization_latent = model$parameterization, stationary = model$stationary,
    rspde_order = order, niter = found$evaluations, estimates = field$estimates,
    held = length(found$parameters$estimate) - length(fit$parameters$estimate)
  ))
}
