#' Project the blocks of a field onto points or a lattice
#'
#' A projector holds the matrix of [rspde.make.A()] for some points, by default a lattice over the
#' mesh. `rspde.mesh.project()` applies it to the stacked weights of the blocks.
#'
#' @inheritParams rspde.make.A
#' @param loc Points to use in place of a lattice.
#' @param lattice A lattice from fmesher or INLA: a list with `x`, `y`, `dims` and the points `loc`.
#' @param xlim,ylim Two numbers: the ends of the lattice along each axis. By default it covers the
#'   mesh.
#' @param dims The number of points along each axis. On a line only the first is used.
#' @param projection On a sphere, the axes of the lattice: `"longlat"` in degrees, which is the
#'   `"default"`; `"longsinlat"` with the sine of the latitude; or `"mollweide"`, from -2 to 2 and
#'   from -1 to 1.
#' @param projector A result of `rspde.mesh.projector()`.
#' @param field A vector with a weight for each node of each block, or a matrix of such columns.
#' @param ... For `rspde.mesh.project()`, the arguments of one of its methods. Otherwise not used.
#' @return A projector is a list of the axes `x` and `y`, the `lattice` or `loc`, and `proj`. That
#'   has the matrix `A`, and `ok`, which is `FALSE` for the points outside the mesh.
#'
#'   `rspde.mesh.project()` gives the values of `field`, with `NA` outside the mesh. They have the
#'   shape of the lattice if `field` is a vector. Without `field` it gives `proj`.
#' @examples
#' mesh <- rspde.lattice(0:10, 0:10)
#' grid <- rspde.mesh.projector(mesh, rspde.order = 1, dims = c(40, 40))
#' blocks <- c(sin(mesh$loc[, 1]), mesh$loc[, 2] / 5)
#' image(grid$x, grid$y, rspde.mesh.project(grid, blocks), asp = 1)
#' @export
rspde.mesh.project <- function(...) {
  if (...length() == 0) abort("Give a `mesh` and `loc`, or a `projector` and a `field`.")
  UseMethod("rspde.mesh.project", ...elt(match("projector", ...names(), nomatch = 1)))
}

#' @rdname rspde.mesh.project
#' @export
rspde.mesh.projector <- function(mesh, nu = NULL, rspde.order = 1, loc = NULL, lattice = NULL,
                                 xlim = NULL, ylim = NULL, dims = c(100, 100), projection = NULL,
                                 ...) {
  check_dots_empty(...)
  mesh <- compat_mesh(if (!missing(mesh)) mesh)
  count <- count_blocks(mesh, NULL, rspde.order, nu)$count
  if (!is.null(loc) && !is.null(lattice)) abort("Give `loc` or `lattice`, not both.")
  if (is.null(loc) && mesh_dim(mesh) == 1) {
    if (!is.null(lattice)) abort("A mesh on a line takes no `lattice`. Give `loc`.")
    loc <- lattice_axis(xlim %||% range(mesh$knots), dims[1], "xlim")
  }
  if (is.null(loc)) {
    lattice <- check_lattice(lattice %||% cover_mesh(mesh, xlim, ylim, dims, projection))
    known <- stats::complete.cases(lattice$loc)
    points <- as_locations(lattice$loc[known, , drop = FALSE], "lattice", mesh)
  } else {
    points <- as_locations(loc, "loc", mesh)
    known <- rep(TRUE, nrow(points))
  }
  found <- rust("mesh_basis", mesh = mesh, loc = points)
  spread <- Matrix::Diagonal(length(known))[, known, drop = FALSE]
  structure(class = c("fracspde_projector", "fm_evaluator"), list(
    x = if (mesh_dim(mesh) == 1) points[, 1] else lattice$x, y = lattice$y, lattice = lattice,
    loc = loc, crs = mesh$crs, proj = list(
      A = repeat_columns(general_sparse(spread %*% sparse_from_rust(found$basis)), count),
      ok = replace(known, which(known)[found$outside], FALSE)
    )
  ))
}

#' @rdname rspde.mesh.project
#' @export
rspde.mesh.project.default <- function(mesh, loc = NULL, field = NULL, rspde.order = 1, nu = NULL,
                                       ...) {
  if (is.null(loc %||% field)) abort("Give `loc`, or a `field` to project onto a lattice.")
  projector <- rspde.mesh.projector(mesh, nu, rspde.order, loc, ...)
  if (is.null(field)) projector$proj else rspde.mesh.project.fracspde_projector(projector, field)
}

#' @rdname rspde.mesh.project
#' @export
rspde.mesh.project.fracspde_projector <- function(projector, field, ...) {
  check_dots_empty(...)
  A <- projector$proj$A
  field <- if (!missing(field)) read_matrix(field, "field")
  if (!is.numeric(field) || NROW(field) != ncol(A)) {
    abort(
      "`field` must have a number or a row for each of the ", ncol(A), " weights of all blocks, ",
      "not ", describe(field), ". For the weights of one field, use `rspde.order = 0`."
    )
  }
  values <- as.matrix(A %*% field)
  values[!projector$proj$ok, ] <- NA
  if (is.matrix(field)) {
    return(values)
  }
  if (is.null(projector$lattice)) as.vector(values) else array(values, projector$lattice$dims)
}

lattice_axis <- function(limits, count, name) {
  limits <- check_numbers(limits, name, "be two finite numbers", 2)
  seq(limits[1], limits[2], length.out = check_count(count, "dims", max = 1e7))
}

check_lattice <- function(lattice) {
  loc <- if (is.list(lattice)) lattice[["loc"]]
  if (!is.matrix(loc) || !is.numeric(lattice[["dims"]]) || nrow(loc) != prod(lattice$dims)) {
    abort("`lattice` must be a list with `dims`, and a row of `loc` for each of its points.")
  }
  lattice
}

# The largest coordinates of each view of the globe.
globe_views <- list(longlat = c(180, 90), longsinlat = c(180, 1), mollweide = c(2, 1))

cover_mesh <- function(mesh, xlim, ylim, dims, projection) {
  if (mesh_dim(mesh) == 3) abort("A mesh in three dimensions has no default lattice. Give `loc`.")
  if (length(dims) != 2) abort("`dims` must be two whole numbers, not ", describe(dims), ".")
  sphere <- mesh$manifold == "S2"
  views <- c("default", if (sphere) names(globe_views))
  view <- sub("default", "longlat", check_choice(projection %||% "default", views, "projection"))
  box <- if (sphere) outer(c(-1, 1), globe_views[[view]]) else apply(mesh_nodes(mesh), 2, range)
  x <- lattice_axis(xlim %||% box[, 1], dims[1], "xlim")
  y <- lattice_axis(ylim %||% box[, 2], dims[2], "ylim")
  dims <- c(length(x), length(y))
  if (prod(dims) > 1e8) abort("`dims` gives more than 1e+08 points. Lower it.")
  loc <- cbind(rep(x, dims[2]), rep(y, each = dims[1]))
  list(dims = dims, x = x, y = y, loc = if (sphere) mesh$radius * on_globe(loc, view) else loc)
}

# The unit vectors that a `view` shows at the points `loc`, and NA where it shows nothing.
on_globe <- function(loc, view) {
  x <- loc[, 1] / globe_views[[view]][1]
  y <- loc[, 2] / globe_views[[view]][2]
  y[if (view == "mollweide") x^2 + y^2 > 1 else abs(y) > 1] <- NA
  height <- switch(view,
    longlat = sinpi(y / 2), longsinlat = y, mollweide = (asin(y) + y * sqrt(1 - y^2)) * 2 / pi
  )
  if (view == "mollweide") x <- x / pmax(sqrt(1 - y^2), 1e-100)
  radius <- sqrt(pmax(1 - height^2, 0))
  cbind(radius * cospi(x), radius * sinpi(x), height, deparse.level = 0)
}
