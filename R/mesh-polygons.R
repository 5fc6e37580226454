# Boundaries and barriers in any of their forms, as polygons: lists of rings, which are matrices.

is_segments <- function(x) inherits(x, c("fm_segm", "inla.mesh.segment"))

is_plain_list <- function(x) is.list(x) && !is.data.frame(x) && !is_spatial(x) && !is_segments(x)

polygons_crs <- function(x) {
  if (is_plain_list(x)) {
    return(Find(Negate(is.null), lapply(x, polygons_crs)))
  }
  if (inherits(x, "bbox")) x <- sf::st_as_sfc(x)
  if (is_segments(x)) working_crs(known_crs(unclass(x)[["crs"]])) else locations_crs(x)
}

# Within one polygon, a point is inside if an odd number of rings surround it. The rings come in
# the coordinates of `mesh`. With `merge`, sf polygons that touch or overlap are united.
as_polygons <- function(x, name, mesh, merge = FALSE) {
  x <- box_outline(x, name, mesh)
  if (is_spatial(x)) {
    return(spatial_polygons(x, name, mesh, merge))
  }
  if (is_segments(x)) {
    rings <- segment_rings(unclass(x), name)
    crs <- known_crs(unclass(x)[["crs"]])
    if (!is.null(crs)) rings <- place_polygons(list(rings), crs, mesh, name)[[1]]
    return(list(lapply(rings, as_ring, name, mesh)))
  }
  if (!is_plain_list(x)) {
    return(list(list(as_ring(x, name, mesh))))
  }
  if (length(x) == 0) abort("`", name, "` is an empty list. Give at least one ring.")
  if (identical(names(x), c("x", "y"))) {
    return(as_polygons(as.data.frame(x), name, mesh))
  }
  polygons <- lapply(seq_along(x), function(i) {
    as_polygons(x[[i]], paste0(name, "[[", i, "]]"), mesh, merge)
  })
  whole <- vapply(x, function(item) is_spatial(item) || is_plain_list(item), TRUE)
  loose <- all_rings(do.call(c, polygons[!whole]))
  c(do.call(c, polygons[whole]), if (length(loose)) list(loose))
}

# A rectangle that is given by its limits, as its outline. Anything else comes back as it is.
box_outline <- function(x, name, mesh) {
  if (inherits(x, "bbox")) {
    return(sf::st_as_sfc(x))
  }
  box <- if (isS4(x) || (is.atomic(x) && is.null(dim(x)))) read_box(x, name, mesh)
  if (is.null(box)) x else cbind(x = box_area(box)[, 1], y = box_area(box)[, 2])
}

all_rings <- function(polygons) do.call(c, as.list(polygons))

as_ring <- function(x, name, mesh) {
  ring <- as_locations(x, name, mesh)
  if (nrow(ring) < 3) abort("A ring of `", name, "` needs at least three corners.")
  ring
}

spatial_polygons <- function(x, name, mesh, merge) {
  shapes <- sf::st_zm(as_geometry(x, name))
  shapes <- shapes[!sf::st_is_empty(shapes)]
  if (length(shapes) == 0 || !all(sf::st_is(shapes, c("POLYGON", "MULTIPOLYGON")))) {
    abort("`", name, "` must hold polygons only. `sf::st_cast()` makes them from closed lines.")
  }
  if (merge && length(shapes) > 1) {
    shapes <- with_context(sf::st_union(shapes), paste0("The polygons of `", name, "` are invalid"))
  }
  polygons <- do.call(c, lapply(shapes, shape_polygons))
  polygons <- place_polygons(polygons, geometry_crs(shapes), mesh, name)
  lapply(polygons, function(rings) lapply(rings, as_ring, name, mesh))
}

check_segments <- function(x, name) {
  idx <- x[["idx"]]
  usable <- is.matrix(x[["loc"]]) && is.matrix(idx) && ncol(idx) == 2 && nrow(idx) > 0 &&
    all(idx %in% seq_len(nrow(x[["loc"]])))
  if (!usable) abort("The segments of `", name, "` need `loc`, and `idx` with its row numbers.")
  if (!all(sort(idx[, 1]) == sort(idx[, 2]))) {
    abort("The segments of `", name, "` must form closed loops. Make them with `is.bnd = TRUE`.")
  }
  idx
}

# Follows fmesher's directed segments round each of their loops.
segment_rings <- function(x, name) {
  idx <- check_segments(x, name)
  following <- integer(nrow(idx))
  following[order(idx[, 2])] <- order(idx[, 1])
  loop <- turn <- integer(nrow(idx))
  step <- 0L
  for (first in seq_along(loop)) {
    at <- first
    while (loop[at] == 0) {
      step <- step + 1L
      loop[at] <- first
      turn[step] <- at
      at <- following[at]
    }
  }
  lapply(unname(split(idx[turn, 1], loop[turn])), function(rows) x[["loc"]][rows, , drop = FALSE])
}

rings_to_rust <- function(rings) lapply(unname(rings), function(ring) list(corners = ring))

# The rings round the inner domain and, if the boundary may have two layers, round the extension.
read_boundary <- function(boundary, space, max.edge) {
  if (is.null(boundary)) {
    return(list())
  }
  if (mesh_dim(space) == 1) {
    return(list(inner = list(as_locations(boundary, "boundary", space))))
  }
  if (mesh_dim(space) == 3) abort("`boundary` cannot be used in three dimensions.")
  read <- function(x, name) all_rings(as_polygons(x, name, space, merge = TRUE))
  if (may_be_layers(boundary, max.edge)) {
    layers <- Map(read, boundary, paste0("boundary[[", 1:2, "]]"))
    return(list(inner = layers[[1]], outer = layers[[2]]))
  }
  list(inner = read(boundary, "boundary"))
}

# Whether the second of two outlines is that of the extension, provided that it surrounds the first.
# Two plain rings are a ring and its hole unless there is an edge length for each.
may_be_layers <- function(boundary, max.edge) {
  is_object <- function(x) is_spatial(x) || is_segments(x)
  is_pair <- is_plain_list(boundary) && length(boundary) == 2 &&
    !any(vapply(boundary, function(x) is.atomic(x) && is.null(dim(x)), TRUE))
  is_pair && (length(max.edge) == 2 || all(vapply(boundary, is_object, TRUE)))
}

# The polygons of `x`, after checking that the mesh has triangles.
surface_polygons <- function(x, name, mesh) {
  if (mesh_dim(mesh) != 2) abort("Polygons in `", name, "` need a mesh of triangles.")
  as_polygons(x, name, mesh)
}

# The rings of all the `barriers` in a list, for the core.
barrier_rings <- function(barriers, space) {
  polygons <- do.call(c, lapply(barriers, surface_polygons, "barrier", space))
  rings_to_rust(all_rings(polygons))
}

polygons_to_rust <- function(x, name, mesh) {
  lapply(unname(surface_polygons(x, name, mesh)), function(x) list(rings = rings_to_rust(x)))
}

# The triangles whose centres lie inside any of the polygons.
cells_in_polygons <- function(mesh, polygons, name) {
  rust("mesh_cells_in", mesh = mesh, polygons = polygons_to_rust(polygons, name, mesh))
}
