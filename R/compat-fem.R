#' Finite element matrices with rSPDE's names
#'
#' The matrices of piecewise linear elements \eqn{\phi_i} on an interval or on triangles, with
#' Neumann boundary conditions. [rspde.fem()] gives the same for any mesh.
#'
#' @param x The nodes on an interval, increasing.
#' @return A list of sparse matrices: the stiffness `G`, the mass `C` and the lumped mass `Cd`.
#'   * On an interval, `B` has the integrals of \eqn{\phi_i' \phi_j} off its diagonal, and zeros on
#'     it.
#'   * On triangles, `Bx` has the integrals of \eqn{\partial_x \phi_i \, \phi_j}, and `Hxy` those of
#'     \eqn{\partial_x \phi_i \, \partial_y \phi_j}; likewise `By`, `Hxx`, `Hyy` and `Hyx`.
#' @examples
#' rSPDE.fem1d(c(0, 1, 3))$G
#' mesh <- rspde.lattice(0:2, 0:1)
#' rSPDE.fem2d(mesh$graph$tv, mesh$loc)$Hxx
#' @export
rSPDE.fem1d <- function(x) {
  mesh <- line_mesh(x, "x")
  left <- seq_len(mesh$n - 1)
  B <- Matrix::sparseMatrix(
    c(left, left + 1), c(left + 1, left), x = rep(c(-0.5, 0.5), each = mesh$n - 1)
  )
  c(named_fem(mesh), list(B = B))
}

#' @rdname rSPDE.fem1d
#' @param FV A matrix with the three node numbers of a triangle in each row.
#' @param P A matrix with the coordinates of a node in each row.
#' @export
rSPDE.fem2d <- function(FV, P) {
  if (missing(FV) || NCOL(FV) != 3) abort("`FV` must be a matrix with 3 nodes in each row.")
  FV <- read_matrix(FV, "FV")
  mesh <- as.rspde.mesh(list(loc = as_locations(P, "P"), graph = list(tv = FV)))
  if (mesh$manifold != "R2") abort("`P` must hold points in the plane.")
  planar_fem(mesh)
}

#' Observation matrices with rSPDE's names
#'
#' The values of the basis functions at some points, as from [rspde.basis()]. `spde.make.A()` can
#' also lay them out for several copies of the field, whose weights are stacked by group within
#' replicate.
#'
#' @inheritParams rSPDE.fem1d
#' @param loc The points. One outside the mesh is an error in `rSPDE.A1d()`; in `spde.make.A()` it
#'   gets a row of zeros and a warning.
#' @return A sparse matrix with a row for each observation.
#' @examples
#' rSPDE.A1d(0:3, c(0.25, 2))
#' spde.make.A(rspde.lattice(0:3), c(0.25, 2), index = c(1, 2, 1), repl = c(1, 1, 2))
#' @export
rSPDE.A1d <- function(x, loc) rspde.basis(line_mesh(x, "x"), loc)

basis_or_zero <- function(mesh, loc, name = "loc") {
  loc <- as_locations(loc, name, mesh)
  found <- rust("mesh_basis", mesh = mesh, loc = loc)
  if (length(found$outside) > 0) {
    warn(outside_account(mesh, loc, found$outside, name), "Their rows are zero. Check the units.")
  }
  sparse_from_rust(found$basis)
}

#' @rdname rSPDE.A1d
#' @param mesh A mesh, or anything that [as.rspde.mesh()] takes.
#' @param A The matrix for one copy of the field, in place of `mesh` and `loc`.
#' @param index For each observation, the number of its point. By default each point is one.
#' @param group,repl For each observation or for all, the number of its group and of its replicate.
#' @param n.group,n.repl The numbers of groups and of replicates. Given without `group` or `repl`,
#'   they repeat all the observations for each.
#' @export
spde.make.A <- function(mesh = NULL, loc = NULL, A = NULL, index = NULL, group = NULL, repl = 1L,
                        n.group = NULL, n.repl = NULL) {
  if (is.null(mesh) == is.null(A) || (is.null(mesh) && !is.null(loc))) {
    abort("Give either `mesh` and `loc`, or `A`.")
  }
  A <- if (is.null(A)) basis_or_zero(compat_mesh(mesh), loc) else check_sparse(A, "A")
  if (!is.null(index)) A <- A[check_numbering(index, "index", nrow(A)), , drop = FALSE]
  group <- read_numbers(group, "group")
  repl <- if (!missing(repl)) read_numbers(repl, "repl")
  copies <- c(count_copies(group, n.group, "group", A), count_copies(repl, n.repl, "repl", A))
  rows <- expand.grid(
    row = seq_len(nrow(A)), group = seq_len(if (is.null(group)) copies[1] else 1),
    repl = seq_len(if (is.null(repl)) copies[2] else 1)
  )
  if (!is.null(group)) rows$group <- rep_len(group, nrow(A))[rows$row]
  if (!is.null(repl)) rows$repl <- rep_len(repl, nrow(A))[rows$row]
  entries <- methods::as(A[rows$row, , drop = FALSE], "TsparseMatrix")
  copy <- (rows$group - 1 + copies[1] * (rows$repl - 1))[entries@i + 1]
  Matrix::sparseMatrix(entries@i, entries@j + ncol(A) * copy,
    x = entries@x, dims = c(nrow(rows), ncol(A) * prod(copies)), index1 = FALSE
  )
}

check_numbering <- function(x, name, limit) {
  numbered <- function(x) x == round(x) & x >= 1 & x <= limit
  as.vector(check_numbers(x, name, paste("hold whole numbers from 1 to", limit), NULL, numbered))
}

count_copies <- function(numbers, count, name, A) {
  most <- .Machine$integer.max %/% max(dim(A))
  if (!is.null(count)) count <- check_count(count, paste0("n.", name), max = most)
  if (is.null(numbers)) {
    return(count %||% 1L)
  }
  if (!length(numbers) %in% c(1, nrow(A))) {
    abort("`", name, "` must be one number, or one for each of the ", nrow(A), " observations.")
  }
  max(check_numbering(numbers, name, count %||% most), count)
}

#' An observation matrix in space and time
#'
#' The products of the basis functions in space and in time, at some points and times.
#'
#' @param mesh_space,mesh_time A mesh, or anything that [as.rspde.mesh()] takes. That of time has
#'   one dimension.
#' @param space_loc,time_loc The increasing nodes of a mesh on an interval, in place of that mesh.
#' @param graph Not supported: it must be `NULL`.
#' @param obs.s,obs.t The point and the time of each observation. One outside its mesh gets a row of
#'   zeros and a warning.
#' @param ind.field The numbers of the nodes in space to keep, by default all.
#' @return A sparse matrix with a row for each observation. Its columns are the nodes in space, for
#'   one node in time after another.
#' @examples
#' rSPDE.Ast(space_loc = 0:2, time_loc = c(2000, 2010), obs.s = c(0.5, 2), obs.t = c(2001, 2010))
#' @export
rSPDE.Ast <- function(mesh_space = NULL, space_loc = NULL, mesh_time = NULL, time_loc = NULL,
                      graph = NULL, obs.s = NULL, obs.t = NULL, ind.field = NULL) {
  if (!is.null(graph)) mesh_space <- graph_mesh(graph)
  read_mesh <- function(mesh, nodes, names) {
    if (is.null(mesh) == is.null(nodes)) abort("Give either `", names[1], "` or `", names[2], "`.")
    if (is.null(mesh)) line_mesh(nodes, names[2]) else compat_mesh(mesh)
  }
  times <- read_mesh(mesh_time, time_loc, c("mesh_time", "time_loc"))
  if (mesh_dim(times) != 1) abort("`mesh_time` must have one dimension, not ", mesh_dim(times), ".")
  space <- read_mesh(mesh_space, space_loc, c("mesh_space", "space_loc"))
  where <- basis_or_zero(space, obs.s, "obs.s")
  when <- basis_or_zero(times, obs.t, "obs.t")
  if (nrow(where) != nrow(when)) {
    abort("`obs.s` has ", nrow(where), " points and `obs.t` has ", nrow(when), ". They must match.")
  }
  if (!is.null(ind.field)) {
    where <- where[, check_numbering(ind.field, "ind.field", ncol(where)), drop = FALSE]
  }
  Matrix::t(Matrix::KhatriRao(Matrix::t(when), Matrix::t(where)))
}
