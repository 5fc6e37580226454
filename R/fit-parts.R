# A delta model's fit has two `parts`, each an ordinary fit to all rows. In the second, the zeros
# have no weight. Under the logit link the parts are independent. Under the Poisson link they are
# estimated and kriged in one latent model, the fit's `joint`.

parts_of <- function(fit) fit[["parts"]] %||% list(fit)

# `change()` of a fit, and of any parts that it has.
with_parts <- function(fit, change) {
  if (!is.null(fit[["parts"]])) fit$parts <- lapply(fit$parts, change)
  change(fit)
}

# The part whose places and meshes stand for those of the whole fit.
main_part <- function(fit) {
  Find(function(part) !is.null(part$model), parts_of(fit)) %||% parts_of(fit)[[1]]
}

# Vectors, or matrices by their rows, as one with the name of its part before each name.
by_part <- function(values, names = part_names) {
  named <- function(x, part) {
    if (is.matrix(x)) rownames(x) <- sprintf("%s:%s", part, rownames(x))
    if (!is.matrix(x)) names(x) <- sprintf("%s:%s", part, names(x))
    x
  }
  do.call(if (is.matrix(values[[1]])) rbind else c, unname(Map(named, values, names)))
}

# A fit of several responses has a fit for each in `by.response`, and their `joint` model.
is_joint <- function(fit) inherits(fit, "fracspde_joint")

# Whether a fit is that of one of those, or of one of its predictors.
is_response <- function(fit) !is.null(fit[["joint"]][["entered"]])

# The predictors of some fits by response, under their names.
predictors_of <- function(fits) {
  names <- Map(
    function(fit, name) if (is.null(fit[["parts"]])) name else paste0(name, ".", 1:2), fits,
    names(fits)
  )
  stats::setNames(do.call(c, unname(lapply(fits, parts_of))), unlist(names))
}

# The `fit` of the response that a `part` names, which predicts in the joint model, and the number
# of the `part` if it names one of two predictors.
response_view <- function(fit, part) {
  predictors <- predictors_of(fit$by.response)
  names <- union(names(fit$by.response), names(predictors))
  if (is_number(part) && part %in% seq_along(fit$by.response)) part <- names[part]
  if (!is.character(part) || length(part) != 1 || !part %in% names) {
    abort(
      "`part` must be one of ", paste0('"', names, '"', collapse = ", "), ", not ", describe(part),
      "."
    )
  }
  whole <- part %in% names(fit$by.response)
  chosen <- fit$by.response[[if (whole) part else sub("[.][12]$", "", part)]]
  chosen$joint <- c(fit$joint, list(members = predictors))
  list(fit = chosen, part = if (!whole) as.integer(sub(".*[.]", "", part)))
}
