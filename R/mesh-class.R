# The mesh object, and what the rest of the package asks of it.

mesh_format <- 1L

# `loc` has three columns, whatever the manifold.
new_mesh <- function(manifold, loc, tv, crs = NULL) {
  mesh <- list(
    format = mesh_format, manifold = manifold, n = nrow(loc), loc = loc, graph = list(tv = tv),
    crs = crs
  )
  if (manifold == "S2") mesh$radius <- sqrt(sum(loc[1, ]^2))
  structure(mesh, class = "fracspde_mesh")
}

# On a circle the last knot is the first, one period on.
new_line_mesh <- function(knots, degree = 1L, ends = c("neumann", "neumann")) {
  cyclic <- identical(ends[1], "cyclic")
  mesh <- list(
    format = mesh_format, manifold = if (cyclic) "S1" else "R1", n = NULL, loc = NULL,
    graph = NULL, crs = NULL, knots = as.numeric(knots), degree = degree,
    ends = list(lower = ends[1], upper = ends[2])
  )
  mesh$loc <- as.vector(rust("mesh_check", mesh = mesh))
  mesh$n <- length(mesh$loc)
  from <- seq_len(mesh$n - !cyclic)
  mesh$graph <- list(tv = cbind(from, from %% mesh$n + 1L, deparse.level = 0))
  structure(mesh, class = "fracspde_mesh")
}

mesh_nodes <- function(mesh) as.matrix(mesh$loc)[, seq_len(mesh_ambient(mesh)), drop = FALSE]

mesh_cell_centres <- function(mesh) rust("mesh_centres", mesh = mesh)

# The longest edge of the cell of each point; NaN outside the mesh.
mesh_edge_at <- function(mesh, loc) {
  rust("mesh_edge_at", mesh = mesh, loc = as_locations(loc, "loc", mesh))
}

# Matrix's which() would strip an error in its argument of its class.
mesh_outside <- function(mesh, loc) base::which(is.na(mesh_edge_at(mesh, loc)))

format_box <- function(points) {
  ends <- apply(points, 2, function(x) {
    # Enough digits to tell the ends apart, however far they are from zero.
    digits <- 4 + max(0, min(10, floor(log10(max(abs(x)) / diff(range(x))))), na.rm = TRUE)
    paste(signif(range(x), digits), collapse = ", ")
  })
  paste0("[", ends, "]", collapse = " x ")
}

mesh_box <- function(mesh) {
  format_box(if (space_dim(mesh) == 1) as.matrix(mesh$knots) else mesh_nodes(mesh))
}

outside_account <- function(mesh, loc, rows, name) {
  loc <- as_locations(loc, name, mesh)
  paste0(
    length(rows), " of the ", nrow(loc), " points in `", name, "` ",
    if (length(rows) == 1) "lies" else "lie",
    if (is_network(mesh)) {
      paste(" further than", signif(mesh$network$reach, 2), "from every line (")
    } else {
      " outside the mesh ("
    },
    name_rows(rows), "). The points span ", format_box(loc), " and the ",
    if (is_network(mesh)) "network" else "mesh", " spans ", mesh_box(mesh), ". "
  )
}

abort_outside <- function(mesh, loc, rows, name) {
  abort(
    outside_account(mesh, loc, rows, name),
    "Check that both are in the same units, or ",
    if (is_network(mesh)) {
      "give `rspde.network()` a longer `reach`."
    } else {
      "use a mesh that covers the points."
    },
    class = "fracspde_outside_error"
  )
}

#' @rdname plot.fracspde_mesh
#' @export
print.fracspde_mesh <- function(x, ...) {
  count <- function(n, noun) paste(format(n, big.mark = ","), noun)
  where <- switch(x$manifold,
    R1 = "on an interval",
    S1 = "on a circle",
    R2 = "in the plane",
    S2 = paste("on the sphere of radius", signif(x$radius, 6)),
    R3 = "in three dimensions"
  )
  cells <- switch(mesh_dim(x),
    count(length(x$knots) - 1, "cells"),
    count(nrow(x$graph$tv), "triangles"),
    count(nrow(x$graph$tv), "tetrahedra")
  )
  cat("A mesh ", where, " with ", count(x$n, "nodes"), " and ", cells, "\n", sep = "")
  if (x$manifold != "S2") cat("  extent: ", mesh_box(x), "\n", sep = "")
  if (mesh_dim(x) == 1) {
    cat("  splines: degree ", x$degree, ", ", toString(unique(unlist(x$ends))), "\n", sep = "")
  }
  if (!is.null(x$margin)) {
    cat("  edges among the sites: about ", signif(x$inner.edge, 3), "\n", sep = "")
    cat("  margin: ", signif(x$margin, 3), "\n", sep = "")
  }
  if (!is.null(x$crs)) cat("  CRS: ", strtrim(gsub("\\s+", " ", x$crs$input), 70), "\n", sep = "")
  invisible(x)
}

mesh_size <- function(mesh) NROW(mesh$loc)
