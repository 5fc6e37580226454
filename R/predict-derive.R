#' Quantities of a map
#'
#' The centre of gravity, the area occupied, the edges of a range, or anything else that follows
#' from the expected response `d` and the area `a` of each cell. Each is computed for every joint
#' draw of [rspde.total()], so its interval respects the correlation between cells.
#'
#' @inheritParams rspde.total
#' @param what One of these, or a list or vector of several:
#'   * `"centre"`: the centre of gravity, `sum(a d s) / sum(a d)` for each coordinate `s`. On the
#'     globe it is taken in three dimensions, and given in degrees;
#'   * `"occupied"`: the effective area occupied, `sum(a d)^2 / sum(a d^2)`;
#'   * `"edges"`: the quantiles `probs` of `a d` along each coordinate;
#'   * a formula such as `~ depth`: the mean of each of its variables, weighted by `a d`;
#'   * a `function(d, cells)` of one draw and one group's rows of `newdata`, which returns named
#'     numbers.
#' @param method `"mean"` for the mean over the draws as `estimate`, or `"mode"` for the value at
#'   the predicted link, which sdmTMB's `get_cog()` and `get_eao()` give. The mode is smoother than
#'   any draw, so it overstates the area occupied.
#' @param probs The probabilities of the edges.
#' @param x,object The result of `rspde.derive()`.
#' @param ... For `plot()`, further arguments to [plot.default()].
#' @return A data frame with the columns of `by`, then `quantity`, `estimate`, its posterior
#'   standard deviation `se`, and the limits `lwr` and `upr`. Its attribute `"draws"` has a row of
#'   draws for each. `plot()` and `autoplot()` draw each quantity along the first column of `by`.
#' @examples
#' fit <- rspde.fit(catch ~ 0 + factor(year) + depth, subset(trawl, year < 2019), ~ x + y,
#'   rspde.matern(nu = 1), rspde.tweedie()
#' )
#' cells <- subset(trawl_grid, year < 2019)
#' rspde.derive(fit, cells, list("centre", ~depth), area = 16, by = ~year, nsim = 200, seed = 1)
#' @export
rspde.derive <- function(fit, newdata = NULL, what = "centre", area = NULL, by = NULL, level = 0.95,
                         nsim = 1000, seed = NULL, loc = NULL, draws = NULL, re.form = NULL,
                         method = c("mean", "mode"), part = NULL, probs = c(0.025, 0.975)) {
  fit <- current_fit(fit, all = TRUE)
  method <- check_choice(method, c("mean", "mode"), "method")
  level <- check_probability(level, "level")
  probs <- vapply(probs, check_probability, 0, "probs")
  what <- if (is.character(what) || is_bare_list(what)) as.list(what) else list(what)
  if (min(length(what), length(probs)) == 0) abort("`what` and `probs` must not be empty.")
  maps <- lapply(view_maps(fit, part, newdata, loc, re.form, area, by), function(map) {
    c(map, list(measures = lapply(what, map_measure, map, probs)))
  })
  count <- sum(vapply(maps, function(map) nrow(map$groups$weights), 0))
  nsim <- check_draw_count(nsim, "nsim", 2 * count * length(what), min = 2)
  of_map <- function(map, blocks) {
    values <- do.call(cbind, blocks)
    groups <- rep_len(seq_len(nrow(map$groups$weights)), nrow(values))
    found <- cbind(map$groups$table[groups, , drop = FALSE],
      quantity = rownames(values), summarise_draws(unname(values), level), row.names = NULL
    )
    if (method == "mode") found$estimate <- c(measure_draws(map, link_at_mode(map)))
    structure(found,
      draws = unname(values), level = level,
      by = if ("polygon" %in% map$groups$apart) map$groups$apart,
      class = c("fracspde_derived", "data.frame")
    )
  }
  by_view(Map(of_map, maps, reduce_draws(fit, part, maps, nsim, seed, draws, measure_draws)), maps)
}

link_at_mode <- function(map) {
  found <- if (is.null(map$fit[["parts"]])) {
    list(krige_rows(map$fit, map$rows, FALSE))
  } else {
    krige_predictors(map$fit, map$rows, FALSE)[1:2]
  }
  combine_draws(map$fit, lapply(found, function(x) cbind(x$mean)))
}

# A row for each quantity and within it for each group, and a column for each draw of the link.
measure_draws <- function(map, eta) {
  means <- matrix(view_mean(map, map$rows, eta), nrow(eta))
  weights <- general_sparse(Matrix::t(map$groups$weights))
  of_group <- function(group) {
    entries <- weights@p[group] + seq_len(weights@p[group + 1] - weights@p[group])
    at <- weights@i[entries] + 1
    found <- function(measure) measure(means[at, , drop = FALSE], weights@x[entries], at)
    if (length(at) > 0) do.call(rbind, lapply(map$measures, found))
  }
  found <- lapply(seq_len(ncol(weights)), of_group)
  like <- Find(Negate(is.null), found) %||% abort("No group of `by` has a cell with an area.")
  found[lengths(found) == 0] <- list(like * NA)
  if (!all(vapply(found, function(x) identical(rownames(x), rownames(like)), NA))) {
    abort("`what` must return the same names for every group.")
  }
  do.call(rbind, found)[order(rep(seq_len(nrow(like)), length(found))), , drop = FALSE]
}

# A function of the expected responses `d` in some cells, with a column for each draw, of their
# areas `a`, and of their numbers `at`. It gives a named row for each quantity.
map_measure <- function(what, map, probs) {
  if (is.function(what)) {
    return(function(d, a, at) user_measure(what, d, map$cells$table[at, , drop = FALSE]))
  }
  if (is_formula(what)) {
    values <- measured_variables(what, map)
    return(function(d, a, at) weighted_means(values[at, , drop = FALSE], a * d))
  }
  what <- if (identical(what, "center")) "centre" else what
  what <- check_choice(what, c("centre", "occupied", "edges"), "what")
  if (what == "occupied") {
    return(function(d, a, at) rbind(occupied = colSums(a * d)^2 / colSums(a * d^2)))
  }
  places <- cell_coordinates(map)
  if (what == "edges") {
    axes <- places$shown(places$loc)
    return(function(d, a, at) weighted_quantiles(axes[at, , drop = FALSE], a * d, probs))
  }
  function(d, a, at) t(places$shown(t(weighted_means(places$loc[at, , drop = FALSE], a * d))))
}

weighted_means <- function(values, mass) t(crossprod(mass, values) / colSums(mass))

weighted_quantiles <- function(axes, mass, probs) {
  if (any(mass < 0)) abort("`what = \"edges\"` needs a response that is never negative.")
  of_axis <- function(name) {
    along <- order(axes[, name])
    of_draw <- function(mass) {
      sums <- cumsum(mass)
      findInterval(probs * sums[length(sums)], sums, left.open = TRUE) + 1
    }
    at <- apply(mass[along, , drop = FALSE], 2, of_draw)
    matrix(axes[along[at], name], length(probs), dimnames = list(paste(name, 100 * probs, "%")))
  }
  do.call(rbind, lapply(colnames(axes), of_axis))
}

# The `loc` of a map's cells, and how such points are `shown`.
cell_coordinates <- function(map) {
  fit <- map$fit
  if (is.null(fit$loc)) abort("A centre or an edge needs coordinates. Fit with `loc`.")
  loc <- map$rows$loc %||% map$rows$second$loc %||% new_places(fit, map$cells$table, NULL)$loc
  names <- colnames(fit$loc) %||% c("x", "y", "z")[seq_len(ncol(loc))]
  shown <- function(points) `colnames<-`(points, names)
  if (fit_space(fit)$manifold == "S2") {
    middle <- sphere_to_degrees(rbind(colMeans(loc)))[1]
    shown <- function(points) {
      degrees <- sphere_to_degrees(points / sqrt(rowSums(points^2)))
      longitude <- degrees[, 1] - 360 * round((degrees[, 1] - middle) / 360)
      cbind(longitude, latitude = degrees[, 2])
    }
  }
  list(loc = loc, shown = shown)
}

measured_variables <- function(formula, map) {
  if (length(formula) != 2) abort("A formula as `what` must be one-sided, as in `~ depth`.")
  table <- plain_table(map$cells$table)
  check_columns(all.vars(formula), table, "what", "newdata")
  frame <- with_context(stats::model.frame(formula, table, na.action = NULL), "`what` failed")
  if (length(frame) == 0) abort("A formula as `what` must name a variable, as in `~ depth`.")
  values <- Map(
    function(x, name) as_numbers(if (is.logical(x)) x + 0 else x, name), frame, names(frame)
  )
  values <- do.call(cbind, values)
  check_finite(values, map$cells$kept %||% seq_len(nrow(values)))
  values
}

user_measure <- function(what, d, cells) {
  found <- with_context(
    lapply(seq_len(ncol(d)), function(at) what(d[, at], cells)), "`what` failed"
  )
  usable <- vapply(found, function(x) is.numeric(x) || is.logical(x), NA)
  if (!all(usable) || any(lengths(found) != max(lengths(found), 1))) {
    abort("`what` must return the same count of numbers for every draw.")
  }
  count <- length(found[[1]])
  names <- names(found[[1]]) %||% if (count == 1) "value" else paste0("value", seq_len(count))
  matrix(as.numeric(unlist(found)), count, dimnames = list(names, NULL))
}
