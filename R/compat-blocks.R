#' Observation matrices and indices for the blocks of a precision
#'
#' A model of the covariance type is a sum of `rspde.order + 1` fields, whose weights are stacked as
#' in its `Q`. `rspde.make.A()` repeats the matrix of [spde.make.A()] for each of them, and
#' `rspde.make.index()` labels its columns.
#'
#' @inheritParams spde.make.A
#' @param loc The points. One outside the mesh gets a row of zeros and a warning.
#' @param A A finished matrix for one block, in place of `mesh`, `loc` and the arguments from
#'   `index` on.
#' @param dim The dimension of the domain, from 1 to 3. It is needed with `nu` if there is no
#'   `mesh`.
#' @param rspde.order The order of the approximation, from 0 to 12.
#' @param nu The smoothness if it is fixed, and otherwise `NULL`. There is just one block if
#'   `nu + dim/2` is whole.
#' @return `rspde.make.A()` gives a sparse matrix with a row for each observation.
#'   `rspde.make.index()` gives a list with the number of the weight, the group and the replicate of
#'   each column, under `name`, `name.group` and `name.repl`. Both have rSPDE's attributes.
#' @examples
#' mesh <- rspde.lattice(0:3)
#' rspde.make.A(mesh, c(0.25, 2), rspde.order = 2)
#' rspde.make.index("u", mesh = mesh, rspde.order = 2)$u
#' @export
rspde.make.A <- function(mesh = NULL, loc = NULL, A = NULL, dim = NULL, rspde.order = 1, nu = NULL,
                         index = NULL, group = NULL, repl = 1L, n.group = NULL, n.repl = NULL) {
  layout <- without_null(list(
    index = index, group = group, repl = if (!missing(repl)) repl, n.group = n.group,
    n.repl = n.repl
  ))
  if (!is.null(A) && length(layout) > 0) {
    warn("`A` is taken as it is, without ", quoted(names(layout)), ". Use `spde.make.A()` first.")
    layout <- NULL
  }
  if (!is.null(mesh)) mesh <- compat_mesh(mesh)
  blocks <- count_blocks(mesh, dim, rspde.order, nu)
  A <- repeat_columns(do.call(spde.make.A, c(list(mesh, loc, A), layout)), blocks$count)
  attributes(A)[c("inla_rspde_Amatrix", "rspde.order", "integer_nu")] <-
    list(TRUE, blocks$count - 1, blocks$whole)
  A
}

#' @rdname rspde.make.A
#' @param name A string: the name of the effect.
#' @param n.spde The number of nodes, in place of `mesh`.
#' @export
rspde.make.index <- function(name, n.spde = NULL, n.group = 1, n.repl = 1, mesh = NULL,
                             rspde.order = 1, nu = NULL, dim = NULL) {
  if (missing(name) || !is_string(name)) abort("`name` must be one string.")
  if (is.null(mesh %||% n.spde)) abort("Give `mesh` or `n.spde`.")
  if (!is.null(mesh)) mesh <- compat_mesh(mesh)
  n <- check_count(n.spde %||% mesh_size(mesh), "n.spde")
  if (!is.null(mesh) && n != mesh_size(mesh)) {
    abort("`n.spde` is ", n, ", but the mesh has ", mesh_size(mesh), " nodes. Leave it out.")
  }
  blocks <- count_blocks(mesh, dim, rspde.order, nu)
  sizes <- c(n, check_count(n.group, "n.group"), check_count(n.repl, "n.repl"), blocks$count)
  if (prod(sizes) > .Machine$integer.max) {
    abort("`n.group` and `n.repl` give more columns than a sparse matrix can have. Lower them.")
  }
  at <- arrayInd(seq_len(prod(sizes)), sizes)
  structure(
    list(at[, 1] + n * (at[, 4] - 1L), at[, 2], at[, 3]),
    names = paste0(name, c("", ".group", ".repl")), class = c("inla_rspde_index", "list"),
    rspde.order = blocks$count - 1, integer_nu = blocks$whole, n.mesh = n, name = name,
    n.group = sizes[2], n.repl = sizes[3]
  )
}

# The `count` of blocks, and whether the power is known to be `whole`.
count_blocks <- function(mesh, dim, order, nu) {
  order <- check_count(order, "rspde.order", min = 0, max = 12)
  if (!is.null(dim)) dim <- check_count(dim, "dim", max = 3)
  if (!is.null(mesh) && isTRUE(dim != mesh_dim(mesh))) {
    abort("`dim` is ", dim, ", but the mesh has dimension ", mesh_dim(mesh), ". Leave `dim` out.")
  }
  if (!is.null(nu) && is.null(mesh %||% dim)) abort("`nu` needs `mesh` or `dim`. Give one.")
  whole <- !is.null(nu) && is_whole_power(check_smoothness(nu) + (dim %||% mesh_dim(mesh)) / 2)
  list(count = if (whole) 1L else order + 1L, whole = whole)
}

repeat_columns <- function(A, count) A[, rep(seq_len(ncol(A)), count), drop = FALSE]

is_string <- function(x) is.character(x) && length(x) == 1 && !is.na(x)
