#' Fit a point pattern
#'
#' Fits a log-Gaussian Cox process: points that fall independently, at an intensity whose logarithm
#' is fixed effects plus a field. The smoothness, the range and the variance of the field are
#' estimated as in [rspde.fit()]. With `model = NULL` it is the Poisson process of spatstat's
#' `ppm()`.
#'
#' @section The integral:
#' The log-likelihood is \eqn{\sum_i \eta(s_i) - \int \exp \eta}, with the field integrated out by
#' [expectation propagation][fracspde_approximations]. Laplace's approximation fails here: where
#' most cells are empty, it is highest for a rough field of huge variance.
#'
#' The field is taken to be constant on each of a grid of cells, by default 1.5 for each point and
#' at least 1000. They are made smaller if the range spans fewer than four of them. Predictions have
#' the field's value in their cell.
#'
#' The cells are cut along the window, exactly, and along the pixels of the covariates. Functions,
#' coordinates, rasters in another CRS and those of more than 250,000 pixels are instead taken at
#' the centres of parts of the cells. Those are halved, where the covariates vary most, until that
#' moves no coefficient by 0.04 of its standard error. None of this depends on the mesh.
#'
#' @section Covariates:
#' A raster or image is constant on each pixel, and must have a value all over the window. Only a
#' pixel along the window's border may lack one, and then takes a neighbour's. A function gets the
#' coordinates in the CRS of the points. In the formula, `x` and `y` are those coordinates.
#'
#' @section On a network:
#' The window may be [a network][rspde.network], and an `lpp` brings its own. The cells are then
#' stretches of its lines, and the intensity is per unit of length. A field that is given no mesh
#' lies on that network. [rspde.total()] also takes lines as `newdata`.
#'
#' @section What the fit gives:
#' * [predict()][predict.fracspde_fit] looks up the covariates that `newdata` does not have, with a
#'   message if it has more than coordinates. It takes points, a `ppp` and grids, and by default
#'   gives values at the points of the pattern.
#'   `type = "response"` is points per unit area; on the globe, per km². It is the mean over the
#'   field given the data, so it adds up to the number of points and exceeds `exp()` of the link.
#' * [rspde.total()] gives the expected number of points in the window, or `by` polygons or by a
#'   covariate. Given the data, that of the whole window has a Gamma distribution if the model has
#'   an intercept, and all draws keep to that. Polygons in `by` count only within the window. As
#'   `newdata` they count whole, and the intensity is integrated over them.
#' * `simulate()` gives a list of patterns, and [rspde.cv()] scores by thinning.
#' * `residuals()` has one value for each cell: its count less the expected one, or a quantile
#'   residual. The attribute `"cells"` has their centres.
#' * `plot()` maps the intensity with the points and the window.
#' * [drop1()][drop1.fracspde_fit] and `step()` compare formulas on the cells of the fit.
#' * `nobs()` is the number of points, while `model.frame()` has the pieces of the integral too.
#' * A fit warns where the pattern does not determine `nu`. With a few hundred points in a window
#'   that is five ranges wide, the estimates of the range and of `sigma` are about a tenth too low.
#'
#' Marks, and fields in time, have no model here.
#'
#' @param formula A one-sided formula in the covariates, which may have factors, `offset()`, smooths
#'   and groupings as in [rspde.fit()].
#' @param points `sf` points, a data frame or matrix of two coordinates, or a spatstat `ppp` or
#'   `lpp`.
#' @param window The ground that was searched. A `ppp` brings its own.
#'   * Polygons of `sf`, `sp` or `terra`, which are united; a spatstat `owin`; or a matrix of
#'     corners, or a list of such rings.
#'   * A rectangle: `c(xmin, xmax, ymin, ymax)`, those limits by name, a list of the two ranges, two
#'     opposite corners, or a bounding box or extent of `sf`, `sp` or `terra`. Limits in the order
#'     `c(xmin, ymin, xmax, ymax)` are read so, with a message, if only that holds the points.
#'   * A raster or spatstat image, for its cells that have a value.
#'   * A network from [rspde.network()].
#' @param covariates A `stars` or `terra` raster with a layer for each, or a named list of rasters,
#'   spatstat images or functions of `x` and `y`.
#' @param control As for [rspde.fit()], but for `tiles`. `cell` is the side of the cells, or
#'   their width and height, and `step` the longest side of their parts. Both are in the unit of
#'   the range, and are then not refined.
#' @inheritParams rspde.fit
#' @return A fit of the classes `fracspde_lgcp` and `fracspde_fit`.
#' @examples
#' set.seed(1)
#' trees <- data.frame(x = sqrt(runif(200)), y = runif(200))
#' plot <- cbind(c(0, 1, 1, 0), c(0, 0, 1, 1))
#' fit <- rspde.lgcp(~ log(east), trees, plot, list(east = function(x, y) x + 0.1), model = NULL)
#' summary(fit)
#' rspde.total(fit, by = ~ I(east > 0.6), seed = 1)
#' plot(fit, which = "mean")
#' @export
rspde.lgcp <- function(formula, points, window = NULL, covariates = NULL, model = rspde.matern(),
                       prior = NULL, control = list(), knots = NULL) {
  call <- match.call()
  formula <- reopen_scope(check_process_formula(if (!missing(formula)) formula), parent.frame())
  if (missing(points)) abort("`points` is missing. Give the coordinates of the pattern.")
  if (any(has_time(check_template(model)))) {
    abort("A pattern takes no field in time. Leave `time` out of `model`.")
  }
  network <- window_network(window, points, model)
  model <- on_window(model, network)
  process <- read_pattern(points, window, space_mesh(model), network)
  lengths <- read_process_lengths(control, process)
  settings <- list(
    template = model, family = process_family(), sigma.e = NULL, REML = FALSE, subgrid = TRUE,
    control = check_control(control[setdiff(names(control), names(lengths))]),
    prior = check_prior(prior), knots = check_knots(knots)
  )
  if (settings$control$tiles > 1) abort("`control$tiles` cannot fit a pattern. Leave it out.")
  in_fields <- Filter(is_formula, do.call(c, lapply(fields_of(model), `[[`, "given")))
  wanted <- setdiff(all.vars(formula), ".")
  process$surfaces <- read_surfaces(covariates, wanted, environment(formula), process)
  formula <- with_all_surfaces(formula, process$surfaces)
  wanted <- c(all.vars(formula), unlist(lapply(in_fields, all.vars)))
  process$used <- intersect(names(process$surfaces), wanted)
  fit <- estimate_process(process, formula, settings, lengths)
  fit$call <- call
  fit$concerns <- c(repeated_points(process$points), fit$concerns)
  fit <- store_fit(fit, fit$process$surfaces)
  fit$formula[[2]] <- NULL
  class(fit) <- c("fracspde_lgcp", "fracspde_fit")
  deliver_fit(fit, environment(), names(fit$process$surfaces))
}

# update() leaves a dot on the left.
check_process_formula <- function(formula) {
  if (is_formula(formula) && length(formula) == 3 && identical(formula[[2]], quote(.))) {
    formula[[2]] <- NULL
  }
  if (!is_formula(formula) || length(formula) != 2) {
    abort("`formula` must be one-sided, such as `~ depth`. The pattern is the argument `points`.")
  }
  formula
}

with_all_surfaces <- function(formula, surfaces) {
  if (!"." %in% all.vars(formula)) {
    return(formula)
  }
  given <- names(Filter(function(surface) is.null(surface$axis), surfaces))
  if (length(given) == 0) abort("`formula` has a dot, but there are no `covariates`.")
  stats::update.formula(`environment<-`(names_formula(given), environment(formula)), formula)
}

# The `cell` and the `step` of `control`, each of which may be NULL.
read_process_lengths <- function(control, process) {
  if (!is.list(control) || (length(control) > 0 && is.null(names(control)))) check_control(control)
  lapply(c(cell = "cell", step = "step"), function(name) {
    label <- paste0("control$", name)
    if (!is.null(control[[name]])) {
      side <- read_lengths(control[[name]], label, length_unit(process$space))
      sides <- if (name == "cell" && length(side) == 2) side else list(side)
      side <- unname(vapply(sides, check_positive, 0, label))
      if (!is_linear(process)) check_piece_count(process, cell_counts(process, side), label)
      if (sum(process$network$network$lengths) / min(side) > 20 * most_pieces) {
        abort(
          "`", label, "` is too short for this network. Give it in the unit of the coordinates."
        )
      }
      side
    }
  })
}

repeated_points <- function(points) {
  repeated <- which(duplicated(place_numbers(points)))
  if (length(repeated) > 0) {
    paste0(
      "`points` has duplicated points (", name_rows(repeated), "), which each count. If they are ",
      "one record twice, drop them. If the coordinates are rounded, keep `control$cell` above that."
    )
  }
}

# The network that `window` is or that `points` bring, or else any that the model has.
window_network <- function(window, points, model) {
  window <- window %||% (if (inherits(points, "lpp")) points) %||%
    if (!inherits(points, "ppp")) Find(is_network, meshes_of(model))
  if (inherits(window, "fracspde_network")) window else if (is_graph(window)) rspde.network(window)
}

# A model whose fields are on a pattern's network, unless it says where any of them are.
on_window <- function(model, network) {
  if (is.null(model) || is.null(network) || !is.null(unlist(meshes_of(model)))) {
    return(model)
  }
  stats::update(model, mesh = network)
}
