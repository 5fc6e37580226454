#' Summarise a fit
#'
#' Standard errors come from the average information at the estimates or, for data that are not
#' Gaussian, from the curvature of the likelihood. Intervals for positive parameters are symmetric
#' on the log scale. A parameter that is fixed or at its bound has none.
#'
#' The p-values agree with [confint()][confint.fracspde_fit], which allows for the estimation of
#' the field. For the intercept, and for covariates that are smooth in space, they can be well above
#' those of a normal `z value`. The print shows a parameter that fields share once, and a range with
#' its unit if the coordinates have one.
#'
#' @param object A fit from [rspde.fit()].
#' @param level The confidence level, between 0 and 1.
#' @param x A fit or its summary.
#' @param digits The number of significant digits to print.
#' @param part For [a delta model][rspde.delta], `NULL` for both parts, or 1 or 2.
#' @param dispersion A dispersion for the table of fixed effects, as for [vcov()][fracspde_fit].
#' @param correlation `TRUE` to add the correlations of the fixed effects, as `correlation`.
#' @param symbolic.cor `TRUE` to print those by [symnum()].
#' @param signif.stars `TRUE` to mark small p-values.
#' @param ... For a summary's `print()`, further arguments to [printCoefmat()].
#' @return An object of class `fracspde_summary`. Its `coefficients` is the table of fixed effects,
#'   and its `field` has a row for `nu`, `range`, `sigma`, `sigma.e` and any other parameter, with
#'   the estimate, its standard error and the limits of its interval. `random` is the same for
#'   groupings and smooths. `smooths` has each smooth's effective degrees of freedom `edf`, out of
#'   the size of its `basis`.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' summary(rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5)))$field
#' @export
summary.fracspde_fit <- function(object, level = 0.95, ..., part = NULL, dispersion = NULL,
                                 correlation = FALSE, symbolic.cor = FALSE) {
  whole <- current_fit(object, "object", all = TRUE)
  level <- check_probability(level, "level")
  chosen <- function(part) fit_part(whole, part, "object", all = TRUE)
  ratio <- dispersion_ratio(chosen(part), dispersion)
  tables <- function(part) summary_tables(chosen(part), level, ratio)
  both <- is.null(part) && !is.null(whole[["parts"]])
  found <- if (both) Map(function(...) by_part(list(...)), tables(1), tables(2)) else tables(part)
  if (check_flag(correlation, "correlation")) {
    vcov <- stats::vcov(whole, complete = FALSE, part = part)
    found$correlation <- vcov / tcrossprod(sqrt(diag(vcov)))
    found$symbolic.cor <- check_flag(symbolic.cor, "symbolic.cor")
  }
  given <- if (ratio != 1) paste("The fixed effects are tested at a dispersion of", dispersion)
  structure(
    c(list(call = whole$call), found, list(
      notes = c(fit_notes(whole), given), logLik = stats::logLik(whole),
      converged = whole$converged, na.action = whole$na.action,
      labels = parameter_labels(chosen(part), rownames(found$field))
    )),
    class = "fracspde_summary"
  )
}

summary_tables <- function(object, level, ratio) {
  se <- sqrt(ratio * diag(object$vcov))
  z <- object$coefficients / se
  effects <- cbind(object$coefficients, se, z, adjusted_p(z, own_adjustment(object)))
  colnames(effects) <- c("Estimate", "Std. Error", "z value", "Pr(>|z|)")
  list(
    coefficients = effects, field = parameter_summary(object, level, "field"),
    random = parameter_summary(object, level, "random"), smooths = smooth_table(object)
  )
}

parameter_values <- function(fit, type) {
  if (is_joint(fit) || is_response(fit)) {
    table <- parameter_summary(fit, 0.95, type)
    return(stats::setNames(table[, 1], rownames(table)))
  }
  if (!is.null(fit[["parts"]])) {
    return(by_part(lapply(fit$parts, parameter_values, type)))
  }
  values <- if (type == "field") {
    c(field_coefficients(fit), family_values(fit))
  } else {
    random_coefficients(fit)
  }
  values[!grepl("^(kappa|tau)(\\.[0-9]+)?$", names(values))]
}

# Intervals are symmetric on the scale of each parameter's link.
parameter_summary <- function(fit, level, type) {
  if (is_joint(fit) || is_response(fit)) {
    all <- parameter_summary(fit$joint, level, type)
    others <- setdiff(
      rownames(fit$joint$entered),
      if (is_joint(fit)) rownames(fit$joint$entered) else rownames(fit$joint$entered)[fit$side]
    )
    return(all[!sub(":.*", "", rownames(all)) %in% others, , drop = FALSE])
  }
  parameters <- fit$parameters
  values <- parameter_values(fit, type)
  names <- as.character(names(values))
  shared <- names %in% names(parameters$shared)
  names[shared] <- parameters$shared[names[shared]]
  at <- match(names, names(parameters$estimate))
  se <- unname(sqrt(diag(parameters$vcov))[at])
  kind <- replace(parameters$kind[at], is.na(at), "coefficient")
  for (number in which(vapply(fit$latent, estimates_loadings, NA) & type == "field")) {
    derived <- loading_values(fit, number)
    rows <- match(field_label(names(derived$estimate), number, length(fields_of(fit$model))), names)
    se[rows] <- derived$se
    kind[rows] <- derived$kind
  }
  limits <- from_link(wald_limits(to_link(values, kind), se, level), kind)
  cbind(Estimate = values, "Std. Error" = se * link_slope(values, kind), limits)
}

# The lines on one linear predictor.
predictor_notes <- function(fit) {
  spatial <- !is.null(fit$model)
  replicates <- if (!is.null(fit$repl)) paste(" in", nlevels(fit$repl), "replicates")
  data <- if (is_process(fit)) process_note(fit$process) else paste(fit$nobs, "observations")
  c(
    if (spatial) unit_notes(fit),
    paste0(data, replicates), term_notes(fit)
  )
}

omission_note <- function(fit) {
  weightless <- sum(fit$weights == 0)
  c(
    if (length(fit$na.action) > 0) paste0("(", stats::naprint(fit$na.action), ")"),
    if (weightless > 0) paste0("(", weightless, " of weight zero not counted)")
  )
}

process_note <- function(process) {
  sprintf(
    if (is_linear(process)) {
      "%d points on a length of %s; %d cells of at most %s"
    } else {
      "%d points in an area of %s; %d cells of side %s"
    },
    nrow(process$points),
    format(sum(process$pieces$size), digits = 4), nrow(process$cells), signif(cell_side(process), 3)
  )
}

# The joint model of several responses, or else each part of a fit.
estimated_models <- function(fit) if (is_joint(fit)) list(fit$joint) else parts_of(fit)

# How the fields were computed and the terms integrated out, in one line.
computation_note <- function(fit) {
  parts <- estimated_models(fit)
  methods <- c(
    laplace = "Laplace approximation", ep = "expectation propagation",
    variational = "variational approximation"
  )
  random <- any(lengths(lapply(parts, `[[`, "latent")) > 0)
  words <- c(
    unique(unlist(lapply(Filter(has_fields, parts), engine_note))),
    if (random) methods[names(methods) == parts[[1]]$approximation]
  )
  if (length(words) > 0) paste("Method:", paste(words, collapse = "; "))
}

family_note <- function(fit) {
  family <- fit$family
  words <- c(censored = "censored", ordered = "ordered", zero = "zero-inflated")
  name <- paste(c(family$family, family$positive$family), collapse = "-")
  name <- paste(c(words[names(words) %in% names(family)], name), collapse = " ")
  if (is_process(fit)) name <- paste(if (length(fit$latent) == 0) "Poisson" else "Cox", "process")
  paste0("Family: ", name, ", ", family$link, " link")
}

response_notes <- function(fit) {
  of_response <- function(one, name) {
    paste0(name, ": ", one$nobs, " observations; ", sub("^Family: ", "", family_note(one)))
  }
  unlist(Map(of_response, fit$by.response, names(fit$by.response)), use.names = FALSE)
}

# The lines under the tables.
fit_notes <- function(fit) {
  of_parts <- function(notes) {
    if (is.null(fit[["parts"]])) {
      return(notes(if (is_joint(fit)) fit$joint else fit))
    }
    unlist(Map(sprintf, "%s: %s", c("Presence", "Amount"), lapply(fit$parts, notes)), FALSE, FALSE)
  }
  c(
    of_parts(predictor_notes), omission_note(fit),
    if (is_joint(fit)) {
      response_notes(fit)
    } else {
      if (!family_kind(fit$family)$exact) family_note(fit)
    },
    computation_note(fit),
    if (!is.null(fit$settings$prior)) paste("Posterior mode, given", format(fit$settings$prior)),
    sprintf(
      "%s %.2f, AIC %.2f; %s %d evaluations",
      likelihood_name(fit), fit$loglik, stats::AIC(fit),
      if (fit$converged) "converged in" else "NOT converged after", fit$evaluations
    ),
    strwrap(sprintf("Note: %s", boundary_notes(fit)), exdent = 2),
    strwrap(sprintf("Warning: %s", fit$concerns), exdent = 2)
  )
}

likelihood_name <- function(fit) {
  words <- c(if (!is.null(tile_count(fit))) "composite", if (fit$REML) "restricted")
  sub("^(.)", "\\U\\1", paste(c(words, "log-likelihood"), collapse = " "), perl = TRUE)
}

engine_note <- function(fit) {
  tiles <- if (!is.null(tile_count(fit))) paste(" in", tile_count(fit), "tiles")
  if (any(on_network(fit$model))) {
    return(network_note(fit))
  }
  if (fit$engine == "exact") {
    return(paste0("exact Matern covariance", tiles))
  }
  if (fit$engine == "vecchia") {
    points <- max(0, vapply(attr(fit$form, "metrics"), function(x) NROW(x$inducing$centres), 0))
    size <- sprintf("%d neighbours", attr(fit$form, "neighbours"))
    return(paste0("Vecchia's approximation, ", c(size, paste(points, "inducing points"))[1]))
  }
  mesh_note(fit, tiles)
}

mesh_note <- function(fit, tiles) {
  subgrid <- if (isTRUE(fit$earlier)) ", with subgrid variance" else ", with a subgrid field"
  orders <- unlist(lapply(fields_of(fit$model), function(x) if (x$method != "markov") x$m))
  errors <- unlist(lapply(fields_of(fit$model), `[[`, "error"))
  worst <- signif(100 * as.numeric(fit[["check"]]["worst"]), 2)
  paste0(
    if (is.null(tiles)) {
      paste("mesh of", node_counts(fit$model), "nodes")
    } else {
      paste0("meshes", tiles)
    },
    if (fit$subgrid) subgrid, if (length(orders) > 0) paste(", order", toString(unique(orders))),
    if (length(errors) > 0 && is.null(tiles)) paste(", relative error", signif(max(errors), 2)),
    if (length(worst) > 0) paste0(", standard errors within ", worst, " %")
  )
}

network_note <- function(fit) {
  nodes <- function(fields) node_counts(sum_of(fields))
  elements <- fields_of(fit$model)[has_elements(fit$model, fit$form)]
  planar <- planar_fields(fit$model)
  toString(c(
    if (sum(on_network(fit$model)) > length(elements)) "exact along the network",
    if (length(elements) > 0) paste(nodes(elements), "nodes on the network"),
    if (length(planar) > 0) {
      paste(if (fit$engine == "exact") "exact" else paste(nodes(planar), "nodes"), "in the plane")
    },
    sprintf("standard errors within %s %%", signif(100 * as.numeric(fit[["check"]]["worst"]), 2))
  ))
}

unit_notes <- function(fit) {
  network <- space_mesh(fit$model)[["network"]]
  c(
    if (any(fit$parameters$kind == "H") && space_dim(fit$model$mesh) == 2) {
      "The angle of the major axis is in degrees, anticlockwise from the x axis."
    },
    if (any(network$snapped > 1e-6 * network$reach)) {
      paste("Sites were moved onto the network by at most", signif(max(network$snapped), 2))
    },
    if (!is.null(fit$geometry$time)) "The field is a time series, and its range is in days."
  )
}

term_notes <- function(fit) {
  count <- function(term) paste0(term$label, " (", length(term$levels), ")")
  groups <- unique(vapply(of_kind(fit$latent, "grouping"), count, ""))
  districts <- vapply(of_kind(fit$latent, "district"), FUN.VALUE = "", function(term) {
    sprintf(
      "%s: %d areas in %d connected components, of which %d are islands", term$label,
      length(term$levels), term$components, term$islands
    )
  })
  by <- function(term, field) {
    shared <- if (length(field$given$share) > 0) paste("shares", toString(field$given$share))
    times <- if (is.null(term$levels)) "multiplies" else "is drawn anew for each level of"
    words <- c(
      if (!is.null(term$loadings)) loadings_note(term$loadings),
      if (!is.null(term$formula) && is.null(term$loadings$by)) {
        paste(times, deparse1(term$formula[[2]]))
      },
      if (!is.null(term$when)) paste0("is ", format_time(field), time_note(term)), shared
    )
    if (length(words) > 0) paste("Field", term$number, paste(words, collapse = ", and "))
  }
  c(
    if (length(groups) > 0) paste("Groups:", toString(groups)), districts,
    unlist(Map(by, of_kind(fit$latent, "field"), fields_of(fit$model)))
  )
}

loadings_note <- function(loadings) {
  how <- if (is.numeric(loadings$given)) {
    paste("loadings of rank", loadings$given)
  } else {
    paste(loadings$given, "loadings")
  }
  paste(
    "enters", toString(loadings$names, width = 60),
    if (length(loadings$names) > 1) paste("with", how)
  )
}

time_note <- function(term) {
  step <- if (!is.null(term$clock$class)) "day" else if (is.null(term$clock$levels)) "unit"
  if (term$dynamics == "ar1") paste0(" (`rho` is for one ", step %||% "level", ")")
}

# How the parameters of some `names` are printed: a range with its unit, and one that fields share
# under the names of all, which leaves NA for the others.
parameter_labels <- function(fit, names) {
  of_part <- function(part, prefix) {
    shared <- c(character(), part$parameters$shared)
    # Those that are given are shared too.
    fields <- fields_of(part$settings$template)
    for (at in seq_along(fields)) {
      share <- as.character(fields[[at]]$given$share)
      shared[sprintf("%s.%d", share, at)] <- sprintf("%s.1", share)
    }
    stats::setNames(sprintf("%s%s", prefix, shared), sprintf("%s%s", prefix, names(shared)))
  }
  parts <- if (is_joint(fit) || is_response(fit)) list(fit$joint) else parts_of(fit)
  shared <- unlist(
    unname(Map(of_part, parts, if (length(parts) == 2) paste0(part_names, ":") else ""))
  )
  names <- as.character(names)
  labels <- vapply(names, function(name) {
    paste(c(name, sub(".*:", "", names(which(shared == name)))), collapse = " = ")
  }, "")
  spatial <- Find(function(part) !is.null(part$model), parts)
  unit <- if (!is.null(spatial)) length_unit(c(spatial$geometry["time"], fit_space(spatial)))
  ranges <- grepl("(^|:)range([._](major|minor|middle|[0-9]+))*$", names)
  if (length(unit) == 1) labels[ranges] <- paste0(labels[ranges], " (", unit, ")")
  unname(replace(labels, names %in% names(shared), NA))
}

# The elements or the rows of `x` that have `labels`, under those.
labelled <- function(x, labels) {
  if (length(labels) != NROW(x)) {
    return(x)
  }
  x <- take_rows(x, !is.na(labels))
  (if (is.matrix(x)) `rownames<-` else `names<-`)(x, labels[!is.na(labels)])
}

print_call <- function(call) {
  cat("Call:", utils::head(deparse(call, nlines = 4), 4), "", sep = "\n")
}

# Formats each number separately, since the parameters differ in their units.
print_numbers <- function(x, digits) {
  text <- x
  text[] <- ifelse(is.na(x), "", vapply(x, format, "", digits = digits))
  print(text, quote = FALSE, right = TRUE)
}

print_section <- function(heading, x, digits) {
  if (length(x) > 0) {
    cat(heading, "\n", sep = "")
    print_numbers(x, digits)
    cat("\n")
  }
}

field_heading <- function(names) {
  others <- if ("sigma.e" %in% names) "Noise:" else "Family:"
  if (any(grepl("(^|:)nu", names))) "Field and noise:" else others
}

#' @rdname summary.fracspde_fit
#' @export
print.fracspde_summary <- function(x, digits = 4, symbolic.cor = isTRUE(x$symbolic.cor),
                                   signif.stars = getOption("show.signif.stars"), ...) {
  options <- list(...)
  if (isTRUE(options$show.residuals)) {
    abort("A summary has no residuals for `show.residuals`. Use `quantile(residuals(fit))`.")
  }
  print_call(x$call)
  if (nrow(x$coefficients) > 0) {
    cat("Fixed effects:\n")
    options <- utils::modifyList(list(signif.legend = FALSE, na.print = "NA"), options)
    options$signif.stars <- check_flag(signif.stars, "signif.stars")
    do.call(stats::printCoefmat, c(list(x$coefficients, digits = digits), options))
    cat("\n")
  }
  if (NROW(x$correlation) > 1) {
    cat("Correlations of the fixed effects:\n")
    symbolic <- check_flag(symbolic.cor, "symbolic.cor")
    print(if (symbolic) stats::symnum(x$correlation) else stats::as.dist(round(x$correlation, 2)))
    cat("\n")
  }
  print_section(field_heading(rownames(x$field)), labelled(x$field, x$labels), digits)
  print_section("Groupings and smooths:", x$random, digits)
  print_section("Effective degrees of freedom:", x$smooths, digits)
  cat(x$notes, sep = "\n")
  invisible(x)
}

#' @rdname summary.fracspde_fit
#' @export
print.fracspde_fit <- function(x, digits = 4, ...) {
  print_call(x$call)
  if (length(x$coefficients) > 0) {
    cat("Fixed effects:\n")
    print(signif(x$coefficients, digits))
    cat("\n")
  }
  fit <- current_fit(x, "x", all = TRUE)
  values <- parameter_values(fit, "field")
  labels <- parameter_labels(fit, names(values))
  print_section(field_heading(names(values)), labelled(values, labels), digits)
  print_section("Groupings and smooths:", parameter_values(fit, "random"), digits)
  cat(fit_notes(fit), sep = "\n")
  invisible(x)
}
