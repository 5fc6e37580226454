# Whether the likelihoods of fits can be compared.

# Refuses fits whose likelihoods are not densities of the same data.
check_comparable <- function(fits) {
  first <- fits[[1]]
  response <- function(fit) {
    if (is_joint(fit)) {
      return(sort(unlist(lapply(fit$by.response, response), use.names = FALSE)))
    }
    sort(fit$process$points %||% fit$y[weighted_rows(fit)])
  }
  for (at in which(vapply(fits, inherits, NA, "fracspde_fit"))[-1]) {
    fit <- fits[[at]]
    pair <- paste("Fits 1 and", at)
    if (!isTRUE(all.equal(response(first), response(fit), tolerance = 1e-12))) {
      abort(
        pair, " have different data (", first$nobs, " and ", fit$nobs, " rows of `",
        names(first$frame)[1], "` and `", names(fit$frame)[1], "`), so their likelihoods are not ",
        "comparable. Fit the same response on the same rows."
      )
    }
    if (!identical(main_part(first)[["tiles"]]$lower, main_part(fit)[["tiles"]]$lower)) {
      abort(pair, " differ in `control$tiles`, so their likelihoods are not comparable.")
    }
    if (mixes_approximations(first, fit)) {
      warn(
        pair, " integrate out their terms by different approximations, so a small difference in ",
        "their likelihoods means little. Give both `control = list(approximation = \"ep\")`."
      )
    }
    if (first$REML != fit$REML) abort(pair, " differ in `REML`. Fit both the same way.")
    if (fit$REML && !same_effects(first, fit)) {
      abort(
        pair, " have different fixed effects, so their restricted likelihoods are not comparable. ",
        "Fit both with `REML = FALSE`."
      )
    }
  }
}

mixes_approximations <- function(...) {
  fits <- Filter(function(fit) length(fit$latent) > 0, lapply(list(...), current_fit, all = TRUE))
  length(setdiff(vapply(fits, `[[`, "", "approximation"), "exact")) > 1
}

# The same columns in any order. Rescaling one would already shift the restricted likelihood.
same_effects <- function(one, other) {
  columns <- function(fit) {
    if (is_joint(fit)) fit <- fit$joint
    x <- estimable(fit, fit$x)[weighted_rows(fit), , drop = FALSE]
    unname(x[, order(colSums(x), colSums(x * seq_len(nrow(x)))), drop = FALSE])
  }
  isTRUE(all.equal(columns(one), columns(other)))
}
