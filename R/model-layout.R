# A model's arguments, checked and laid out on its mesh.

# One of `range`, `kappa`, `sigma` and `tau`, whether or not the mesh is known.
check_parameter <- function(x, name, mesh = NULL) {
  if (is.null(x) || is.function(x)) {
    return(x)
  }
  if (is_formula(x)) {
    if (length(x) != 2) abort("The formula for `", name, "` must be one-sided, such as `~ x + y`.")
    return(x)
  }
  if (inherits(x, "Matrix")) x <- as.matrix(x)
  if (length(x) <= 1 || !is.numeric(x)) {
    return(check_positive(x, name))
  }
  if (is.matrix(x)) x else check_node_values(x, name, mesh)
}

check_node_values <- function(values, name, mesh = NULL) {
  if (!is.numeric(values) || (!is.null(mesh) && !length(values) %in% c(1, mesh_size(mesh)))) {
    abort(
      "`", name, "` must have one number for each of the ", mesh_size(mesh), " nodes, not ",
      describe(values), "."
    )
  }
  wrong <- which(!is.finite(values) | values <= 0)
  if (length(wrong) > 0) {
    abort(
      "`", name, "` must be positive and finite, but it is ", values[wrong[1]], " at ",
      name_nodes(wrong, mesh), ". Correct those values."
    )
  }
  as.numeric(values)
}

check_anisotropy <- function(H) {
  if (is.null(H) || is.function(H) || identical(H, "estimate")) {
    return(H)
  }
  if (inherits(H, "Matrix") || is_number(H)) H <- as.matrix(H)
  if (!is_tensor(H, NROW(H))) {
    abort("`H` must be a square matrix of finite numbers, a function or \"estimate\".")
  }
  if (!isSymmetric(unname(H), 1e-10) || min(eigen(H, only.values = TRUE)$values) <= 0) {
    abort("`H` is not symmetric and positive definite. Give a matrix with positive eigenvalues.")
  }
  H
}

is_tensor <- function(H, size) {
  is.numeric(H) && NROW(H) == size && length(H) == size^2 && all(is.finite(H))
}

model_terms <- function(given, mesh) {
  varying <- lapply(parameter_pairs, function(pair) {
    name <- if (is.null(given[[pair[2]]])) pair[1] else pair[2]
    log_linear_terms(given[[name]], name, mesh, given$covariates)
  })
  c(varying, list(H = cell_tensors(given$H, mesh), barrier = barrier_cells(given$barrier, mesh)))
}

# The logarithm of a parameter is `offset`, plus `design` times coefficients where it is `free`.
# A free parameter without a design is constant.
log_linear_terms <- function(x, name, mesh, covariates) {
  terms <- list(name = name, offset = 0, free = TRUE, design = NULL)
  if (is_formula(x)) {
    terms[c("offset", "design")] <- formula_at_nodes(x, name, mesh, covariates)
  } else if (is.matrix(x)) {
    terms$design <- x
  } else if (!is.null(x)) {
    if (is.function(x)) x <- with_context(x(mesh_nodes(mesh)), paste0("`", name, "` failed"))
    x <- read_parameter(x, name, length_unit(mesh))
    terms[c("offset", "free")] <- list(log(check_node_values(x, name, mesh)), FALSE)
  }
  if (!is.null(terms$design)) terms$design <- check_design(terms$design, name, mesh)
  terms
}

check_design <- function(design, name, mesh) {
  if (nrow(design) != mesh_size(mesh) || ncol(design) == 0) {
    abort(
      "A matrix for `", name, "` needs at least one column, and one row for each of the ",
      mesh_size(mesh), " nodes, not ", nrow(design), ". Give a vector for fixed values."
    )
  }
  colnames(design) <- colnames(design) %||% seq_len(ncol(design))
  wrong <- which(!is.finite(design), arr.ind = TRUE)
  if (nrow(wrong) > 0) {
    abort(
      "The column `", colnames(design)[wrong[1, 2]], "` for `", name, "` has no value at ",
      name_nodes(unique(wrong[, 1]), mesh), ". A covariate must cover the whole mesh."
    )
  }
  design
}

# `H` for the core: a column for the whole mesh, or for each cell.
cell_tensors <- function(H, mesh) {
  if (is.null(H) || is.character(H)) {
    return(H)
  }
  size <- ncol(mesh_nodes(mesh))
  if (!is.function(H)) {
    if (nrow(H) != size) abort("`H` must be a ", size, " by ", size, " matrix for this mesh.")
    return(matrix(as.numeric(H)))
  }
  centres <- mesh_cell_centres(mesh)
  at_cell <- function(cell) {
    tensor <- read_numbers(H(centres[cell, ]), "H")
    if (!is_tensor(tensor, size)) {
      abort(
        "`H` must return a ", size, " by ", size, " matrix of finite numbers, but does not at ",
        name_point(centres[cell, ]), "."
      )
    }
    as.numeric(tensor)
  }
  cells <- seq_len(nrow(centres))
  matrix(with_context(vapply(cells, at_cell, numeric(size^2)), "`H` failed"), size^2)
}

# The arguments of a field, with the `direction` and its `nu`, if they suit the `mesh`.
with_direction <- function(given, direction, mesh) {
  planar <- names(without_null(given[c("H", "barrier")]))
  if (is_network(mesh) && length(planar) > 0) {
    abort("A field on a network has no `", planar[1], "`. Leave it out.")
  }
  if (is.null(direction)) {
    return(given)
  }
  given$direction <- check_choice(direction, c("up", "down"), "direction")
  if (is.null(mesh[["network"]]$flow)) {
    abort("`direction` needs a river: give `mesh = rspde.network(lines, flow = )`.")
  }
  other <- any(
    isTRUE(given$nu != 0.5), "nu" %in% given$share, given$boundary != "neumann",
    isTRUE(given$method != "covariance")
  )
  if (other) {
    abort(
      "A field with a `direction` is exponential and exact. Give `nu = 0.5`, unshared, and ",
      "leave out `boundary` and `method`."
    )
  }
  replace(given, "nu", 0.5)
}
