# Points on a sphere, and their longitude and latitude in degrees.

degrees_to_sphere <- function(degrees, radius, name = "loc") {
  rows <- which(abs(degrees[, 2]) > 90 | abs(degrees[, 1]) > 720)
  if (length(rows)) {
    abort(
      "`", name, "` must be longitude and then latitude, in degrees, but is out of range in ",
      name_rows(rows), "."
    )
  }
  turns <- (degrees[, 1] %% 360) / 180
  ring <- cospi(degrees[, 2] / 180)
  radius * cbind(ring * cospi(turns), ring * sinpi(turns), sinpi(degrees[, 2] / 180))
}

sphere_to_degrees <- function(points) {
  ring <- sqrt(points[, 1]^2 + points[, 2]^2)
  cbind(atan2(points[, 2], points[, 1]), atan2(points[, 3], ring)) * 180 / pi
}

# The matrix that turns the globe to one of fmesher's oblique views. The `angles` are the longitude
# and latitude of the view's centre, a turn about that centre, and one along the new equator.
oblique_rotation <- function(angles) {
  turn <- function(degrees, plane) {
    sine <- sinpi(degrees / 180)
    cosine <- cospi(degrees / 180)
    rotation <- diag(3)
    rotation[plane, plane] <- c(cosine, sine, -sine, cosine)
    rotation
  }
  turns <- Map(turn, angles, list(1:2, c(1, 3), 2:3, 1:2))
  Reduce(`%*%`, turns, diag(3))
}

earth_radius <- 6371

is_earth <- function(metres) abs(metres / (1000 * earth_radius) - 1) < 0.01

# The area of each box of longitude and latitude.
degree_box_areas <- function(low, high, radius) {
  height <- function(corner) sinpi(pmin(pmax(corner[, 2], -90), 90) / 180)
  radius^2 * (high[, 1] - low[, 1]) * pi / 180 * (height(high) - height(low))
}
