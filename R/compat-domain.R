# The domain of a model with rSPDE's interface, and such a model as the core reads it.

refuse_graph <- function(graph) {
  if (!is.null(graph)) {
    refuse("metric graphs in this model", "Use `matern.operators()`, or the package rSPDE.")
  }
}

compat_mesh <- function(mesh) {
  if (inherits(mesh, "metric_graph")) graph_mesh(mesh, "mesh") else as.rspde.mesh(mesh)
}

line_mesh <- function(x, name) {
  if (missing(x)) abort("`", name, "` is missing. Give the locations of the nodes.")
  space <- new_space(x, NULL, 1)
  with_system(new_line_mesh(check_increasing(check_axis(x, name, space), name)), space)
}

mesh_extent <- function(mesh) {
  mesh[["network"]]$extent %||%
    max(apply(as.matrix(mesh$knots %||% mesh$loc), 2, function(x) diff(range(x))))
}

check_sparse <- function(x, name, columns = NULL) {
  if (missing(x)) abort("`", name, "` is missing. Give a matrix.")
  if (is.matrix(x)) x <- read_numbers(x, name)
  if (!inherits(x, "Matrix") && !(is.matrix(x) && is.numeric(x))) {
    abort("`", name, "` must be a dense or sparse matrix, not ", describe(x), ".")
  }
  x <- general_sparse(x)
  if (!all(is.finite(x@x))) abort("`", name, "` has a missing or infinite entry.")
  if (!is.null(columns) && ncol(x) != columns) {
    abort(
      "`", name, "` must have one column for each of the ", columns, " nodes, not ", ncol(x), "."
    )
  }
  x
}

check_symmetric <- function(x, name, size) {
  x <- check_sparse(x, name, size)
  if (nrow(x) != size || max(abs(x - Matrix::t(x))) > 1e-9 * max(abs(x))) {
    abort("`", name, "` must be a symmetric matrix with a row for each of the ", size, " nodes.")
  }
  x
}

lump <- function(C) {
  C <- check_sparse(C, "C")
  mass <- unname(Matrix::rowSums(C))
  if (nrow(C) != ncol(C) || length(mass) == 0 || any(mass <= 0)) {
    abort("`C` must be a mass matrix: square, and with a positive sum in every row.")
  }
  mass
}

# A domain has `n` nodes in dimension `d`, and a `mesh`, or a lumped `mass` and a stiffness `G`, or
# both; then the matrices define the model and the mesh locates points. Users read `given`.
compat_domain <- function(mesh, loc_mesh, C, G, d, graph, range_mesh) {
  if (!is.null(graph)) {
    if (!is.null(mesh %||% loc_mesh %||% C %||% G)) {
      abort("Give `graph` without a mesh or matrices.")
    }
    domain <- compat_domain(graph_mesh(graph), NULL, NULL, NULL, d, NULL, range_mesh)
    domain$given[c("mesh", "has_mesh", "graph")] <- list(NULL, FALSE, graph)
    return(domain)
  }
  if (!is.null(d)) d <- check_count(d, "d", max = 3)
  if (!is.null(mesh) && !is.null(loc_mesh)) abort("Give `mesh` or `loc_mesh`, not both.")
  domain <- list(d = d, given = list(mesh = mesh, loc_mesh = loc_mesh, has_mesh = !is.null(mesh)))
  if (!is.null(mesh %||% loc_mesh)) {
    read <- if (is.null(mesh)) line_mesh(loc_mesh, "loc_mesh") else compat_mesh(mesh)
    if (isTRUE(d != mesh_dim(read))) {
      abort("`d` is ", d, ", but the mesh has dimension ", mesh_dim(read), ". Leave `d` out.")
    }
    domain[c("mesh", "n", "d")] <- list(read, mesh_size(read), mesh_dim(read))
    range_mesh <- range_mesh %||% mesh_extent(read)
  }
  domain <- with_extent(domain, range_mesh)
  if (any(is.null(C) != is.null(G), is.null(domain$mesh %||% C), is.null(domain[["d"]]))) {
    abort("Give `mesh`, or `loc_mesh`, or all of `C`, `G` and `d`.")
  }
  if (is.null(C)) domain else with_matrices(domain, lump(C), G)
}

with_extent <- function(domain, extent) {
  extent <- read_lengths(extent, "range_mesh", length_unit(domain[["mesh"]]))
  if (!is.null(extent)) domain$given$range_mesh <- check_positive(extent, "range_mesh")
  domain
}

with_matrices <- function(domain, mass, G, name = "G") {
  if (!is.null(domain$n) && domain$n != length(mass)) {
    abort("The mass matrix has ", length(mass), " rows, but the mesh has ", domain$n, " nodes.")
  }
  G <- check_symmetric(G, name, length(mass))
  domain[c("n", "mass", "G", "stiffness")] <- list(length(mass), mass, G, sparse_to_rust(G))
  domain
}

domain_mesh <- function(domain, purpose) {
  domain$mesh %||% abort(purpose, " needs a model that was made with `mesh` or `loc_mesh`.")
}

# The lumped `mass` and the stiffness `G`, which includes an anisotropy `H`.
domain_matrices <- function(domain) {
  if (!is.null(domain$mass)) {
    return(domain[c("mass", "G")])
  }
  if (!is.null(domain$H)) {
    fem <- planar_fem(domain$mesh)
    return(list(mass = Matrix::diag(fem$Cd), G = anisotropic_stiffness(fem, domain$H)))
  }
  fem <- rspde.fem(domain$mesh)
  list(mass = Matrix::diag(fem$c0), G = fem$g1)
}

# `elements` are those that users read; `field` is the core's definition.
new_operators <- function(elements, domain, type, nu, kappa, tau, class = NULL) {
  elements$m <- check_count(elements$m, "m", max = 12)
  field <- list(
    nu = nu, scale = list(name = "kappa", offset = log(kappa)),
    amplitude = list(name = "tau", offset = log(tau)), dirichlet = FALSE, method = type,
    m = elements$m
  )
  kind <- class %||% if (type == "operator") "fracspde_rSPDEobj" else "fracspde_CBrSPDEobj"
  structure(
    c(elements, domain$given, list(
      has_graph = !is.null(domain$given$graph), sizeC = domain$n,
      format = latest_formats[["fracspde_operators"]],
      domain = domain, field = field
    )),
    class = c(kind, "fracspde_operators")
  )
}

check_operators <- function(object, name) {
  if (missing(object)) abort("`", name, "` is missing. Give a model from `matern.operators()`.")
  if (inherits(object, c("rSPDEobj", "CBrSPDEobj", "CBrSPDEobj2d", "rSPDEobj1d", "spacetimeobj"))) {
    abort(
      "`", name, "` was made by the package rSPDE. Put `rSPDE::` before this call, or ",
      "`fracspde::` before the one that made it."
    )
  }
  if (!inherits(object, "fracspde_operators")) {
    abort(
      "`", name, "` must be a model from `matern.operators()` or one of its relatives, not ",
      describe(object), "."
    )
  }
  up_to_date(object, name)
}

as_places <- function(basis) list(basis = sparse_to_rust(basis))

# The model as a list of one field for the core.
operator_spec <- function(object) {
  object <- check_operators(object, "object")
  domain <- object$domain
  field <- object$field
  if (field$method == "covariance" && object$type_rational_approximation != "relative") {
    field$method <- object$type_rational_approximation
  }
  if (is.null(domain$mass)) {
    field$H <- if (!is.null(domain$H)) matrix(domain$H)
    field$space <- list(mesh = unclass(domain$mesh))
  } else {
    field$space <- list(mass = domain$mass, stiffness = domain$stiffness, dim = domain[["d"]])
  }
  list(field)
}

anisotropic_stiffness <- function(fem, H) {
  H[1, 1] * fem$Hxx + H[2, 2] * fem$Hyy + H[1, 2] * (fem$Hxy + fem$Hyx)
}

planar_fem <- function(mesh) {
  tv <- mesh$graph$tv
  opposite <- function(axis) {
    matrix(mesh$loc[tv[, c(3, 1, 2)], axis] - mesh$loc[tv[, c(2, 3, 1)], axis], ncol = 3)
  }
  ex <- opposite(1)
  ey <- opposite(2)
  twice_area <- ex[, 1] * ey[, 2] - ex[, 2] * ey[, 1]
  # Each has a row for every triangle, and the mean of a function of each node over it.
  on_cells <- function(values) {
    values <- as.vector(values * sqrt(abs(twice_area) / 2))
    Matrix::sparseMatrix(row(tv), tv, x = values, dims = c(nrow(tv), mesh$n))
  }
  dx <- on_cells(-ey / twice_area)
  dy <- on_cells(ex / twice_area)
  level <- on_cells(array(1 / 3, dim(tv)))
  integrals <- function(a, b) general_sparse(Matrix::crossprod(a, b))
  c(named_fem(mesh), list(
    Hxx = integrals(dx, dx), Hyy = integrals(dy, dy), Hxy = integrals(dx, dy),
    Hyx = integrals(dy, dx), Bx = integrals(dx, level), By = integrals(dy, level)
  ))
}

named_fem <- function(mesh) {
  fem <- rspde.fem(mesh)
  list(G = fem$g1, C = fem$c1, Cd = Matrix::Diagonal(x = Matrix::diag(fem$c0)))
}
