# Places on a mesh in the user's coordinates, for messages and plots.

# Points as a user would write them: on a sphere, in degrees.
plain_places <- function(points, mesh) {
  if (mesh$manifold == "S2") sphere_to_degrees(points) else points
}

name_point <- function(point) paste0("(", toString(signif(point, 4)), ")")

name_nodes <- function(nodes, mesh) {
  paste0(name_rows(nodes, "node"), if (!is.null(mesh)) name_first(mesh_nodes(mesh), nodes, mesh))
}

# Where the first of some `rows` of `points` lies.
name_first <- function(points, rows, mesh) {
  first <- plain_places(points[rows[1], , drop = FALSE], mesh)
  paste0(if (length(rows) > 1) ", the first at " else ", at ", name_point(first))
}
