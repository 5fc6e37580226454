# Between the parameters of rspde_lme() and those of rspde.fit().

theta_names <- function(model) paste0("theta", seq_len(ncol(model$B.tau) - 1))

lme_parameters <- function(model) {
  if (is.null(model)) {
    return(character())
  }
  if (!is_line(model) && !is_matern(check_operators(model, "model"))) {
    refuse("fits of a model from `fractional.operators()`", "Use `rSPDE.loglike()`.")
  }
  specific <- if (!model$stationary) {
    theta_names(model)
  } else if (is.null(model$hx)) {
    c("sigma", "range", "tau", "kappa")
  } else {
    c("sigma", "hx", "hy", "hxy")
  }
  c("nu", "alpha", specific, "sigma_e")
}

# The values to `fix` and to `start` from, by parameter, with `nu` in place of `alpha`.
lme_options <- function(model, given, older, previous, fix_previous) {
  known <- lme_parameters(model)
  if (!is.list(given)) abort("`model_options` must be a list, not ", describe(given), ".")
  if (!is.null(previous) && !inherits(previous, "fracspde_lme")) {
    abort("`previous_fit` must come from `rspde_lme()`, not ", describe(previous), ".")
  }
  if (check_flag(fix_previous, "fix_coeff") && is.null(previous)) {
    abort("`fix_coeff = TRUE` needs a `previous_fit`.")
  }
  if (!all(names(previous$estimates) %in% known)) {
    abort("`previous_fit` is a fit of another kind of model. Leave it out.")
  }
  given <- without_null(c(given, older))
  if (!is.null(names(given))) given <- read_parameters(given, model[["domain"]])
  given <- spread_theta(given, grep("^theta", known, value = TRUE))
  labels <- names(given) %||% rep("", length(given))
  wrong <- c(setdiff(labels, outer(c("fix_", "start_"), known, paste0)), labels[duplicated(labels)])
  if (length(wrong) > 0) {
    abort(
      "`model_options` cannot take `", wrong[1], "`. Its names are `fix_` or `start_` followed by ",
      "a parameter of the model, once each: ", toString(known), "."
    )
  }
  lapply(c(fix = "fix_", start = "start_"), function(prefix) {
    values <- check_options(given[startsWith(labels, prefix)], prefix, model)
    earlier <- if (prefix == "start_" || fix_previous) previous$estimates
    earlier[names(values)] <- NULL
    replace_parameters(as.list(earlier), values)
  })
}

# A whole vector `fix_theta` or `start_theta`, as its elements.
spread_theta <- function(given, names) {
  for (prefix in c("fix_", "start_")[length(names) > 0]) {
    label <- paste0(prefix, "theta")
    if (label %in% names(given)) {
      if (length(given[[label]]) != length(names)) {
        abort("`", label, "` must hold ", length(names), " numbers.")
      }
      elements <- stats::setNames(as.list(given[[label]]), paste0(prefix, names))
      given <- c(given[names(given) != label], elements)
    }
  }
  given
}

check_options <- function(values, prefix, model) {
  for (label in names(values)) {
    if (!grepl("theta|hxy", label)) check_positive(values[[label]], label)
    if (!is_number(values[[label]])) abort("`", label, "` must be one finite number.")
  }
  names(values) <- substring(names(values), nchar(prefix) + 1)
  values <- replace_parameters(list(), values)
  if (!is.null(values$alpha)) values[c("nu", "alpha")] <- list(smoothness_of(values, model$d), NULL)
  without_null(values)
}

# The arguments of rspde.matern() for the model with the `fixed` values.
field_arguments <- function(model, fixed) {
  if (!model$stationary) {
    return(c(list(nu = fixed[["nu"]]), loglinear_arguments(model, fixed)))
  }
  arguments <- fixed[intersect(names(fixed), unlist(parameter_partners))]
  if (is.null(model$hx)) {
    return(arguments)
  }
  axes <- fixed[intersect(c("hx", "hy", "hxy"), names(fixed))]
  if (length(axes) == 0) {
    return(c(arguments, H = "estimate"))
  }
  if (length(axes) < 3) refuse("fixing some of `hx`, `hy` and `hxy`", "Fix all three, or none.")
  H <- do.call(anisotropy_matrix, axes)
  c(arguments, list(H = H / sqrt(det(H)), kappa = det(H)^-0.25))
}

# `theta` with its `fixed` elements, and zeros for the others.
known_theta <- function(model, fixed) {
  vapply(theta_names(model), function(name) fixed[[name]] %||% 0, 0, USE.NAMES = FALSE)
}

# For each of the model's matrices, which elements of `theta` are free and have a nonzero column.
theta_uses <- function(model, fixed) {
  free <- !theta_names(model) %in% names(fixed)
  used <- lapply(model$designs, function(B) free & colSums(B[, -1, drop = FALSE] != 0) > 0)
  idle <- theta_names(model)[free & !used[[1]] & !used[[2]]]
  if (length(idle) > 0) {
    abort(
      "`", idle[1], "` is in neither of the model's matrices, so it cannot be estimated. Drop its ",
      "columns, or fix it in `model_options`."
    )
  }
  used
}

shared_theta <- function(model, fixed) {
  if (!model$stationary) theta_names(model)[Reduce(`&`, theta_uses(model, fixed))]
}

loglinear_arguments <- function(model, fixed) {
  names <- theta_names(model)
  theta <- known_theta(model, fixed)
  used <- theta_uses(model, fixed)
  arguments <- list(covariates = data.frame(row.names = seq_len(model$sizeC)))
  for (matrix in names(used)) {
    name <- sub("B.", "", matrix, fixed = TRUE)
    B <- model$designs[[matrix]]
    free <- which(used[[matrix]])
    offset <- drop(B %*% c(1, theta))
    arguments$covariates[c(paste0("known_", name), names[free])] <- cbind(offset, B[, free + 1])
    terms <- c("0", names[free], paste0("offset(known_", name, ")"))
    formula <- stats::reformulate(terms, env = topenv())
    arguments[[name]] <- if (length(free) > 0) formula else exp(offset)
  }
  arguments
}

# Those of nu, range, sigma and sigma.e that the user's starts determine.
search_start <- function(model, start, fixed) {
  found <- list(nu = start[["nu"]], sigma.e = start[["sigma_e"]])
  given <- setdiff(names(start), c("nu", "sigma_e"))
  if (length(given) == 0) {
    return(without_null(found))
  }
  values <- c(start[given], list(nu = fixed[["nu"]] %||% start[["nu"]]))
  if (!model$stationary) {
    theta <- stats::setNames(model$theta %||% numeric(ncol(model$B.tau) - 1), theta_names(model))
    values <- list(nu = values$nu, theta = unname(replace(theta, given, unlist(start[given]))))
  }
  field <- revise(model, values)
  typical <- if (is.null(field$hx)) {
    middle <- lapply(unclass(field)[c("nu", "kappa", "tau")], function(x) exp(mean(log(x))))
    complete_parameters(middle, field$d)
  } else {
    list(range = sqrt(8 * field$nu) * det(field$domain$H)^0.25, sigma = field$sigma)
  }
  moved <- c(
    range = !all(given %in% c("sigma", "tau")), sigma = any(grepl("^(sigma|tau|theta)", given))
  )
  c(without_null(found), typical[names(moved)[moved]])
}

# The model's parameters, from the parameters `x` of rspde.fit().
field_values <- function(x, model, fixed) {
  nu <- fixed[["nu"]] %||% exp(x[["nu"]])
  if (!model$stationary) {
    names(x) <- sub("^[a-z]+\\.theta", "theta", names(x))
    return(c(nu = nu, alpha = nu + model$d / 2, c(unlist(fixed), x)[theta_names(model)]))
  }
  free <- as.list(exp(x[intersect(names(x), c("range", "sigma"))]))
  values <- c(free, fixed[setdiff(names(fixed), c("nu", "sigma_e"))], nu = nu)
  if (is.null(model$hx)) {
    return(unlist(complete_parameters(values, model$d)))
  }
  if (is.null(values[["hx"]])) {
    # The matrix exponential of the symmetric, traceless matrix whose first row is H1, H2.
    size <- max(sqrt(x[["H1"]]^2 + x[["H2"]]^2), 1e-100)
    axes <- sqrt(cosh(size) + c(1, -1) * sinh(size) / size * x[["H1"]])
    values[c("hx", "hy")] <- as.list(axes * values$range / sqrt(8 * nu))
    values$hxy <- sinh(size) / size * x[["H2"]] / prod(axes)
  }
  unlist(values[c("nu", "sigma", "hx", "hy", "hxy")])
}

# The estimates as rSPDE lists them, with standard errors by the delta method.
field_estimates <- function(found, model, fixed, marked) {
  x <- found$parameters$estimate
  values <- field_values(x, model, fixed)
  slopes <- vapply(seq_along(x), FUN.VALUE = values, function(at) {
    step <- 1e-5 * (seq_along(x) == at)
    (field_values(x + step, model, fixed) - field_values(x - step, model, fixed)) / 2e-5
  })
  vcov <- found$parameters$vcov
  errors <- sqrt(rowSums((slopes %*% replace(vcov, is.na(vcov), 0)) * slopes))
  errors[errors <= 1e-9 * abs(values)] <- NA
  listed <- list(spde = c("alpha", "tau", "kappa"), matern = c("nu", "sigma", "range"))
  shown <- if (is.null(model$hx)) listed[[model$parameterization]] else names(values)
  other <- if (model$stationary && is.null(model$hx)) setdiff(unlist(listed), shown)
  if (!model$stationary) shown <- c(shown[1], theta_names(model))
  labels <- sub("theta", "Theta ", shown)
  held <- shown %in% c(marked, if ("nu" %in% marked) "alpha")
  estimates <- as.list(values[replace(shown, 1, "nu")])
  theta <- unname(values[shown[-1]])
  list(
    coeff = stats::setNames(values[shown], paste0(labels, ifelse(held, " (fixed)", ""))),
    std_random = stats::setNames(errors[shown], labels),
    other = if (!is.null(other)) list(coeff = values[other], std_random = errors[other]),
    matern = if (!is.null(other)) {
      list(random_effects = values[listed$matern], std_random = errors[listed$matern])
    },
    estimates = c(estimates, sigma_e = found$fit$sigma.e),
    changes = if (model$stationary) estimates else list(nu = estimates$nu, theta = theta)
  )
}
