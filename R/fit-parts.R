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
by_part <- function(values) {
  named <- function(x, part) {
    if (is.matrix(x)) rownames(x) <- sprintf("%s:%s", part, rownames(x))
    if (!is.matrix(x)) names(x) <- sprintf("%s:%s", part, names(x))
    x
  }
  do.call(if (is.matrix(values[[1]])) rbind else c, unname(Map(named, values, part_names)))
}
