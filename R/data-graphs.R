# Graphs of districts, as symmetric sparse matrices of ones that have the areas' names, if any.

# `column` may name the areas in polygons, and `label` is the term, for messages.
read_graph <- function(graph, column, label) {
  found <- graph_matrix(graph, column, label)
  if (anyNA(found@x) || nrow(found) == 0) abort(graph_failure(label), ": it is empty or has NA.")
  names <- rownames(found) %||% colnames(found)
  Matrix::diag(found) <- 0
  found <- Matrix::drop0(general_sparse((found != 0) * 1))
  odd <- Matrix::which(found > Matrix::t(found), arr.ind = TRUE)
  if (nrow(odd) > 0) {
    pair <- (names %||% seq_len(nrow(found)))[odd[1, ]]
    abort(
      "The `graph` of `", label, "` is not symmetric: area ", pair[1], " has ", pair[2], " as a ",
      "neighbour, but not the reverse. Make it so, as `spdep::make.sym.nb()` does."
    )
  }
  `dimnames<-`(found, list(names, names))
}

graph_failure <- function(label) paste0("The `graph` of `", label, "` cannot be read")

# A list with the numbers of each area's neighbours, where 0 stands for none.
listed_graph <- function(graph, label) {
  to <- unlist(graph, use.names = FALSE)
  from <- rep(seq_along(graph), lengths(graph))
  if (is.character(to) && !is.null(names(graph))) to <- match(to, names(graph))
  wrong <- from[!to %in% 0:length(graph)]
  if (length(wrong) > 0) {
    abort(graph_failure(label), ": the neighbours of area ", wrong[1], " are not among its areas.")
  }
  names <- names(graph) %||% attr(graph, "region.id")
  Matrix::sparseMatrix(from[to > 0], to[to > 0],
    x = 1, dims = rep(length(graph), 2),
    dimnames = rep(list(if (!is.null(names)) as.character(names)), 2)
  )
}

# Which polygons touch. Those that have the same one of some `labels` are one area.
touching <- function(polygons, label, labels = NULL) {
  check_installed("sf", paste0("for the polygons of `", label, "`"))
  shapes <- sf::st_set_crs(sf::st_geometry(polygons), NA)
  if (!all(sf::st_is(shapes, c("POLYGON", "MULTIPOLYGON")))) {
    abort("`", label, "` needs a `graph`, or polygons. Give an `nb` list or an adjacency matrix.")
  }
  area <- if (is.null(labels)) seq_along(shapes) else factor(labels)
  # The rows of one area at several times repeat its polygon.
  used <- which(!is.na(area) & !duplicated(cbind(area, match(shapes, shapes))))
  met <- with_context(sf::st_intersects(shapes[used]), graph_failure(label))
  number <- as.integer(area)[used]
  Matrix::sparseMatrix(rep(number, lengths(met)), number[unlist(met)],
    x = 1, dims = rep(max(number), 2), dimnames = rep(list(levels(area)), 2)
  )
}

# The names of a graph's areas, as the `values` of the data's variable give them.
area_names <- function(graph, values, label) {
  names <- rownames(graph)
  count <- nrow(graph)
  labels <- levels(read_labels(values, label))
  levels <- if (is.factor(values)) levels(values) else labels
  if (!is.null(names) && mean(label_keys(labels) %in% label_keys(names)) >= 0.5) {
    return(names)
  }
  if (length(levels) == count) {
    return(levels)
  }
  if (all(labels %in% seq_len(count)) || (is.numeric(values) && is.null(names))) {
    return(as.character(seq_len(count)))
  }
  abort(
    "The `graph` of `", label, "` has ", count, " areas, and the data ", length(levels), " levels ",
    "that are not its names. Name its areas, or give a factor with a level for each in its order."
  )
}

graph_matrix <- function(graph, column, label) {
  if (inherits(graph, "listw")) graph <- graph$neighbours
  if (all(is_spatial(graph), !inherits(graph, "sfc"))) graph <- as_table(graph, "graph")
  table <- is.data.frame(graph)
  if (inherits(graph, c("sf", "sfc"))) {
    touching(graph, label, if (table) graph[[column]])
  } else if (is.list(graph) && !table) {
    listed_graph(graph, label)
  } else if (identical(diff(dim(graph)), 0L) && !table) {
    general_sparse(with_context(Matrix::Matrix(graph != 0, sparse = TRUE), graph_failure(label)))
  } else {
    abort(graph_failure(label), ": it must be an `nb` list, a square matrix or polygons.")
  }
}
