# Fits of every format, in the layout of the present one. docs/architecture.md says what each holds.

# The fit that a function was given, checked and brought up to date. A joint one serves only a
# function that takes `all` responses.
current_fit <- function(fit, name = "fit", all = FALSE) {
  if (missing(fit) || !inherits(fit, "fracspde_fit")) {
    abort("`", name, "` must be a fit from `rspde.fit()`.")
  }
  fit <- up_to_date(fit, name)
  if (is_joint(fit) && !all) {
    abort(
      "`", name, "` has the responses ", quoted(names(fit$by.response)), ", and this takes one. ",
      "Give its name as `part`, in a function that has that argument."
    )
  }
  fit
}

upgrade.fracspde_fit <- function(object) {
  fit <- object
  if (is_joint(fit)) {
    return(fit)
  }
  if (fit$format < 9) fit <- with_approximation(fit)
  if (fit$format < 3) fit <- upgrade_terms(fit)
  if (fit$format < 4) fit <- upgrade_engine(fit)
  if (is_paired(fit$family) && is.null(fit[["joint"]] %||% fit[["side"]])) {
    fit$joint <- joint_fit(fit$parts, fit$vcov)
  }
  fit
}

# The current fit, or one `part` of it. A function that has no meaning for a whole delta model says
# what `needs` the part.
fit_part <- function(fit, part, name = "fit", needs = NULL, all = FALSE) {
  fit <- current_fit(fit, name, all || !is.null(part))
  if (is_joint(fit) && !is.null(part)) {
    view <- response_view(fit, part)
    return(fit_part(view$fit, view$part, name, needs))
  }
  if (is.null(part)) {
    if (!is.null(needs) && !is.null(fit[["parts"]])) {
      abort(needs, " concerns one predictor of a delta model. Give `part = 1` or `part = 2`.")
    }
    return(fit)
  }
  part <- check_count(part, "part", max = 2)
  if (part > length(parts_of(fit))) abort("Only a delta model has a second `part`. Leave it out.")
  chosen <- parts_of(fit)[[part]]
  if (!is.null(fit[["joint"]])) {
    chosen[c("joint", "side")] <- list(fit$joint, (fit[["side"]] %||% 1:2)[part])
  }
  chosen
}

# Before format 9 there was no expectation propagation, and a pattern had a variational bound.
with_approximation <- function(fit) {
  exact <- is.null(fit[["family"]]) || fit$family$family == "gaussian"
  fit$approximation <- if (exact) "exact" else if (is_process(fit)) "variational" else "laplace"
  if (!is.null(fit[["parts"]])) fit$parts <- lapply(fit$parts, with_approximation)
  if (!is.null(fit[["joint"]])) fit$joint$approximation <- "laplace"
  fit
}

# Before format 4 there was only the mesh, and close sites were moved together for a subgrid term
# that is gone. Such a fit predicts exactly where it can, and otherwise with a subgrid field.
upgrade_engine <- function(fit) {
  fit$format <- 4L
  if (!is.null(fit$moved)) fit$loc[fit$moved$rows, ] <- fit$moved$from
  fit$moved <- NULL
  fit$engine <- fit$settings$control$engine <- "mesh"
  fit$form <- if (fit$subgrid) "subgrid" else "lumped"
  if (!is.null(fit[["run"]])) fit$run$form <- fit$form
  fit$earlier <- fit$subgrid
  rows <- rows_of(fit, weighted_rows(fit))
  if (fit$subgrid && is.null(inexact_reason(fit$model))) {
    if (plan_fit("untried", fit$model, fit$latent, rows)$exact) fit$form <- "exact"
  }
  fit
}

# Before format 3, the fields were the only terms and shared no parameters.
upgrade_terms <- function(fit) {
  fit$format <- 3L
  fit$model <- upgrade(fit$model)
  fit$settings$template <- upgrade(fit$settings$template)
  fit["mode"] <- list(fit[["mode"]])
  fit$family <- fit$settings$family <- fit$family %||% stats::gaussian()
  fit$formula <- stats::formula(fit$terms)
  fit$latent <- field_terms(fit$model)
  fit$designs <- rep(list(list(list())), length(fit$latent))
  fit$owners <- integer(ncol(fit$x))
  fit$parameters$term <- fit$parameters$field
  if (!is.null(fit[["run"]])) fit$run$table <- upgrade_table(fit$run$table, length(fit$latent))
  if (any(startsWith(fit$concerns, "There is separation"))) {
    fit$separation <- bound_effects(fit, fit_problem(fit))
  }
  fit
}

upgrade_table <- function(table, fields) {
  role <- table$kind
  role[grepl("^(range|kappa)", table$name)] <- "scale"
  role[grepl("^(sigma|tau)", table$name)] <- "amplitude"
  role[table$field == 0] <- ifelse(table$kind[table$field == 0] == "effect", "effects", "family")
  of_term <- function(term) split(which(table$field == term), role[table$field == term])
  table$model <- lapply(table$model, upgrade.fracspde_matern)
  c(table, list(
    term = table$field, vanishes = logical(length(role)),
    places = lapply(c(seq_len(fields), 0), of_term)
  ))
}
