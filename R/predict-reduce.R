# Sums and other reductions of joint draws, which are too many to hold at once.

# The numbers in a block of draws. Each block prepares the cells again, so it has up to three times
# as many to hold `least_draws`.
draw_block <- 2e7
least_draws <- 128

# For each of some `maps`, which are the views of a `part` with their `rows`, a list of `reduce(map,
# eta)` for each block of joint draws of their links.
reduce_draws <- function(fit, part, maps, nsim, seed, draws, reduce) {
  rows <- lapply(maps, `[[`, "rows")
  for (map in maps) warn_unbounded(parts_of(map$fit)[[1]], map$rows)
  work <- function(fit, count) {
    views <- views_of(fit, part)
    # Not as a promise: within a method of Matrix, an error would lose its class.
    eta <- draw_views(views, rows, count, conditional = TRUE)
    Map(function(map, view, eta) reduce(replace(map, "fit", view["fit"]), eta), maps, views, eta)
  }
  count <- sum(vapply(rows, function(x) nrow(x$x), 0))
  most <- ceiling(draw_block / max(count, length(fit[["process"]]$pieces$size), 1))
  blocks <- with_seed(
    seed, over_draws(fit, draws, nsim, work, max(most, min(3 * most, least_draws)), read_nodes)
  )
  lapply(seq_along(maps), function(at) lapply(blocks, `[[`, at))
}

warn_unbounded <- function(fit, rows) {
  touched <- if (!is.null(fit$separation)) colSums(cell_loadings(fit, rows) != 0) > 0
  if (any(touched)) {
    where <- toString(fit$separation$where[touched], width = 200)
    warn(
      "The response is all zeros, or all successes, ", where,
      ". The data bound the mean there on one side only, so the result rests on Jeffreys' prior."
    )
  }
}

sum_up <- function(map, means) as.matrix(map$groups$weights %*% means) + map$groups$gaps

# As reduce_draws(), for the totals of the mean response.
total_draws <- function(fit, part, maps, nsim, seed, draws) {
  map <- maps[[1]]
  if (length(maps) > 1 || !is_lognormal(map, map$rows)) {
    of_draws <- function(map, eta) sum_up(map, view_mean(map, map$rows, eta))
    return(reduce_draws(fit, part, maps, nsim, seed, draws, of_draws))
  }
  work <- function(fit, count) {
    draw_totals(views_of(fit, part)[[1]]$fit, map$rows, map$groups$weights, count) + map$groups$gaps
  }
  list(with_seed(seed, over_draws(fit, draws, nsim, work, read = read_nodes)))
}

# Whether the mean response of a view at some `rows` is the exponential of one normal predictor.
is_lognormal <- function(view, rows) {
  fit <- view$fit
  single <- is.null(fit[["parts"]]) || is_paired(fit$family) && !fit$parts[[2]]$family$truncated
  single && is.null(view$part) && !is_process(fit) &&
    is.null((fit[["joint"]] %||% fit)$separation) && identical(inverse_link(fit, rows), exp)
}

# Draws of totals of such a mean. The core sums them, so R never holds a draw of every row.
draw_totals <- function(fit, rows, weights, nsim) {
  if (!is.null(fit[["joint"]])) {
    own <- both_rows(rows)[seq_along(parts_of(fit))]
    rows <- joint_rows(fit$joint, list(summed_set(fit, own)))
    fit <- fit$joint
  }
  draw_normal(fit, rows, nsim, TRUE, weights)
}
