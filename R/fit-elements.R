# The first elements of a field on a network.

# The nodes that a fit starts with for each site of one time, and at least at all times together.
nodes_per_site <- 2
least_nodes <- 2000

# Whether a fit chooses the elements of a field. Values by node belong to the network's own.
has_open_elements <- function(field, form) {
  by_node <- function(x) is.numeric(x) && length(x) > 1
  isTRUE(field$mesh[["network"]]$open) && form != "lumped" &&
    !any(vapply(field$given[unlist(parameter_pairs)], by_node, NA))
}

count_times <- function(rows) max(length(distinct_times(row_times(rows))), 1)

# The network with about this many `nodes`, or the fewest that it can have, in proportion to the
# `density` that each edge wants.
with_nodes <- function(mesh, nodes) {
  density <- mesh$network$density
  spare <- function(scale) sum(2 * ceiling(scale * density / 2)) - nodes
  least <- 1 / max(density)
  if (spare(least) < 0) least <- stats::uniroot(spare, c(least, nodes), tol = nodes / 1000)$root
  with_cells(mesh, least * density)
}

# The first mesh of a field on a network, which records how far the `rows` are from it. Its nodes
# follow both the length of an edge and its sites.
first_elements <- function(field, rows, form) {
  mesh <- field$mesh
  network <- mesh$network
  snapped <- snap_points(network, rows$loc)
  if (has_open_elements(field, form) && (!has_direction(field) || varies_in_space(field))) {
    sites <- tabulate(snapped$line[!duplicated(place_numbers(rows$loc))], length(network$lengths))
    times <- if (has_time(field)) count_times(rows) else 1
    nodes <- nodes_per_site * min(sum(sites), rows_per_time(rows) * sqrt(times))
    mesh$network$density <- network$lengths / sum(network$lengths) + sites / sum(sites) / 2
    mesh <- with_nodes(mesh, max(nodes, least_nodes / times))
  }
  mesh$network$snapped <- snapped$gap
  mesh
}

# The mesh of each field of a `template`, or NULL. A network keeps the elements of a `previous` run.
field_meshes <- function(template, rows, form, previous) {
  of_field <- function(field, at) {
    if (!is_network(field$mesh)) {
      return(field$mesh)
    }
    fields_of(previous$table$model)[at][[1]]$mesh %||% first_elements(field, rows, form)
  }
  Map(of_field, fields_of(template), seq_along(fields_of(template)))
}

# Refuses the rows of a fit that its networks cannot serve.
check_on_networks <- function(model, loc, number, control) {
  for (mesh in Filter(is_network, meshes_of(model))) {
    if (control$tiles > 1) {
      abort("`control$tiles` cannot fit a network, whose cost is linear anyway.")
    }
    off <- mesh_outside(mesh, loc)
    if (length(off) > 0) {
      all <- loc[rep(1, max(number)), , drop = FALSE]
      all[number, ] <- loc
      abort_outside(mesh, all, number[off], "data")
    }
  }
}

# The most distinct sites of any time.
sites_per_time <- function(rows) {
  time <- place_numbers(cbind(row_times(rows)))
  max(tabulate(time[!duplicated(place_numbers(cbind(rows$loc, time)))]))
}

# The rows of the fullest time of any replicate.
rows_per_time <- function(rows) {
  max(tabulate(place_numbers(cbind(rows$replicate, row_times(rows) %||% 0))))
}
