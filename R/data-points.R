# Small facts about a space, and about a matrix of its points.

is_network <- function(mesh) !is.null(mesh[["network"]])

# The dimension of a space, and that of a mesh in it. They differ for a network.
space_dim <- function(space) as.integer(substring(space$manifold, 2))

mesh_dim <- function(mesh) if (is_network(mesh)) 1L else space_dim(mesh)

# The number of coordinates of a point.
mesh_ambient <- function(mesh) if (mesh$manifold == "S2") 3L else space_dim(mesh)

box_diameter <- function(points) sqrt(sum(apply(points, 2, function(x) diff(range(x)))^2))

# One number for each distinct point, in the order of first appearance.
place_numbers <- function(points) {
  sorted <- do.call(order, unname(as.data.frame(points)))
  steps <- as.matrix(diff(points[sorted, , drop = FALSE]))
  numbers <- integer(nrow(points))
  numbers[sorted] <- cumsum(c(TRUE, rowSums(steps != 0) > 0))
  match(numbers, unique(numbers))
}

# The matrix that takes coordinates to those in which a field with this `H` is isotropic. It keeps
# volumes.
stretch_matrix <- function(H) {
  e <- eigen(H, symmetric = TRUE)
  e$vectors %*% (t(e$vectors) * sqrt(exp(mean(log(e$values))) / e$values))
}

stretched <- function(points, stretch) {
  if (is.null(points) || is.null(stretch)) points else points %*% stretch
}

squared_distances <- function(points, from) colSums((t(points) - from)^2)

# The few rows that lie a hundred times further from the middle than nearly all the others do.
far_rows <- function(points) {
  distance <- sqrt(squared_distances(points, apply(points, 2, stats::median)))
  usual <- stats::quantile(distance, 0.9, names = FALSE, type = 1)
  far <- which(distance > 100 * usual)
  if (usual > 0 && length(far) <= max(2, nrow(points) / 100)) far else integer()
}

# Whether a space is a network, or that of a fit on one.
takes_lines <- function(space) is_network(space) || isTRUE(space[["on.network"]])
