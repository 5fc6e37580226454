# Grids that have times: `stars` cubes, and rasters with a layer or more for each time.

# The column that the time of a fit is made from, if there is just one.
time_column <- function(fit) {
  names <- unique(unlist(lapply(fit$latent, function(term) names(term$columns))))
  if (length(names) == 1) names
}

# The columns that a fit's covariates are made from.
covariate_columns <- function(fit) {
  sources <- c(parts_of(fit), lapply(fit$latent, `[[`, "source"))
  unique(unlist(lapply(sources, function(source) names(source$predictors))))
}

# For a raster whose layers are the times of a fit: the `times`, and the numbers of the `layers` of
# each. They are its time stamps, or else its names.
raster_times <- function(fit, grid) {
  column <- time_column(fit)
  if (!inherits(grid, "SpatRaster") || is.null(column) || column %in% names(grid)) {
    return(NULL)
  }
  stamps <- terra::time(grid)
  known <- timed_term(fit$latent)$columns[[column]]
  if (anyNA(stamps)) stamps <- named_times(names(grid), known)
  if (is.null(stamps) || only_counts(stamps, seq_along(stamps), known)) {
    abort(
      "`newdata` does not tell the time. Give it a layer `", column, "`, set `terra::time()` to ",
      "times such as ", format(known[1]), ", or name each layer by its time."
    )
  }
  times <- stamps[!duplicated(stamps)]
  list(times = times, layers = unname(split(seq_along(stamps), match(stamps, times))))
}

# Whether any of some `times` is among the `known` ones, or a number within their span of them.
near_times <- function(times, known) {
  numbers <- if (is_time(known)) NA else as_number(unique(known))
  ends <- range(numbers) + c(-1, 1) * diff(range(numbers))
  any(label_keys(times) %in% label_keys(unique(known))) ||
    isTRUE(any(as_number(times) >= ends[1] & as_number(times) <= ends[2]))
}

# Whether `times` are just the `index` of each band, from 0 or from 1, and no `known` time is near.
only_counts <- function(times, index, known) {
  shift <- if (is.numeric(times) && length(times) == length(index)) unique(index - as.vector(times))
  length(shift) == 1 && shift %in% 0:1 && !near_times(times, known)
}

# The times that layers are named by, or NULL.
named_times <- function(names, known) {
  if (!any(names %in% as.character(known))) names <- sub("^X(?=[0-9])", "", names, perl = TRUE)
  if (near_times(names, known)) {
    return(if (is.numeric(known) && !anyNA(as_number(names))) as_number(names) else names)
  }
  if (!anyNA(parse_dates(names)$times)) names
}

# As grid_sites(), with the cells of each time in turn.
fit_grid_sites <- function(fit, grid, loc) {
  if (is.null(fit$geometry)) abort("A fit without `loc` takes no grid. Give a data frame.")
  read <- function(grid) grid_sites(grid, loc, fit$geometry, fit_space(fit))
  column <- time_column(fit)
  stack <- raster_times(fit, grid)
  if (is.null(stack)) {
    return(with_cube_time(read(grid), grid, fit))
  }
  coordinates <- c(fit$geometry$names, names(fit$geometry$implied))
  wanted <- setdiff(covariate_columns(fit), c(column, coordinates))
  labels <- stack_names(names(grid), stack$layers, wanted)
  at_time <- function(at) {
    layers <- stack$layers[[at]][!duplicated(labels[stack$layers[[at]]])]
    cells <- read(stats::setNames(grid[[layers]], labels[layers]))
    cells$table[[column]] <- rep(stack$times[at], nrow(cells$table))
    cells
  }
  each <- lapply(seq_along(stack$times), at_time)
  tables <- lapply(each, `[[`, "table")
  shared <- Reduce(intersect, lapply(tables, names))
  if (any(setdiff(wanted, shared) %in% labels)) {
    abort("The times of `newdata` have different layers. Give each the same ones.")
  }
  list(
    table = do.call(rbind, lapply(tables, `[`, shared)),
    loc = do.call(rbind, lapply(each, `[[`, "loc")), blank = unlist(lapply(each, `[[`, "blank"))
  )
}

# The `names` of the `layers` of each time. A time's only layer holds the only covariate `wanted`.
stack_names <- function(names, layers, wanted) {
  mention_namesakes(Find(anyDuplicated, lapply(layers, function(at) names[at])), "newdata")
  lone <- if (length(wanted) == 1) unlist(layers[lengths(layers) == 1])
  renamed <- lone[names[lone] != wanted]
  if (length(renamed) > 0) {
    inform(
      "`newdata` has one layer for each time, so ", quoted(unique(names[renamed])),
      " will serve as the covariate `", wanted, "`. If that is meant, give the layers that name ",
      "and set `terra::time()`."
    )
  }
  replace(names, renamed, wanted)
}

# A cube's one further dimension is its time, whatever it is called.
with_cube_time <- function(cells, grid, fit) {
  column <- time_column(fit)
  if (!inherits(grid, "stars") || is.null(column)) {
    return(cells)
  }
  dimensions <- stars::st_dimensions(grid)
  further <- setdiff(names(dimensions), attr(dimensions, "raster")$dimensions)
  if (column %in% names(cells$table)) further <- intersect(further, column)
  if (length(further) != 1) {
    return(cells)
  }
  bands <- unique(cells$table[[further]])
  index <- dimensions[[further]]$from:dimensions[[further]]$to
  times <- band_times(bands, index, further, column, timed_term(fit$latent)$columns[[column]])
  cells$table[[column]] <- times[match(cells$table[[further]], bands)]
  cells
}

# The times of the `bands` of the dimension `name`, for a `column` that had the `known` ones.
band_times <- function(bands, index, name, column, known) {
  named <- name %in% c(column, "time") || is_time(bands)
  times <- if (is_text(bands)) named_times(as.character(bands), known) else bands
  # Labels that the fit never had are still times if the cube says so, or if they are numbers.
  if (named || !anyNA(as_number(bands))) times <- times %||% bands
  shown <- paste0("The dimension `", name, "` of `newdata` (", toString(bands, width = 40), ")")
  if (is.null(times) || only_counts(times, index, known)) {
    abort(
      shown, " does not tell the time: `", column, "` has values such as ", format(known[1]),
      ". Give the times with `stars::st_set_dimensions(newdata, \"", name, "\", values = )`."
    )
  }
  if (!named) inform(shown, " is taken for the time `", column, "`. If that is meant, name it so.")
  times
}

# A raster with each of some `layers` at each of its `times`.
raster_stack <- function(grid, layers, times) {
  result <- terra::rast(grid, nlyrs = length(layers) * length(times))
  result <- terra::setValues(result, matrix(unlist(layers), terra::ncell(grid)))
  names(result) <- paste(rep(names(layers), each = length(times)), times, sep = ".")
  if (!anyNA(terra::time(grid))) terra::time(result) <- rep(times, length(layers))
  result
}
