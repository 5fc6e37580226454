#' The posterior of a field's parameters from INLA
#'
#' `rspde.result()` reads the marginal posteriors from a fit by INLA or inlabru that has
#' [one of this package's fields][fracspde_inla]. It warns if the precision at the mode is too
#' ill-conditioned to trust, or if `nu` presses on its bound. `gg_df()` gives the densities as a
#' data frame. Objects that rSPDE made go to its functions of these names.
#'
#' @param inla A fit by `INLA::inla()` or `inlabru::bru()`.
#' @param name A string: the name of the field's effect in that fit.
#' @param rspde The field, from [rspde.matern()].
#' @param compute.summary `FALSE` leaves out the summaries on the parameters' own scales.
#' @param parameterization `"detect"` for the field's own; or for a stationary field `"spde"`,
#'   `"matern"` or `"matern2"`.
#' @param n_samples The number of joint draws from which another parameterisation is computed.
#' @param n_density The number of points of each density.
#' @param result,object A result of `rspde.result()`.
#' @param parameter Some of the names in `result$params`.
#' @param transform `FALSE` gives the densities on INLA's scale.
#' @param restrict_x_axis,restrict_quantiles The names of parameters whose densities are cut, and a
#'   list by those names of two probabilities at which they are. Those are 0.001 and 0.999 by
#'   default.
#' @param digits The number of significant digits.
#' @param ... For rSPDE's functions. Otherwise not used.
#' @return `rspde.result()` gives a list with the names `params` of the parameters: `tau` and
#'   `kappa`, `std.dev` and `range`, or `var` and `r`; `Theta1` and so on if they vary in space; and
#'   `nu`. For `range` it has `marginals.range` and `summary.range`, and `marginals.log.range` and
#'   `summary.log.range`, and likewise for the others; `nu` has `logit` in place of `log`.
#'   `marginals.values` and `summary.values` concern the weights.
#'
#'   `summary()` gives a data frame with a row for each parameter, and `gg_df()` one with the
#'   columns `x`, `y` and `parameter`.
#' @examples
#' \dontrun{
#' result <- rspde.result(fit, "field", field, parameterization = "matern")
#' summary(result)
#' ggplot(gg_df(result), aes(x, y)) + geom_line() + facet_wrap(~parameter, scales = "free")
#' }
#' @export
rspde.result <- function(inla, name, rspde, compute.summary = TRUE, parameterization = "detect",
                         n_samples = 5000, n_density = 1024, ...) {
  if (missing(rspde) || !inherits(rspde, "fracspde_inla")) {
    advice <- "`rspde` must be a field from `rspde.matern(mesh)`."
    return(call_other("rspde.result", advice, sys.call(), parent.frame()))
  }
  check_dots_empty(...)
  check_flag(compute.summary, "compute.summary")
  kind <- check_choice(parameterization, c("detect", names(inla_names)), "parameterization")
  sizes <- c(check_count(n_samples, "n_samples", 100), check_count(n_density, "n_density", 10))
  definition <- latent_definition(rspde)
  at <- effect_parameters(inla, name, definition)
  labels <- attr(definition, "labels")
  check_condition(
    latent_form(definition, unname(inla$mode$theta[at]))$condition, "the posterior mode"
  )
  marginals <- stats::setNames(inla$internal.marginals.hyperpar[at], labels)
  if (kind != "detect" && !identical(labels[1:2], inla_names[[kind]])) {
    draws <- INLA::inla.hyperpar.sample(sizes[1], inla, intern = TRUE)[, at, drop = FALSE]
    marginals <- c(
      converted_marginals(draws, definition, kind, sizes[2]), marginals[labels == "nu"]
    )
  }
  result <- list(
    params = names(marginals), marginals.values = inla$marginals.random[[name]],
    summary.values = inla$summary.random[[name]]
  )
  for (label in names(marginals)) {
    bound <- definition$smoothness$bound
    result <- c(
      result, describe_marginal(marginals[[label]], label, bound, compute.summary, sizes[2])
    )
  }
  structure(result, class = "fracspde_result")
}

# The positions of an effect's parameters among those of a fit.
effect_parameters <- function(inla, name, definition) {
  if (missing(inla) || !inherits(inla, "inla")) abort("`inla` must be a fit by INLA or inlabru.")
  if (missing(name) || !is_string(name) || !name %in% names(inla$summary.random)) {
    abort(
      "`name` must be the name of one of the fit's effects: ", quoted(names(inla$summary.random)),
      "."
    )
  }
  wanted <- sprintf("Theta%d for %s", seq_len(length(definition$start) + 1), name)
  at <- match(wanted, names(inla$internal.marginals.hyperpar))
  if (!identical(is.na(at), seq_along(at) == length(at))) {
    abort(
      "The effect `", name, "` has other parameters than `rspde`. Give the field that was fitted."
    )
  }
  at[-length(at)]
}

# The densities of the logarithms of another `kind` of parameters, from `draws` of `theta`.
converted_marginals <- function(draws, definition, kind, points) {
  field <- definition$field
  logs <- lapply(c("amplitude", "scale"), function(role) {
    rows <- unique(cbind(field[[role]]$offset, field[[role]]$design))
    if (nrow(rows) > 1) {
      abort("A field that varies in space has only `parameterization = \"detect\"`.")
    }
    drop(cbind(1, draws[, field$at[[role]], drop = FALSE]) %*% rows[1, ])
  })
  nu <- field$nu %||% (definition$smoothness$bound * stats::plogis(draws[, ncol(draws)]))
  kappa <- if (field$scale$name == "kappa") logs[[2]] else log(8 * nu) / 2 - logs[[2]]
  product <- log_normaliser(nu, mesh_dim(field$space$mesh)) - nu * kappa
  sigma <- if (field$amplitude$name == "sigma") logs[[1]] else product - logs[[1]]
  all <- list(
    tau = product - sigma, kappa = kappa, std.dev = sigma, range = log(8 * nu) / 2 - kappa,
    var = 2 * sigma, r = -kappa
  )
  varying <- Filter(function(x) diff(range(x)) > 1e-10, all[inla_names[[kind]]])
  lapply(varying, function(x) do.call(cbind, stats::density(x, n = points)[c("x", "y")]))
}

internal_name <- function(label) {
  paste0(if (label == "nu") "logit." else if (label %in% unlist(inla_names)) "log.", label)
}

# The entries of a result for one parameter, from its density on INLA's scale.
describe_marginal <- function(marginal, label, bound, summarise, points) {
  x <- seq(min(marginal[, 1]), max(marginal[, 1]), length.out = points)
  y <- exp(stats::splinefun(marginal[, 1], log(pmax(marginal[, 2], 1e-300)), "monoH.FC")(x))
  mass <- y / sum(y)
  scales <- list(list(value = x, slope = 1), switch(sub("[.].*", "", internal_name(label)),
    logit = list(value = bound * stats::plogis(x), slope = bound * stats::dlogis(x)),
    log = list(value = exp(x), slope = exp(x))
  ))
  if (label == "nu" && sum(mass[x > stats::qlogis(0.9)]) > 0.25) {
    warn("The posterior of `nu` presses on its bound, ", bound, ". Raise `nu.upper.bound`.")
  }
  found <- list()
  for (at in seq_along(without_null(scales))) {
    name <- c(internal_name(label), label)[at]
    density <- cbind(x = scales[[at]]$value, y = mass / (x[2] - x[1]) / scales[[at]]$slope)
    found[[paste0("marginals.", name)]] <- stats::setNames(list(density), label)
    if (summarise || at == 1) {
      found[[paste0("summary.", name)]] <- summarise_density(density, mass, label)
    }
  }
  found
}

summarise_density <- function(density, mass, label) {
  x <- density[, "x"]
  mean <- sum(mass * x)
  levels <- c(0.025, 0.5, 0.975)
  quantiles <- stats::approx(cumsum(mass) - mass / 2, x, levels, ties = "ordered", rule = 2)$y
  values <- c(mean, sqrt(sum(mass * (x - mean)^2)), quantiles, x[which.max(density[, "y"])])
  names <- list(label, c("mean", "sd", paste0(levels, "quant"), "mode"))
  as.data.frame(matrix(values, 1, dimnames = names))
}

#' @rdname rspde.result
#' @export
summary.fracspde_result <- function(object, digits = 6, ...) {
  check_dots_empty(...)
  rows <- without_null(unclass(object)[sprintf("summary.%s", object$params)])
  if (length(rows) == 0 || length(rows) < length(object$params)) {
    abort("`object` has no summaries. They need estimated parameters and `compute.summary = TRUE`.")
  }
  signif(do.call(rbind, unname(rows)), check_count(digits, "digits", max = 22))
}

#' @rdname rspde.result
#' @export
gg_df <- function(result, ...) {
  if (!missing(result) && inherits(result, "fracspde_result")) UseMethod("gg_df")
  other_function("gg_df", "`result` must come from `rspde.result()`.")(result, ...)
}

#' @rdname rspde.result
#' @rawNamespace S3method(rSPDE::gg_df, fracspde_result)
#' @export
gg_df.fracspde_result <- function(result, parameter = result$params, transform = TRUE,
                                  restrict_x_axis = NULL, restrict_quantiles = NULL, ...) {
  check_dots_empty(...)
  if (length(parameter) == 0 || !all(c(parameter, restrict_x_axis) %in% result$params)) {
    abort("`parameter` and `restrict_x_axis` must be among ", quoted(result$params), ".")
  }
  of_parameter <- function(label) {
    inner <- result[[paste0("marginals.", internal_name(label))]][[1]]
    density <- if (check_flag(transform, "transform")) result[[paste0("marginals.", label)]][[1]]
    limits <- if (label %in% restrict_x_axis) {
      as.list(restrict_quantiles)[[label]] %||% c(0.001, 0.999)
    }
    limits <- check_numbers(limits %||% c(0, 2), "restrict_quantiles", "hold two probabilities", 2)
    level <- cumsum(inner[, "y"]) / sum(inner[, "y"])
    data.frame(density %||% inner, parameter = label)[level >= limits[1] & level <= limits[2], ]
  }
  do.call(rbind, lapply(parameter, of_parameter))
}
