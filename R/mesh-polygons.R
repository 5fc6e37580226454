# Boundaries and barriers in any of their forms, as polygons: lists of rings, which are matrices.

is_segments <- function(x) inherits(x, c("fm_segm", "inla.mesh.segment"))

is_plain_list <- function(x) is.list(x) && !is.data.frame(x) && !is_spatial(x) && !is_segments(x)

polygons_crs <- function(x) {
  if (is_plain_list(x)) {
    return(Find(Negate(is.null), lapply(x, polygons_crs)))
  }
  if (is_segments(x)) working_crs(known_crs(unclass(x)[["crs"]])) else locations_crs(x)
}

# Within one polygon, a point is inside if an odd number of rings surround it. The rings come in
# the coordinates of `mesh`. With `merge`, sf polygons that touch or overlap are united.
as_polygons <- function(x, name, mesh, merge = FALSE) {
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
  parts <- lapply(seq_along(x), function(i) {
    as_polygons(x[[i]], paste0(name, "[[", i, "]]"), mesh, merge)
  })
  whole <- vapply(x, function(part) is_spatial(part) || is_plain_list(part), TRUE)
  loose <- all_rings(do.call(c, parts[!whole]))
  c(do.call(c, parts[whole]), if (length(loose)) list(loose))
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
  polygons <- lapply(shapes, function(shape) {
    if (inherits(shape, "POLYGON")) list(unclass(shape)) else unclass(shape)
  })
  polygons <- place_polygons(do.call(c, polygons), geometry_crs(shapes), mesh, name)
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

# Whether the box round `outer` holds `inner`. A sphere is seen from above the middle of `outer`.
box_holds <- function(outer, inner) {
  view <- if (ncol(outer) == 3) qr.Q(qr(colMeans(outer)), complete = TRUE)[, 2:3] else diag(2)
  outer <- apply(outer %*% view, 2, range)
  inner <- apply(inner %*% view, 2, range)
  all(outer[1, ] <= inner[1, ] & outer[2, ] >= inner[2, ])
}

# The rings round the inner domain and, if they are given too, those round the extension.
read_boundary <- function(boundary, space) {
  if (is.null(boundary)) {
    return(list())
  }
  if (mesh_dim(space) == 1) {
    return(list(inner = list(as_locations(boundary, "boundary", space))))
  }
  if (mesh_dim(space) == 3) abort("`boundary` cannot be used in three dimensions.")
  read <- function(x) all_rings(as_polygons(x, "boundary", space, merge = TRUE))
  is_layer <- function(x) is_spatial(x) || is_segments(x)
  if (is_plain_list(boundary) && length(boundary) == 2 && all(vapply(boundary, is_layer, TRUE))) {
    layers <- lapply(boundary, read)
    if (box_holds(do.call(rbind, layers[[2]]), do.call(rbind, layers[[1]]))) {
      return(list(inner = layers[[1]], outer = layers[[2]]))
    }
  }
  list(inner = read(boundary))
}

# The triangles whose centres lie inside any of the polygons.
cells_in_polygons <- function(mesh, polygons, name) {
  if (mesh_dim(mesh) != 2) abort("Polygons in `", name, "` need a mesh of triangles.")
  polygons <- lapply(as_polygons(polygons, name, mesh), function(rings) {
    list(rings = rings_to_rust(rings))
  })
  rust("mesh_cells_in", mesh = mesh, polygons = unname(polygons))
}
