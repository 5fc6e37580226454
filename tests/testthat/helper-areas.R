# Polygons, and averages over them by sums on a fine grid.

box_ring <- function(x, y, width, height = width) {
  cbind(x + width * c(0, 1, 1, 0, 0), y + height * c(0, 0, 1, 1, 0))
}

box_polygon <- function(...) sf::st_polygon(list(box_ring(...)))

# The cells of so many scattered centres in the unit square.
districts <- function(count, seed = 1) {
  cells <- sf::st_voronoi(sf::st_multipoint(scatter(count, seed = seed)), box_polygon(0, 0, 1))
  sf::st_intersection(sf::st_sfc(unclass(cells)), box_polygon(0, 0, 1))
}

# One with a hole, one of two parts, a sliver, a speck and half the map.
awkward_shapes <- function() {
  sf::st_sfc(
    sf::st_polygon(list(box_ring(0.1, 0.1, 0.4), box_ring(0.2, 0.2, 0.2))),
    sf::st_multipolygon(list(list(box_ring(0.05, 0.8, 0.1)), list(box_ring(0.7, 0.1, 0.2)))),
    box_polygon(0.1, 0.6, 0.8, 0.002), box_polygon(0.62, 0.81, 0.004), box_polygon(0.5, 0, 0.5, 1)
  )
}

# About so many even `points` in each geometry, and the matrix that takes the `averages` over those.
grid_averages <- function(shapes, count) {
  of_shape <- function(shape, count) {
    if (inherits(shape, "POINT")) {
      return(rbind(unclass(shape)))
    }
    box <- sf::st_bbox(shape)
    sides <- box[3:4] - box[1:2]
    steps <- pmax(round(sides / sqrt(sf::st_area(shape) / count)), 1)
    axes <- lapply(1:2, function(at) box[at] + sides[at] * (seq_len(steps[at]) - 0.5) / steps[at])
    grid <- sf::st_multipoint(as.matrix(expand.grid(axes)))
    rbind(unclass(sf::st_intersection(grid, shape)))
  }
  points <- Map(of_shape, shapes, count)
  owner <- rep(seq_along(points), vapply(points, nrow, 0L))
  list(
    points = do.call(rbind, points),
    averages = Matrix::sparseMatrix(owner, seq_along(owner), x = 1 / tabulate(owner)[owner])
  )
}

# The covariance of the averages of an exponential field. `place` gives the points in space.
block_covariance <- function(shapes, range, step = 0.02, place = identity) {
  grid <- grid_averages(shapes, pmax(sf::st_area(shapes) / step^2, 50))
  between <- exp(-2 * as.matrix(dist(place(grid$points))) / range)
  as.matrix(grid$averages %*% between %*% Matrix::t(grid$averages))
}

# Gaussian data on the `shapes`, whose averages have this `covariance`.
areal_data <- function(shapes, covariance, sigma.e = 0.2) {
  count <- length(shapes)
  field <- drop(t(chol(covariance + diag(1e-9, count))) %*% noise(count))
  sf::st_sf(z = 1 + field + sigma.e * noise(count, 3), field = field, geometry = shapes)
}
