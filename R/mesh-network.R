#' A network of roads or rivers
#'
#' Joins lines into a network, on which [rspde.matern()] puts a field. Places are then as close as
#' the routes between them make them, however near they are on the map. A network serves wherever a
#' mesh does, and as the `window` of [rspde.lgcp()].
#'
#' @section Lines:
#' Lines join where their ends meet, or where an end lies on another line. Lines that only cross, as
#' at a bridge, do not. The graphs of spatstat, sfnetworks and MetricGraph join only at their
#' vertices. Lines without length are dropped, and so are repeats, with a message. Lines that meet
#' in twos become one edge. A dead end within 20 tolerances of another component gets a warning.
#' Longitudes and latitudes give lengths in km.
#'
#' Points snap to the nearest line, and one beyond `reach` is an error. A line in `data` or
#' `newdata` stands for the point halfway along it.
#'
#' @section The field:
#' The Whittle–Matérn field of Bolin, Simas and Wallin (2024) solves the SPDE along each edge, with
#' `nu` equal to \eqn{\alpha - 1/2}. It is continuous at each vertex, where its outward derivatives
#' sum to zero. Its variance is `sigma^2` far from the vertices, and about `2 * sigma^2 / degree` at
#' one. `boundary = "dirichlet"` holds it at zero at the dead ends. It has no `H` and no `barrier`.
#'
#' With `nu = 0.5`, [rspde.fit()] computes a stationary field exactly, unless the model has a time,
#' or the field a `method` or a Dirichlet boundary. Otherwise it chooses quadratic elements, with a
#' subgrid field on each edge. It compares them with twice as many, and refines them until the
#' log-likelihood is within 0.1 and the standard errors within 5 %. Beyond 2000 sites, or 60,000
#' nodes at all times together, it has [the aims of a mesh][fracspde_engines] instead. The network's
#' own elements serve everywhere else: in functions of a model, in INLA, with `subgrid = FALSE`, for
#' parameters that are given by node, and whenever `max.edge` is given.
#'
#' A sum may mix fields on a network with fields in the plane. A field that is given no mesh lies in
#' the plane. Such models take neither polygons, nor `control$tiles`, nor Vecchia's approximation.
#'
#' @section Rivers:
#' With `flow`, the lines must run downstream and form trees. `rspde.matern(river, direction = )`
#' is then the exponential model of Ver Hoef and Peterson (2010), which is computed exactly and in
#' linear time. Its `nu` is 0.5, and its `range` twice that of the package SSN2.
#' * `"up"`, the tail-up model, correlates only places between which water flows. At a confluence
#'   each tributary counts by the root of its share of the `flow`.
#' * `"down"`, the tail-down model, has the correlation `exp(-2 * d / range)` at any distance `d`
#'   along the river.
#'
#' A point exactly at a confluence lies just below it.
#'
#' @param lines `sf`, `sp` or `terra` lines, a `linnet` or `lpp`, an `sfnetwork` or a
#'   `metric_graph`.
#' @param tolerance The distance within which an end joins another line. By default it is a
#'   100,000th of the extent, or a hundredth of the median length if that is less, and a junction at
#'   which three lines meet exactly stays as it is.
#' @param flow For a river, the name of a column of positive weights, such as catchment areas, or a
#'   weight for each line.
#' @param max.edge The greatest distance between nodes, which fixes the elements. By default there
#'   are about 2000 nodes, and a fit chooses its own.
#' @param reach The furthest that a point is moved onto a line. By default it is a twentieth of the
#'   extent, or twice the mean length of an edge if that is less.
#' @param x,object A network, or the `mesh` of a fitted field on one.
#' @param points Any points, for which `summary()` says how far they would be moved. That of a fit's
#'   mesh says so of the fit's sites.
#' @param ... Not used.
#' @return A mesh of class `fracspde_network`. Its `summary()` is a list with the `length`, the
#'   numbers of `edges`, `junctions`, `dead.ends` and `components`, the `lengths` of the components,
#'   and the distances by which the ends of lines were `moved` and any points `snapped`.
#' @references Bolin, D., Simas, A. B. and Wallin, J. (2024). Gaussian Whittle–Matérn fields on
#'   metric graphs. *Bernoulli* 30, 1611–1639.
#'
#'   Ver Hoef, J. M. and Peterson, E. E. (2010). A moving average approach for spatial statistical
#'   models of stream networks. *Journal of the American Statistical Association* 105, 6–18.
#' @examplesIf requireNamespace("sf", quietly = TRUE)
#' lines <- sf::st_as_sfc(c("LINESTRING (0 0, 4 0)", "LINESTRING (2 0, 2 1, 0 1, 0 0.2)"))
#' roads <- rspde.network(lines)
#' summary(roads)
#' d <- data.frame(x = c(0:20 / 5, 0:10 / 5), y = rep(0:1, c(21, 11)))
#' d$z <- simulate(rspde.matern(roads, nu = 1, range = 2, sigma = 1), loc = d, seed = 1)[, 1]
#' fit <- rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(roads, nu = 1), sigma.e = 0.05)
#' plot(fit)
#' @export
rspde.network <- function(lines, tolerance = NULL, flow = NULL, max.edge = NULL, reach = NULL) {
  if (missing(lines)) abort("`lines` is missing. Give `sf` lines.")
  given <- network_lines(lines)
  unit <- length_unit(given$space)
  size <- function(x, name) if (!is.null(x)) check_positive(read_lengths(x, name, unit), name)
  extent <- box_diameter(given$points)
  lengths <- line_lengths(given)
  if (!any(lengths > 0)) abort("`lines` has no line of any length.")
  chosen <- is.null(tolerance)
  typical <- stats::median(lengths[lengths > 0])
  tolerance <- size(tolerance, "tolerance") %||%
    if (is_graph(lines)) 1e-9 * extent else min(extent / 1e5, typical / 100)
  if (tolerance >= typical) {
    abort("`tolerance` is longer than most lines, which would vanish. Check its unit.")
  }
  flow <- read_flow(flow, given)
  joined <- rust("lines_join",
    lines = given[c("points", "counts")], rows = given$rows, tolerance = tolerance,
    junctions = chosen, cuts = !is_graph(lines), flow = flow
  )
  mention_untidy(joined, given$rows)
  network <- joined[c("points", "counts", "from", "to", "lengths", "component", "moved")]
  network$flow <- flow[joined$last]
  network$extent <- extent
  network$reach <- size(reach, "reach") %||% min(extent / 20, 2 * mean(network$lengths))
  mesh <- c(list(format = mesh_format), given$space, list(network = network, quadratic = TRUE))
  spacing <- size(max.edge, "max.edge") %||% (sum(network$lengths) / 2000)
  mesh <- with_cells(
    structure(mesh, class = c("fracspde_network", "fracspde_mesh")), network$lengths / spacing
  )
  mesh$network$open <- is.null(max.edge)
  mesh
}

# The lines of any input, with their `space` and the `table` of their rows.
network_lines <- function(x) {
  if (inherits(x, c("linnet", "lpp"))) {
    ends <- as.matrix((if (inherits(x, "lpp")) unclass(x)$domain else x)$lines$ends)
    return(list(
      points = matrix(t(ends), ncol = 2, byrow = TRUE), counts = rep(2L, nrow(ends)),
      rows = seq_len(nrow(ends)), space = list(manifold = "R2"), table = as.data.frame(ends)
    ))
  }
  graph <- x
  if (inherits(x, "metric_graph")) {
    x <- with_context(x$get_edges(format = "sf"), "`lines` has no edges")
  }
  if (inherits(x, "sfnetwork")) {
    check_installed("sfnetworks", "to read `lines`")
    x <- with_context(sf::st_as_sf(x, "edges"), "`lines` needs `sfnetworks::to_spatial_explicit()`")
  }
  if (!is_spatial(x)) {
    abort(
      "`lines` must be `sf` lines, a `linnet`, an `sfnetwork` or a `metric_graph`, not ",
      describe(x), "."
    )
  }
  geometry <- as_geometry(x, "lines")
  space <- new_space(geometry, locations_crs(geometry))
  lines <- read_lines(geometry, "lines", space)
  if (inherits(graph, "metric_graph")) check_drawn_lengths(as.numeric(graph$edge_lengths), lines)
  table <- if (is.data.frame(x <- as_sf(x, "lines"))) plain_table(x)
  c(lines, list(space = space, table = table %||% data.frame(row.names = seq_along(geometry))))
}

check_drawn_lengths <- function(stated, lines) {
  ratios <- stated[lines$rows] / line_lengths(lines)
  odd <- which(abs(ratios / stats::median(ratios, na.rm = TRUE) - 1) > 0.02)
  if (length(odd) > 0) {
    abort(
      "The graph's ", name_rows(odd, "edge"), " has a length of its own, but a network has the ",
      "lengths of its lines. Draw it so, or use `matern.operators(graph = )`."
    )
  }
}

# The weight of each line, or NULL.
read_flow <- function(flow, lines) {
  if (is.null(flow)) {
    return(NULL)
  }
  if (is_formula(flow)) flow <- all.vars(flow)
  if (is.character(flow)) {
    if (length(flow) != 1 || !flow %in% names(lines$table)) {
      abort("`flow` must name one column of `lines`, which has ", quoted(names(lines$table)), ".")
    }
    flow <- lines$table[[flow]]
  }
  flow <- read_numbers(flow, "flow")
  if (!is.numeric(flow) || length(flow) != nrow(lines$table)) {
    abort("`flow` must give a number for each row of `lines`, not ", describe(flow), ".")
  }
  wrong <- intersect(which(!is.finite(flow) | flow <= 0), lines$rows)
  if (length(wrong) > 0) {
    abort(
      "`flow` must be positive, but is ", flow[wrong[1]], " in ", name_rows(wrong), " of `lines`."
    )
  }
  as.numeric(flow)[lines$rows]
}

mention_untidy <- function(joined, rows) {
  if (length(joined$repeated) > 0) {
    inform(
      "In `lines`, ", name_rows(unique(rows[joined$repeated])), " run along earlier lines, which ",
      "count once.",
      class = "fracspde_input_message"
    )
  }
  if (length(joined$misses) > 0) {
    warn(
      "In `lines`, an end in ", name_rows(unique(rows[joined$misses])),
      " misses another component by ",
      "up to ", signif(max(joined$gaps), 2), ". If they should join, give `tolerance = ",
      signif(1.5 * max(joined$gaps), 2), "`."
    )
  }
}

# The network with at least this many `cells` on each edge, which a fit then keeps.
with_cells <- function(mesh, cells) {
  network <- mesh$network
  network$cells <- pmax(2 * ceiling(cells / 2 - 1e-6), 2, 4 * (network$from == network$to))
  if (sum(network$cells) > 2e7) abort("`max.edge` would give over 2e+07 nodes. Give a longer one.")
  with_nodes_of_cells(replace(mesh, "network", list(replace(network, "open", FALSE))))
}

with_nodes_of_cells <- function(mesh) {
  found <- rust("mesh_check", mesh = mesh)
  mesh[c("n", "loc", "graph")] <- list(nrow(found$loc), found$loc, list(tv = found$tv))
  mesh
}

# The network of the edges that are `kept`.
take_edges <- function(mesh, kept) {
  network <- mesh$network
  network$points <- network$points[kept[line_of_points(network)], , drop = FALSE]
  for (name in intersect(c("counts", "from", "to", "lengths", "cells", "flow"), names(network))) {
    network[[name]] <- network[[name]][kept]
  }
  network[c("from", "to")] <- lapply(
    network[c("from", "to")], match, unique(c(network$from, network$to))
  )
  with_cells(replace(mesh, "network", list(network)), network$cells)
}

#' @rdname rspde.network
#' @export
summary.fracspde_network <- function(object, points = NULL, ...) {
  check_dots_empty(...)
  network <- as.rspde.mesh(object)$network
  degrees <- tabulate(c(network$from, network$to))
  snapped <- network$snapped
  if (!is.null(points)) {
    points <- as_locations(points, "points", object)
    snapped <- snap_points(network, points, 2 * box_diameter(rbind(points, network$points)))$gap
  }
  structure(class = "summary.fracspde_network", list(
    length = sum(network$lengths), edges = length(network$lengths), junctions = sum(degrees > 2),
    dead.ends = sum(degrees == 1), components = max(network$component),
    lengths = sort(c(rowsum(network$lengths, network$component)), decreasing = TRUE),
    moved = network$moved, snapped = snapped, river = !is.null(network$flow),
    unit = Find(is.character, list(length_unit(object)))
  ))
}

#' @export
print.summary.fracspde_network <- function(x, ...) {
  size <- function(x) paste(c(toString(signif(x, 4)), unit), collapse = " ")
  unit <- x$unit
  count <- function(n, noun) paste0(format(n, big.mark = ","), " ", noun, if (n != 1) "s")
  moved <- function(gaps, noun) {
    far <- sum(gaps > 1e-9 * x$length / x$edges)
    if (far > 0) {
      paste(" ", count(far, noun), "moved, by at most", size(max(gaps)))
    } else if (length(gaps) > 0) {
      paste0("  no ", noun, " was moved")
    }
  }
  writeLines(c(
    paste(
      if (x$river) "A river" else "A network", "of length", size(x$length), "in",
      count(x$components, "component")
    ),
    paste0(
      "  ",
      toString(
        c(count(x$edges, "edge"), count(x$junctions, "junction"), count(x$dead.ends, "dead end"))
      )
    ),
    if (x$components > 1) paste("  longest components:", size(utils::head(x$lengths, 5))),
    moved(x$moved, "line end"), moved(x$snapped, "point")
  ))
  invisible(x)
}

#' @rdname rspde.network
#' @export
print.fracspde_network <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

#' @export
as.rspde.mesh.linnet <- function(x, ...) rspde.network(x)

#' @export
as.rspde.mesh.sfnetwork <- as.rspde.mesh.linnet

#' @export
as.rspde.mesh.metric_graph <- as.rspde.mesh.linnet
