#' A field on a metric graph, for INLA
#'
#' The functions with rSPDE's names take a `metric_graph` of the package MetricGraph that has a
#' mesh. They keep its nodes and its lengths, and its places are matrices of an edge's number and a
#' share of that edge's length. These two serve [INLA and inlabru][fracspde_inla]. [rspde.network()]
#' takes a graph too, for [rspde.fit()] and places on the map.
#'
#' @param graph_obj A `metric_graph`.
#' @param h The spacing of the nodes if the graph has no mesh; by default 0.01.
#' @param parameterization,prior.nu.dist,... The arguments of [rspde.matern()], two of which have
#'   other defaults here.
#' @param graph_rspde A result of `rspde.metric_graph()`. Anything else goes to rSPDE's function.
#' @param name A string: the name of the effect.
#' @param repl,group The replicates and groups to take, or `".all"`. `NULL` takes all rows as one.
#' @param repl_col,group_col The names of the columns of the graph's data that hold those.
#' @param only_pred `TRUE` keeps only the rows that have a missing value.
#' @param time,tibble Only the defaults are supported.
#' @param bru `TRUE` leaves out what inlabru does not need.
#' @param drop_na,drop_all_na Whether to drop the rows in which any variable is missing, or all are.
#' @return `rspde.metric_graph()` gives a field. `graph_data_rspde()` gives a list of the `data` and
#'   each row's `repl`, and without `bru` the `basis` and the `index` for `INLA::inla.stack()`.
#' @examples
#' \dontrun{
#' field <- rspde.metric_graph(graph)
#' rows <- graph_data_rspde(field, name = "u")
#' stack <- INLA::inla.stack(data = rows$data, A = rows$basis, effects = rows$index)
#' }
#' @export
rspde.metric_graph <- function(graph_obj, h = NULL, ..., parameterization = c("matern", "spde"),
                               prior.nu.dist = c("lognormal", "beta")) {
  check_graph(if (!missing(graph_obj)) graph_obj, "graph_obj")
  graph <- graph_obj$clone()
  if (is.null(graph$mesh)) graph$build_mesh(h = check_positive(h %||% 0.01, "h"))
  model <- rspde.matern(graph_mesh(graph), ...,
    parameterization = check_choice(parameterization, c("matern", "spde"), "parameterization"),
    prior.nu.dist = check_choice(prior.nu.dist, c("lognormal", "beta"), "prior.nu.dist")
  )
  structure(model, graph = graph)
}

#' @rdname rspde.metric_graph
#' @export
graph_data_rspde <- function(graph_rspde, name = "field", repl = NULL, repl_col = NULL,
  group = NULL,
                             group_col = NULL, only_pred = FALSE, time = NULL, bru = FALSE,
                             tibble = FALSE, drop_na = FALSE, drop_all_na = TRUE) {
  if (missing(graph_rspde) || is.null(attr(graph_rspde, "graph"))) {
    advice <- "`graph_rspde` must come from `rspde.metric_graph()`."
    return(call_other("graph_data_rspde", advice, sys.call(), parent.frame()))
  }
  if (!is.null(time) || !isFALSE(tibble)) refuse("`time` or `tibble` here", "Leave them out.")
  data <- graph_table(attr(graph_rspde, "graph"))
  gaps <- rowMeans(is.na(data[!startsWith(names(data), ".")]))
  kept <- if (check_flag(only_pred, "only_pred")) {
    gaps > 0
  } else {
    !(check_flag(drop_na, "drop_na") & gaps > 0) & !(
      check_flag(drop_all_na, "drop_all_na") & gaps == 1
    )
  }
  copies <- list(
    repl = graph_copies(data, repl, repl_col, "repl"),
    group = graph_copies(data, group, group_col, "group")
  )
  kept <- which(kept & !is.na(copies$repl + copies$group))
  found <- list(data = data[kept, , drop = FALSE], repl = copies$repl[kept])
  if (check_flag(bru, "bru")) {
    return(found)
  }
  shape <- list(
    mesh = graph_rspde$mesh, rspde.order = graph_rspde$given$m %||% 1, nu = graph_rspde$given$nu,
    n.repl = max(copies$repl, na.rm = TRUE), n.group = max(copies$group, na.rm = TRUE)
  )
  places <- c(list(loc = unname(as.matrix(found$data[graph_places]))), lapply(copies, `[`, kept))
  c(
    found,
    list(
      basis = do.call(rspde.make.A, c(shape, places)),
      index = do.call(rspde.make.index, c(name, shape))
    )
  )
}

# The number of each row among the `wanted` values of a `column`, or NA.
graph_copies <- function(data, wanted, column, name) {
  if (is.null(wanted)) {
    return(rep(1L, nrow(data)))
  }
  if (!is_string(column) || !column %in% names(data)) {
    abort("`", name, "_col` must name a column of the graph's data: ", quoted(names(data)), ".")
  }
  if (identical(wanted, ".all")) wanted <- unique(data[[column]])
  if (!all(wanted %in% data[[column]])) abort("`", name, "` must hold values of `", column, "`.")
  match(data[[column]], wanted)
}
