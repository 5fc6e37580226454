# A `metric_graph` with its own nodes and its data.

# The columns of a graph's data that give a place.
graph_places <- c(".edge_number", ".distance_on_edge")

check_graph <- function(graph, name) {
  if (!inherits(graph, "metric_graph")) {
    abort(
      "`", name, "` must be a `metric_graph` of the package MetricGraph, not ", describe(graph), "."
    )
  }
  graph
}

# A network whose coordinates are the graph's own: the number of an edge, and a share of its length.
graph_mesh <- function(graph, name = "graph") {
  inner <- check_graph(graph, name)$mesh$n_e %||%
    abort("`", name, "` has no mesh. Call its `build_mesh()`.")
  if (isFALSE(attr(graph$mesh, "continuous"))) {
    refuse("a graph's discontinuous mesh", "Use the package rSPDE.")
  }
  lengths <- as.numeric(graph$edge_lengths)
  network <- list(
    points = cbind(rep(seq_along(lengths), each = 2), 0:1), counts = rep(2L, length(lengths)),
    from = graph$E[, 1], to = graph$E[, 2], lengths = lengths, cells = inner + 1, reach = 1e-6,
    extent = igraph::diameter(
      igraph::make_graph(c(t(graph$E)), directed = FALSE), weights = lengths
    )
  )
  mesh <- list(format = mesh_format, manifold = "R2", network = network)
  with_nodes_of_cells(structure(mesh, class = "fracspde_mesh"))
}

graph_table <- function(graph) {
  data <- with_context(graph$get_data(drop_all_na = FALSE), "The graph has no data")
  as.data.frame(unclass(data), check.names = FALSE)
}
