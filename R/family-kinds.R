# Which kind a family is of, and what that allows.

check_family <- function(family) {
  if (identical(family, "delta") || identical(family, rspde.delta)) family <- rspde.delta()
  if (is.function(family)) family <- with_context(family(), "`family` failed")
  if (inherits(family, "family") && isTRUE(family[["delta"]])) family <- own_delta(family)
  delta <- inherits(family, "fracspde_family") && family$family == "delta"
  if (delta) family else check_plain_family(family)
}

# What a fit needs to know of a family. docs/architecture.md lists the functions of a kind.
family_kind <- function(family) {
  if (isTRUE(family[["process"]])) {
    return(process_kind())
  }
  switch(family$family, delta = delta_kind(), joint = joint_kind(family), plain_kind(family))
}

# The settings that only Gaussian data have.
check_family_settings <- function(settings) {
  if (family_kind(settings$family)$exact) {
    return(invisible())
  }
  noisy <- settings$family$family == "gaussian"
  given <- c(sigma.e = !is.null(settings$sigma.e) && !noisy, REML = settings$REML)
  if (any(given)) {
    abort(
      "`", names(which(given))[1], "` is for Gaussian data. Leave it out for the ",
      if (isTRUE(settings$family$censored)) "censored ", settings$family$family, " family."
    )
  }
}

# The blocks of a problem's family, with the effects of any modifiers.
family_blocks <- function(problem, guess) {
  blocks <- family_kind(problem$family)$blocks(problem, guess)
  replace(blocks, "family", list(merge_blocks(blocks$family, problem$modifiers)))
}

# The family of a model of several responses. It is `exact` if all are Gaussian. Its problem has
# those of its `parts`, whose names go before those of their parameters.
joint_family <- function(families) {
  kinds <- lapply(families, plain_kind)
  all_are <- function(name) all(vapply(kinds, function(kind) !isFALSE(kind[[name]]), NA))
  list(family = "joint", link = "joint", exact = all_are("exact"), concave = all_are("concave"))
}

joint_kind <- function(family) {
  blocks <- function(problem, guess) {
    noisy <- vapply(problem$parts, has_free_noise, NA)
    of_part <- function(part, name, at) {
      known <- length(guess$sigma.e) == sum(noisy) && noisy[at]
      start <- if (known) guess$sigma.e[sum(noisy[seq_len(at)])] else 0.3 * part$scales$noise
      lapply(without_null(family_blocks(part, list(sigma.e = start))), with_prefix, name)
    }
    all <- Map(of_part, problem$parts, names(problem$parts), seq_along(noisy))
    sapply(
      c("family", "effects"), function(role) do.call(merge_blocks, lapply(all, `[[`, role)),
      simplify = FALSE
    )
  }
  c(family[c("exact", "concave")], list(blocks = blocks, concern = function(fit, problem) NULL))
}

has_free_noise <- function(problem) {
  problem$family$family == "gaussian" && !"sigma.e" %in% names(problem$fixed)
}

with_prefix <- function(block, prefix) {
  replace(block, "name", list(sprintf("%s:%s", prefix, block$name)))
}

#' @rdname rspde.student
#' @order 5
#' @export
rspde.zeroinflated <- function(family = poisson(), formula = ~1) {
  family <- tryCatch(check_plain_family(family), fracspde_error = function(e) NULL)
  allowed <- c("poisson", "nbinom", "tweedie", "binomial", "betabinomial")
  if (!isTRUE(family$family %in% allowed) || !is.null(family[["zero"]])) {
    abort(
      "`family` must be `poisson()`, `rspde.nbinom()`, `rspde.tweedie()`, `binomial()` or ",
      "`rspde.betabinomial()`. For positive amounts, use `rspde.delta()`."
    )
  }
  family$zero <- check_modifier_formula(formula, "formula")
  structure(family, class = c("fracspde_family", "family"))
}

own_delta <- function(family) {
  positive <- switch(family$family[2],
    Gamma = stats::Gamma("log"), lognormal = rspde.lognormal(), truncated_nbinom2 = rspde.nbinom()
  )
  paired <- identical(family$type, "poisson_link_delta")
  if (is.null(positive) || !identical(family$link, c(if (paired) "log" else "logit", "log"))) {
    abort("`family` is a delta model that has no match here. See `?rspde.delta`.")
  }
  rspde.delta(positive, if (paired) "poisson" else "logit")
}
