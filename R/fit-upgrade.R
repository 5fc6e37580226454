# Fits of every format, in the layout of the present one. docs/architecture.md says what each holds.

# The fit that a function was given, checked and brought up to date.
current_fit <- function(fit, name = "fit") {
  if (missing(fit) || !inherits(fit, "fracspde_fit")) {
    abort("`", name, "` must be a fit from `rspde.fit()`.")
  }
  check_format(fit, name)
  if (fit$format < 3) upgrade_fit(fit) else fit
}

# Before format 3, the fields were the only terms and shared no parameters.
upgrade_fit <- function(fit) {
  fit$format <- 3L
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
  c(table, list(
    term = table$field, vanishes = logical(length(role)),
    places = lapply(c(seq_len(fields), 0), of_term)
  ))
}
