# Areas on a flat map, which for a sphere is in degrees, and their intersections with boxes.

# The corners of a ring on a sphere in degrees, without a jump at the date line. Its sides follow
# their arcs, unless sf has been told to draw them straight.
flat_ring <- function(corners) {
  ends <- corners[c(seq_len(nrow(corners))[-1], 1), , drop = FALSE]
  angles <- sqrt(rowSums((ends - corners)^2) / rowSums(corners^2)) * 180 / pi
  arcs <- !requireNamespace("sf", quietly = TRUE) || sf::sf_use_s2()
  cuts <- pmax(ceiling(arcs * 10 * angles), 1)
  side <- rep(seq_along(cuts), cuts)
  along <- (sequence(cuts) - 1) / cuts[side]
  flat <- sphere_to_degrees(corners[side, ] * (1 - along) + ends[side, ] * along)
  # A pole has no longitude, and is put back below.
  at_pole <- abs(flat[, 2]) > 90 - 1e-9
  pole <- flat[at_pole, 2][1]
  closed <- c(which(!at_pole), which(!at_pole)[1])
  steps <- (diff(flat[closed, 1]) + 180) %% 360 - 180
  passes <- c(at_pole[-1], at_pole[1])[!at_pole]
  if (any(passes)) steps[which(passes)[1]] <- steps[which(passes)[1]] - sum(steps)
  flat <- cbind(flat[closed[1], 1] + cumsum(c(0, steps)), flat[closed, 2])
  if (any(passes)) {
    return(through_pole(flat, which(passes)[1], pole))
  }
  if (abs(sum(steps)) < 180) {
    return(flat)
  }
  through_pole(rbind(flat, flat[1, ]), nrow(flat), 90 * sign(mean(flat[, 2])))
}

# A ring that goes to a `pole` and back between its corner `at` and the next.
through_pole <- function(flat, at, pole) {
  rbind(flat[seq_len(at), ], cbind(flat[at + 0:1, 1], pole), flat[-seq_len(at), ])
}

area_rings <- function(area) {
  numbers <- area[, ncol(area)]
  rings <- split.data.frame(area_corners(area), abs(numbers))
  structure(unname(rings), holes = numbers[!duplicated(numbers)] < 0)
}

flat_areas <- function(areas, space) {
  of_area <- function(area) {
    rings <- area_rings(area)
    flat <- lapply(rings, flat_ring)
    beside_first <- function(ring) {
      turns <- round((mean(range(ring[, 1])) - mean(range(flat[[1]][, 1]))) / 360)
      cbind(ring[, 1] - 360 * turns, ring[, 2])
    }
    rings_area(lapply(flat, beside_first), attr(rings, "holes"))
  }
  if (space$manifold == "S2") lapply(areas, of_area) else areas
}

# The shifts by which equal longitudes may differ.
turns_of <- function(space) if (space$manifold == "S2") c(0, -360, 360) else 0

# The polygons that an argument must hold, on the flat map of a `space`. Empty ones are left out,
# and the attribute `rows` has the numbers of the others.
read_flat_areas <- function(shapes, name, space) {
  space$on.network <- NULL
  areas <- if (has_polygons(shapes, name)) attr(shapes_with_gaps(shapes, name, space), "areas")
  empty <- sf::st_is_empty(as_geometry(shapes, name))
  if (all(empty)) abort("`", name, "` is empty. Give at least one polygon.")
  wrong <- which(!is_area(row_areas(areas, length(empty))) & !empty)
  if (length(wrong) > 0) {
    abort("`", name, "` must hold polygons only, unlike ", name_rows(wrong), ".")
  }
  describe_areas(areas, name)
  structure(flat_areas(areas[!empty], space), rows = which(!empty))
}

# The true sizes of flat areas. On a sphere, the sine of the latitude gives an equal-area map.
area_sizes <- function(areas, space) {
  equal <- function(x) space$radius * cbind(x[, 1] * pi / 180, sinpi(x[, 2] / 180))
  describe_areas(if (space$manifold == "S2") move_areas(areas, equal) else areas, "by")$size
}

# Some pieces of cut_area(), with the `share` of its box that each fills and its true `size`.
sized_pieces <- function(pieces, space) {
  sides <- pieces$high - pieces$low
  pieces$share <- pieces$size / (sides[, 1] * sides[, 2])
  if (space$manifold == "S2") {
    pieces$size <- pieces$share * degree_box_areas(pieces$low, pieces$high, space$radius)
  }
  pieces
}

# The `portions` of cells of these `sizes` in the `areas` of read_flat_areas(), with the `rows` of
# those and the portion of each that is `covered`.
with_cover <- function(portions, areas, sizes, space) {
  covered <- as.vector(portions %*% sizes) / area_sizes(areas, space)
  list(portions = portions, rows = attr(areas, "rows"), covered = covered)
}

# The fraction of each of the `boxes` (columns) that lies in each flat area (rows).
box_portions <- function(areas, boxes, space) {
  turns <- turns_of(space)
  turned <- lapply(turns, function(by) move_areas(areas, function(x) cbind(x[, 1] + by, x[, 2])))
  pieces <- rust("area_boxes", areas = do.call(c, turned), low = boxes$low, high = boxes$high)
  sides <- boxes$high - boxes$low
  Matrix::sparseMatrix((pieces$area - 1) %% length(areas) + 1, pieces$box,
    x = pieces$size / (sides[, 1] * sides[, 2])[pieces$box], dims = c(length(areas), nrow(sides))
  )
}

# Boxes round some points, so small beside `areas` that only a point on a border is in two.
point_boxes <- function(points, areas) {
  reach <- 1e-7 * max(box_diameter(all_corners(areas)), 1e-4 * abs(points))
  list(low = points - reach, high = points + reach)
}

# Flat areas as sf geometry, in which a point is inside if an odd number of rings surround it.
areas_to_sf <- function(areas, name) {
  check_installed("sf", paste0("to read `", name, "`"))
  of_area <- function(area) {
    sf::st_polygon(lapply(area_rings(area), function(ring) rbind(ring, ring[1, ])))
  }
  sf::st_make_valid(sf::st_sfc(lapply(areas, of_area)), geos_method = "valid_linework")
}

# As box_portions(), for `cells` that are flat areas themselves.
area_portions <- function(areas, cells, space) {
  shapes <- areas_to_sf(areas, "by")
  cells <- areas_to_sf(cells, "newdata")
  of_turn <- function(by) {
    pieces <- sf::st_intersection(shapes + c(by, 0), cells)
    pairs <- attr(pieces, "idx")
    Matrix::sparseMatrix(pairs[, 1], pairs[, 2],
      x = as.numeric(sf::st_area(pieces)) / sf::st_area(cells)[pairs[, 2]],
      dims = c(length(areas), length(cells))
    )
  }
  Reduce(`+`, lapply(turns_of(space), of_turn))
}

# The pieces of a flat area in the boxes of a grid with these `edges` along each axis: the `low` and
# `high` corner of each box, and the piece's `size` and `centre`. Only blocks that it meets are
# divided, so that a few small plots on a large map cost no more than one.
cut_area <- function(area, edges) {
  counts <- lengths(edges) - 1
  stride <- 4^ceiling(log(max(counts), 4))
  first <- cbind(1, 1)
  repeat {
    corner <- function(by) {
      at <- pmin(first + by, rep(counts + 1, each = nrow(first)))
      cbind(edges[[1]][at[, 1]], edges[[2]][at[, 2]])
    }
    pieces <- rust("area_boxes", areas = list(area), low = corner(0), high = corner(stride))
    if (stride == 1) {
      boxes <- list(low = corner(0)[pieces$box, , drop = FALSE])
      boxes$high <- corner(1)[pieces$box, , drop = FALSE]
      return(c(pieces[c("size", "centre")], boxes))
    }
    stride <- stride / 4
    first <- first[rep(pieces$box, each = 16), , drop = FALSE] +
      stride * cbind(rep(0:3, 4 * length(pieces$box)), rep(0:3, each = 4))
    first <- first[first[, 1] <= counts[1] & first[, 2] <= counts[2], , drop = FALSE]
  }
}
