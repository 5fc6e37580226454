# Small facts about a space, and about a matrix of its points.

mesh_dim <- function(mesh) as.integer(substring(mesh$manifold, 2))

# The number of coordinates of a point.
mesh_ambient <- function(mesh) if (mesh$manifold == "S2") 3L else mesh_dim(mesh)

box_diameter <- function(points) sqrt(sum(apply(points, 2, function(x) diff(range(x)))^2))

# One number for each distinct point, in the order of first appearance.
place_numbers <- function(points) {
  sorted <- do.call(order, unname(as.data.frame(points)))
  steps <- as.matrix(diff(points[sorted, , drop = FALSE]))
  numbers <- integer(nrow(points))
  numbers[sorted] <- cumsum(c(TRUE, rowSums(steps != 0) > 0))
  match(numbers, unique(numbers))
}
