#' A regular mesh
#'
#' Makes the mesh whose nodes are `expand.grid(x, y, z)`, in that order. Every rectangle is cut
#' into two triangles, and every box into six tetrahedra, along the same diagonal. There is no
#' margin: a field's variance is too large within about one range of the boundary.
#'
#' @param x,y,z Sorted coordinates along each axis, evenly spaced or not. With `x` alone, the knots
#'   of a mesh in one dimension, which must increase and may be dates or times, counted in days.
#' @param cyclic In one dimension, whether the last value of `x` is the same point as the first,
#'   as for a time of day or a direction.
#' @param degree In one dimension, 1 for linear basis functions, one at each knot, or 2 for
#'   quadratic splines, one for each cell.
#' @return A mesh, as described in [as.rspde.mesh()]. The limit is 20 million nodes.
#' @examples
#' plot(rspde.lattice(0:8, 0:4))
#' rspde.lattice(0:24, cyclic = TRUE)
#' @export
rspde.lattice <- function(x, y = NULL, z = NULL, cyclic = FALSE, degree = 1) {
  if (missing(x)) abort("`x` is missing. Give the coordinates along the first axis.")
  space <- new_space(x, NULL, 3 - is.null(y) - is.null(z))
  x <- check_axis(x, "x", space)
  cyclic <- check_flag(cyclic, "cyclic")
  degree <- check_count(degree, "degree", max = 2)
  if (is.null(y)) {
    if (!is.null(z)) abort("`z` needs `y` as well.")
    ends <- rep(if (cyclic) "cyclic" else "neumann", 2)
    return(with_system(new_line_mesh(check_increasing(x, "x"), degree, ends), space))
  }
  if (cyclic || degree != 1) abort("`cyclic` and `degree` apply to one dimension only.")
  if (!is.null(z)) z <- check_axis(z, "z", space)
  cells <- rust("mesh_lattice", x = x, y = check_axis(y, "y", space), z = z)
  with_system(new_mesh(space$manifold, cells$loc, cells$tv), space)
}

check_increasing <- function(x, name) {
  at <- which(diff(x) <= 0)[1] + 1
  if (is.na(at)) x else abort("`", name, "` must increase, but element ", at, " does not.")
}

check_axis <- function(x, name, space = new_space(x, NULL, 1)) {
  if (is_time(x)) x <- as_days(x, value_label(name), mesh_dim(space), space)
  x <- read_numbers(x, name, space[["units"]])
  if (!is.numeric(x) || length(x) < 2 || NCOL(x) != 1) {
    abort("`", name, "` must be a vector of at least two numbers, not ", describe(x), ".")
  }
  bad <- which(!is.finite(x))
  if (length(bad)) abort("`", name, "` is missing or infinite in ", name_rows(bad, "element"), ".")
  as.numeric(x)
}
