#' Simulate point patterns
#'
#' Draws an intensity, and then a Poisson pattern in the window. spatstat's `envelope()` takes a
#' list of `ppp` as its argument `simulate`.
#'
#' @param object A fit from [rspde.lgcp()].
#' @param conditional `TRUE` to draw the field and the fixed effects given the data, so that the
#'   clusters are where the data have them. `FALSE` draws new fields round the estimated trend,
#'   which is what a test of the model by `envelope()` needs.
#' @param newdata,type,... With `type = "link"`, the result is draws of the logarithm of the
#'   intensity at `newdata`, [as for any fit][simulate.fracspde_fit].
#' @param as The class of the patterns: `"ppp"`, `"sf"`, `"data.frame"`, or on a `linnet` `"lpp"`.
#'   By default it is that of the fit's `points`.
#' @inheritParams simulate.fracspde_fit
#' @return A list of `nsim` patterns, with the attribute `seed`.
#' @examples
#' set.seed(1)
#' trees <- data.frame(x = sqrt(runif(200)), y = runif(200))
#' fit <- rspde.lgcp(~x, trees, cbind(c(0, 1, 1, 0), c(0, 0, 1, 1)), model = NULL)
#' plot(simulate(fit, seed = 1)[[1]])
#' @export
simulate.fracspde_lgcp <- function(object, nsim = 1, seed = NULL, newdata = NULL,
                                   conditional = TRUE, type = c("response", "link"), ...,
                                   draws = NULL, as = NULL) {
  object <- current_fit(object, "object")
  if (!is.null(newdata) || check_choice(type, c("response", "link"), "type") == "link") {
    return(NextMethod())
  }
  check_dots_empty(...)
  nsim <- check_draw_count(nsim, "nsim", object$nobs + 50)
  conditional <- check_flag(conditional, "conditional")
  process <- object$process
  as <- check_choice(as %||% process$class, c("ppp", "sf", "data.frame", "lpp"), "as")
  convert <- switch(
    as, ppp = ppp_maker, lpp = lpp_maker, sf = sf_maker, data.frame = table_maker
  )(process)
  rows <- rows_of(object, piece_rows(object))
  work <- function(fit, count) {
    means <- process$pieces$size * exp(draw_rows(fit, rows, count, conditional))
    lapply(asplit(means, 2), function(draw) convert(scatter_points(draw, process)))
  }
  state <- seed_attribute(seed)
  most <- ceiling(draw_block / nrow(rows$x))
  patterns <- do.call(c, with_seed(seed, over_draws(object, draws, nsim, work, most)))
  names(patterns) <- paste0("sim_", seq_len(nsim))
  structure(
    if (as %in% c("ppp", "lpp")) spatstat.geom::as.solist(patterns) else patterns, seed = state
  )
}

most_simulated <- 5e7

# A Poisson pattern on the map, with these `means` in the pieces.
scatter_points <- function(means, process) {
  if (!isTRUE(sum(means) <= most_simulated)) {
    abort(
      "A simulated pattern would have ", signif(sum(means), 2), " points. Check the fit's ",
      "`sigma`, or use `conditional = TRUE`."
    )
  }
  pieces <- process$pieces
  piece <- rep(seq_along(means), stats::rpois(length(means), means))
  if (is_linear(process)) {
    return(scatter_along(piece, process))
  }
  points <- pieces$centre[piece, , drop = FALSE]
  left <- seq_along(piece)
  # Where the window cuts a box, a point is drawn until it is inside. That of a sliver may stay at
  # its centre.
  for (tries in 2^(0:10)) {
    if (length(left) == 0) break
    point <- rep(left, tries)
    low <- pieces$low[piece[point], , drop = FALSE]
    drawn <- low + stats::runif(length(low)) * (pieces$high[piece[point], , drop = FALSE] - low)
    inside <- pieces$share[piece[point]] > 1 - 1e-6
    if (!all(inside)) inside[!inside] <- well_inside(drawn[!inside, , drop = FALSE], process)
    points[point[inside], ] <- drawn[inside, ]
    left <- setdiff(left, point[inside])
  }
  points
}

# Each of these gives the function that turns points of the map into a pattern of one class.
table_maker <- function(process) {
  function(points) {
    points <- surface_points(process["crs"], points, process)
    if (isTRUE(names_northing_first(process$names))) points <- swap_axes(points)
    stats::setNames(as.data.frame(points), process$names %||% c("x", "y"))
  }
}

sf_maker <- function(process) {
  check_installed("sf", "for `as = \"sf\"`")
  crs <- process$crs %||% sf::NA_crs_
  function(points) {
    points <- surface_points(process["crs"], points, process)
    geometry <- sf::st_cast(sf::st_sfc(sf::st_multipoint(points), crs = crs), "POINT")
    sf::st_sf(geometry = in_sf_order(geometry[seq_len(nrow(points))]))
  }
}

lpp_maker <- function(process) {
  check_installed("spatstat.linnet", "for `as = \"lpp\"`")
  lines <- process[["linnet"]] %||% abort("An `lpp` needs a fit on a `linnet`. Use `as = \"sf\"`.")
  function(points) spatstat.linnet::lpp(data.frame(x = points[, 1], y = points[, 2]), lines)
}

ppp_maker <- function(process) {
  if (is_linear(process)) {
    abort("A pattern on a network is no `ppp`. Use `as = \"lpp\"` or `\"sf\"`.")
  }
  check_installed("spatstat.geom", "for `as = \"ppp\"`")
  if (process$space$manifold == "S2") {
    abort("A `ppp` lies in the plane. Fit the points in a projected CRS, or use `as = \"sf\"`.")
  }
  rings <- area_rings(process$window)
  of_ring <- function(ring, hole) {
    ring <- ring[rowSums(ring != ring[c(2:nrow(ring), 1), ]) > 0, ]
    if (is_clockwise(ring) != hole) ring <- ring[rev(seq_len(nrow(ring))), ]
    list(x = ring[, 1], y = ring[, 2])
  }
  window <- process$owin %||% spatstat.geom::owin(poly = Map(of_ring, rings, attr(rings, "holes")))
  function(points) spatstat.geom::ppp(points[, 1], points[, 2], window = window, check = FALSE)
}

# The `observed` points of each cell, and those `expected` at the linear predictors of the pieces.
cell_points <- function(fit, eta) {
  process <- fit$process
  list(
    observed = tabulate(process$cell, nrow(process$cells)),
    expected = c(rowsum(process$pieces$size * exp(eta), process$pieces$cell))
  )
}
