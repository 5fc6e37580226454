# Formulas for parameters that vary in space.

# The model, with what its formulas and barriers need of a fit's `sites`.
# It can then be laid out on any mesh.
bind_covariates <- function(model, sites) {
  space <- site_space(sites$geometry, space_mesh(model), sites$loc)
  bind <- function(field) {
    barrier <- field$given$barrier
    if (is.null(model$mesh) && is.numeric(barrier) && !is.matrix(barrier)) {
      abort("`barrier` holds triangle numbers, which need a `mesh`. Give one, or give polygons.")
    }
    if (space_dim(space) == 2 && (is.list(barrier) || is.matrix(barrier) || is_spatial(barrier))) {
      # Rings without names are in the coordinates of every mesh of this fit.
      field$given$barrier <- lapply(as_polygons(barrier, "barrier", space), lapply, unname)
    }
    field$given <- bind_sites(field$given, sites)
    field
  }
  sum_of(lapply(fields_of(model), bind))
}

bind_sites <- function(given, sites) {
  formulas <- Filter(is_formula, given)
  if (length(formulas) == 0) {
    return(given)
  }
  wanted <- setdiff(unlist(lapply(formulas, all.vars)), colnames(sites$loc))
  columns <- as.data.frame(sites$data, optional = TRUE)[intersect(wanted, names(sites$data))]
  columns <- Reduce(read_columns, formulas, columns)
  given$covariates <- new_covariates_set(given$covariates$tables, list(
    loc = sites$loc, rows = sites$rows, values = columns[sites$rows, , drop = FALSE],
    geometry = sites$geometry
  ))
  given
}

# The offset and the design of a parameter's logarithm, at the nodes. Both are NULL while the
# formula waits for the data of a fit.
formula_at_nodes <- function(formula, name, mesh, covariates) {
  variables <- formula_variables(formula, name, mesh, covariates)
  if (is.null(variables)) {
    return(list(NULL, NULL))
  }
  with_context(context = paste0("The formula for `", name, "` failed on the nodes of the mesh"), {
    # Bases such as poly() are set up on the sites, so that they mean the same on every mesh.
    first <- variable_frame(
      formula, variables$sites %||% variables$nodes,
      list(na.action = stats::na.pass, drop.unused.levels = TRUE)
    )
    terms <- attr(first, "terms")
    frame <- variable_frame(
      terms, variables$nodes,
      list(na.action = stats::na.pass, xlev = stats::.getXlevels(terms, first))
    )
    if (nrow(frame) != mesh_size(mesh)) {
      abort(
        "The formula for `", name, "` gives ", nrow(frame), " values for ", mesh_size(mesh),
        " nodes. Write it in the plain names of columns of `data` or `covariates`."
      )
    }
    list(frame_offset(frame) %||% 0, stats::model.matrix(terms, frame))
  })
}

# A formula's variables at the `nodes` and, if all are known there, at the `sites`. A name is sought
# among the covariates, in the fit's data, among the coordinates, and last where it was written.
formula_variables <- function(formula, name, mesh, covariates) {
  sites <- covariates$sites
  nodes <- hold_in_margin(mesh_nodes(mesh), mesh, sites$loc)
  found <- list(nodes = coordinate_table(nodes, mesh, sites$loc))
  tables <- covariates$tables
  if (!is.null(sites)) {
    found$sites <- coordinate_table(sites$loc, mesh, sites$loc)
    tables <- c(tables, list(sites))
  }
  left <- all.vars(formula)
  for (table in tables) {
    wanted <- setdiff(intersect(left, names(table$values)), coordinate_columns(table, mesh, sites))
    if (length(wanted) == 0) next
    table$values[wanted] <- read_columns(table$values[wanted], formula, "covariates")
    carried <- table_at_nodes(table, wanted, as_factors(formula), mesh, sites)
    if (is.null(carried)) {
      return(NULL)
    }
    found <- found[intersect(names(found), names(carried))]
    for (where in names(found)) found[[where]][wanted] <- carried[[where]]
    left <- setdiff(left, wanted)
  }
  with_outer_variables(found, setdiff(left, names(found$nodes)), formula, name, !is.null(sites))
}

# Checks the variables `found`, after looking up those `left` in the formula's environment.
with_outer_variables <- function(found, left, formula, name, in_fit) {
  values <- lapply(left, get0, envir = environment(formula))
  sizes <- vapply(values, function(x) if (is.function(x)) 0 else NROW(x), 0)
  absent <- left[vapply(values, is.null, NA)]
  if (in_fit && length(absent) > 0) {
    abort(
      "The formula for `", name, "` uses `", absent[1], "`, which is neither a coordinate nor a ",
      "column of `covariates` or `data`."
    )
  }
  if (nrow(found$nodes) %in% sizes) found$sites <- NULL
  if (in_fit || all(sizes %in% c(1, nrow(found$nodes)))) found
}

# Clamps the nodes in the margin of a default mesh to the box round the sites, so that a trend in
# the coordinates is not extrapolated there.
hold_in_margin <- function(nodes, mesh, loc) {
  if (is.null(loc) || !isTRUE(is.finite(mesh$margin))) {
    return(nodes)
  }
  if (mesh$manifold == "S2") {
    transfer <- transfer_between(loc, nodes, mesh)
    far <- transfer$beyond > 0
    nodes[far, ] <- loc[transfer$nearest[far], ]
    return(nodes)
  }
  t(pmin(pmax(t(nodes), apply(loc, 2, min)), apply(loc, 2, max)))
}

# The coordinates under their plain names, and under those of the fit's `loc`.
coordinate_table <- function(points, mesh, loc) {
  columns <- stats::setNames(as.data.frame(points), c("x", "y", "z")[seq_len(ncol(points))])
  if (mesh$manifold == "S2") columns[c("lon", "lat")] <- as.data.frame(sphere_to_degrees(points))
  if (!is.null(colnames(loc))) columns[colnames(loc)] <- as.data.frame(points)
  columns
}

# The variables that a formula turns into factors.
as_factors <- function(formula) {
  if (!is.call(formula)) {
    return(character())
  }
  if (deparse1(formula[[1]]) %in% c("factor", "as.factor", "ordered")) {
    return(all.vars(formula))
  }
  unlist(lapply(as.list(formula)[-1], as_factors))
}

# A warning for each variable in the formula of a parameter that depends on all rows. It is computed
# from the nodes of the `fitted` model, and so is not what it would be in the data.
pooled_parameters <- function(template, fitted) {
  of_formula <- function(formula, name, covariates, mesh) {
    computed <- length(computed_variables(formula)) > 0
    tables <- if (computed) formula_variables(formula, name, mesh, covariates)
    frame <- if (!is.null(tables$sites)) variable_frame(formula, tables$sites)
    pooled <- function(variable, values) {
      depends_on_rows(variable, tables$sites, tables$nodes, environment(formula), values)
    }
    found <- unlist(Map(pooled, as.list(attr(attr(frame, "terms"), "predvars"))[-1], frame))
    sprintf(
      "`%s` in `%s` depends on all the rows, and is computed from the nodes of the mesh. %s",
      names(frame)[found], name, "Compute it as a column before fitting."
    )
  }
  of_field <- function(field, fitted) {
    formulas <- Filter(is_formula, field$given[unlist(parameter_pairs)])
    Map(of_formula, formulas, names(formulas), list(field$given$covariates), list(fitted$mesh))
  }
  unlist(Map(of_field, fields_of(template), fields_of(fitted)))
}
