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
  if (anyNA(stamps)) stamps <- named_times(names(grid), known, column)
  times <- stamps[!duplicated(stamps)]
  list(times = times, layers = unname(split(seq_along(stamps), match(stamps, times))))
}

# The times that layers are named by. Numbers far from the `known` ones only count the layers.
named_times <- function(names, known, column) {
  names <- sub("^X(?=[0-9])", "", names, perl = TRUE)
  numbers <- as_number(names)
  ends <- if (is.numeric(known)) range(known) + c(-1, 1) * diff(range(known))
  if (isTRUE(any(numbers >= ends[1] & numbers <= ends[2])) && !anyNA(numbers)) {
    return(numbers)
  }
  if (!any(names %in% as.character(known)) && anyNA(parse_iso(names, "UTC"))) {
    abort(
      "`newdata` does not tell the time. Give it a layer `", column, "`, set `terra::time()`, or ",
      "name each layer by its time."
    )
  }
  names
}

# As grid_sites(), with the cells of each time in turn.
fit_grid_sites <- function(fit, grid, loc) {
  if (is.null(fit$geometry)) abort("A fit without `loc` takes no grid. Give a data frame.")
  read <- function(grid) grid_sites(grid, loc, fit$geometry, fit_space(fit))
  column <- time_column(fit)
  stack <- raster_times(fit, grid)
  if (is.null(stack)) {
    return(with_cube_time(read(grid), grid, column))
  }
  coordinates <- c(fit$geometry$names, names(fit$geometry$implied))
  at_time <- function(at) {
    layers <- grid[[stack$layers[[at]]]]
    lacking <- setdiff(covariate_columns(fit), c(column, coordinates, names(layers)))
    # A single layer is named for its time, and holds the one covariate.
    if (length(stack$layers[[at]]) == 1) names(layers) <- c(lacking, names(layers))[1]
    cells <- read(layers)
    cells$table <- cells$table[intersect(names(cells$table), covariate_columns(fit))]
    cells$table[[column]] <- rep(stack$times[at], nrow(cells$table))
    cells
  }
  each <- lapply(seq_along(stack$times), at_time)
  if (length(unique(lapply(each, function(cells) names(cells$table)))) > 1) {
    abort("The times of `newdata` have different layers. Give each the same ones.")
  }
  lapply(c(table = "table", loc = "loc"), function(name) do.call(rbind, lapply(each, `[[`, name)))
}

# A cube's one further dimension is its time, whatever it is called.
with_cube_time <- function(cells, grid, column) {
  if (inherits(grid, "stars") && !is.null(column) && !column %in% names(cells$table)) {
    further <- setdiff(names(dim(grid)), attr(stars::st_dimensions(grid), "raster")$dimensions)
    if (length(further) == 1) cells$table[[column]] <- cells$table[[further]]
  }
  cells
}

# A raster with each of some `layers` at each of its `times`.
raster_stack <- function(grid, layers, times) {
  result <- terra::rast(grid, nlyrs = length(layers) * length(times))
  result <- terra::setValues(result, matrix(unlist(layers), terra::ncell(grid)))
  names(result) <- paste(rep(names(layers), each = length(times)), times, sep = ".")
  if (!anyNA(terra::time(grid))) terra::time(result) <- rep(times, length(layers))
  result
}
