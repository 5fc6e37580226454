#' Show a mesh
#'
#' `print()` gives the size and extent of a mesh. `plot()` draws its edges to scale, or in one
#' dimension its basis functions. A sphere is seen from above the middle of its nodes, and a mesh
#' of tetrahedra from one corner.
#'
#' @param x A mesh.
#' @param add Whether to draw on the current plot.
#' @param col,lwd The colour and width of the lines.
#' @param ... For `plot()`, further arguments to [plot.default()], such as `main` or `xlim`.
#' @return `x`, invisibly.
#' @examples
#' mesh <- rspde.lattice(0:8, 0:4)
#' mesh
#' plot(mesh, main = "A lattice")
#' @export
plot.fracspde_mesh <- function(x, add = FALSE, col = "grey40", lwd = 0.5, ...) {
  add <- check_flag(add, "add")
  view <- view_mesh(x)
  if (!add) {
    frame <- c(list(x = apply(view$points[, 1:2], 2, range), type = "n"), view$axes)
    do.call(graphics::plot.default, utils::modifyList(frame, list(...)))
  }
  from <- view$points[view$edges[, 1], , drop = FALSE]
  to <- view$points[view$edges[, 2], , drop = FALSE]
  graphics::segments(from[, 1], from[, 2], to[, 1], to[, 2], col = col, lwd = lwd)
  invisible(x)
}

view_mesh <- function(mesh) {
  if (is_network(mesh)) {
    view_network(mesh)
  } else {
    if (mesh_dim(mesh) == 1) view_splines(mesh) else view_edges(mesh)
  }
}

# Each edge of the cells `tv` once, as a row of two nodes.
cell_edges <- function(tv) {
  pairs <- utils::combn(ncol(tv), 2)
  lower <- pmin(c(tv[, pairs[1, ]]), c(tv[, pairs[2, ]]))
  upper <- pmax(c(tv[, pairs[1, ]]), c(tv[, pairs[2, ]]))
  cbind(lower, upper)[!duplicated(lower * (max(upper) + 1) + upper), , drop = FALSE]
}

view_edges <- function(mesh) {
  edges <- cell_edges(mesh$graph$tv)
  if (mesh$manifold == "R2") {
    return(list(points = mesh$loc, edges = edges, axes = list(asp = 1, xlab = "x", ylab = "y")))
  }
  eye <- c(0.5, -0.8, 0.35)
  middle <- colMeans(mesh$loc)
  if (mesh$manifold == "S2" && sqrt(sum(middle^2)) > 0.05 * mesh$radius) eye <- middle
  angles <- sphere_to_degrees(rbind(eye))
  right <- degrees_to_sphere(cbind(angles[1] + 90, 0), 1)
  up <- degrees_to_sphere(cbind(angles[1] + 180 * (angles[2] >= 0), 90 - abs(angles[2])), 1)
  if (mesh$manifold == "S2") {
    facing <- drop(mesh$loc %*% eye) >= 0
    edges <- edges[facing[edges[, 1]] & facing[edges[, 2]], , drop = FALSE]
  }
  axes <- list(asp = 1, axes = FALSE, xlab = "", ylab = "")
  list(points = mesh$loc %*% t(rbind(right, up)), edges = edges, axes = axes)
}

view_splines <- function(mesh) {
  steps <- if (mesh$degree == 1) 1 else 8
  at <- stats::approx(mesh$knots, n = steps * (length(mesh$knots) - 1) + 1)$y
  basis <- rspde.basis(mesh, at)
  # One segment for each step of each basis function that is nonzero at either end of the step.
  alive <- Matrix::summary(basis[-1, , drop = FALSE] + basis[-length(at), , drop = FALSE])
  rows <- c(alive$i, alive$i + 1)
  list(
    points = cbind(at[rows], basis[cbind(rows, alive$j)]),
    edges = matrix(seq_along(rows), ncol = 2),
    axes = list(xlab = "x", ylab = "basis functions")
  )
}

view_network <- function(mesh) {
  view <- if (mesh$manifold == "S2") {
    sphere_view(mesh$loc, mesh$radius)
  } else {
    list(flat = identity, labels = c("x", "y"), asp = 1)
  }
  points <- mesh$network$points
  from <- seq_len(nrow(points))[-cumsum(mesh$network$counts)]
  list(
    points = view$flat(points), edges = cbind(from, from + 1), flat = view$flat,
    axes = list(asp = view$asp, xlab = view$labels[1], ylab = view$labels[2])
  )
}

sphere_view <- function(sites, radius) {
  degrees <- sphere_to_degrees(sites)
  # A region across the date line is narrower when longitudes run from 0 to 360.
  across <- diff(range(degrees[, 1] %% 360)) < min(270, diff(range(degrees[, 1])) - 1)
  flat <- function(points) {
    degrees <- sphere_to_degrees(points)
    if (across) degrees[, 1] <- degrees[, 1] %% 360
    degrees
  }
  full <- function(flat) degrees_to_sphere(cbind(flat[, 1], pmin(pmax(flat[, 2], -90), 90)), radius)
  list(
    flat = flat, full = full, labels = c("longitude", "latitude"),
    asp = 1 / max(0.2, cospi(mean(range(degrees[, 2])) / 180))
  )
}
