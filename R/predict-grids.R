# Predictions and draws on a grid.

# A grid as the `newdata` and `loc` of a fit, and whether each cell is `blank`.
grid_targets <- function(fit, grid, loc = NULL) {
  cells <- fit_grid_sites(fit, grid, loc)
  places <- cells$loc
  for (part in Filter(Negate(can_widen), parts_of(fit))) {
    places <- mask_outside(part, cells$table, places)
  }
  list(newdata = cells$table, loc = settled_places(places), blank = cells$blank)
}

# A grid is a rectangle and a mesh need not be, so cells beyond it get NA.
mask_outside <- function(fit, table, loc) {
  mesh <- space_mesh(fit$model)
  # The caller reads these rows again, and reports on them then.
  rows <- suppressWarnings(suppressMessages(target_rows(fit, table, settled_places(loc), NA)))
  known <- which(rows$complete)
  points <- rows$loc[known, , drop = FALSE]
  outside <- if (length(known) > 0) known[!within_meshes(fit$model, points)]
  if (length(outside) %in% c(0, length(known))) {
    return(loc)
  }
  account <- outside_account(mesh, points, outside, "newdata")
  warn(account, "Those cells get NA.")
  rows$loc[outside, ] <- NA
  rows$loc
}

# Calls predict() or simulate() with `arguments`, whose `newdata` is a grid, and returns a grid.
on_grid <- function(verb, arguments) {
  grid <- arguments$newdata
  arguments[c("newdata", "loc")] <- grid_targets(arguments$object, grid, arguments$loc)[1:2]
  found <- do.call(verb, arguments[c("object", setdiff(names(arguments), "object"))])
  if (!is.data.frame(found)) {
    if (!is.list(found)) found <- list(fit = found)
    fit <- if (is.matrix(found$fit)) asplit(found$fit, 2) else found["fit"]
    se <- found[names(found) == "se.fit"]
    if (is.matrix(se$se.fit)) {
      more <- c(list(se = se$se.fit), found[names(found) %in% c("lwr", "upr")])
      se <- do.call(c, lapply(more, asplit, 2))
    }
    found <- c(fit, se)
  }
  layers_like(arguments$object, grid, lapply(found, as.vector))
}

# The kind of `grid` that a fit was asked about, with these `layers`.
layers_like <- function(fit, grid, layers) {
  times <- raster_times(fit, grid)$times
  if (is.null(times)) grid_like(grid, layers) else raster_stack(grid, layers, times)
}
