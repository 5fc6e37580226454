# Barriers: the default mesh that follows them, their triangles, and a mesh that misses them.

# Whether a barrier is given by its outline, and not by triangle numbers.
is_outline <- function(barrier) !is.null(barrier) && (!is.numeric(barrier) || is.matrix(barrier))

# The default mesh for these fields at the `loc` and `geometry` of `sites`, or of a fit. Its edges
# follow the barriers of all the fields. `...` goes to default_mesh().
mesh_for_fields <- function(fields, sites, cover = NULL, ...) {
  barriers <- Filter(is_outline, lapply(fields, function(field) field$given$barrier))
  default_mesh(followed_points(sites),
    cover = rbind(sites$cover, cover), radius = sites$geometry$radius, barriers = unique(barriers),
    ...
  )
}

barrier_cells <- function(barrier, mesh) {
  if (is.null(barrier)) {
    return(NULL)
  }
  if (is_outline(barrier)) {
    cells <- cells_in_polygons(mesh, barrier, "barrier")
    if (length(cells) == 0 && !falls_between_centres(barrier, mesh)) {
      abort(
        "`barrier` holds the centre of no triangle of the mesh, which spans ", mesh_box(mesh),
        ". Check its units."
      )
    }
    return(cells)
  }
  count <- nrow(mesh_cell_centres(mesh))
  wrong <- which(!barrier %in% seq_len(count))
  if (length(wrong) > 0) {
    abort(
      "`barrier` must hold triangle numbers from 1 to ", count, ", but element ", wrong[1], " is ",
      barrier[wrong[1]], "."
    )
  }
  as.integer(barrier)
}

# Whether a barrier that holds no triangle overlaps the mesh, so that a finer mesh would resolve it.
falls_between_centres <- function(barrier, mesh) {
  corners <- do.call(rbind, all_rings(as_polygons(barrier, "barrier", mesh)))
  !isTRUE(mesh[["follows.barrier"]]) &&
    (length(mesh_outside(mesh, corners)) < nrow(corners) || length(leaky_nodes(mesh, barrier)) > 0)
}

# The nodes that triangles outside a barrier reach from both of its sides.
leaky_nodes <- function(mesh, barrier) {
  rust("mesh_leaks", mesh = mesh, polygons = polygons_to_rust(barrier, "barrier", mesh))
}

# Returns a field, after a warning if the user's mesh does not resolve its barrier.
check_barrier <- function(field) {
  mesh <- field$mesh
  if (is.null(mesh) || !is_outline(field$barrier)) {
    return(field)
  }
  leaks <- leaky_nodes(mesh, field$barrier)
  fault <- if (length(field$terms$barrier) == 0) {
    "it holds the centre of no triangle, and so has no effect"
  } else if (length(leaks) > 0) {
    paste("correlation passes through it at", name_nodes(leaks, mesh))
  }
  if (!is.null(fault)) {
    warn(
      "The mesh misses the `barrier`: ", fault, ". Give the same `barrier` to `rspde.mesh()`, or ",
      "leave the mesh to `rspde.fit()`."
    )
  }
  field
}
