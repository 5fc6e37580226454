# What a fit keeps of the session that made it.

# These are evaluated among the columns of the data.
row_arguments <- c("weights", "offset", "subset")

# A formula holds the frame that it was written in, whose variables may change, and all of which
# saveRDS() would store. This leaves each formula of a fit with a copy of the variables that it
# uses, and gives the mesh its CRS.
store_fit <- function(fit, data) {
  extras <- unlist(lapply(as.list(fit$call)[row_arguments], all.names))
  used <- setdiff(c(all.names(fit$terms), all.names(fit$formula), extras), names(data))
  scope <- trimmed_scope(environment(fit$terms), used)
  environment(fit$terms) <- environment(attr(fit$frame, "terms")) <- scope
  environment(fit$formula) <- scope
  if (is.function(fit$call[[1]])) fit$call[[1]] <- fitter_name(fit)
  holders <- intersect(
    c("call", "family", "modifiers", "geometry", "repl.formula", "settings", "run"), names(fit)
  )
  holders <- c(holders, "latent", if (any(has_by(fit$model), has_time(fit$model))) "model")
  fit[holders] <- lapply(fit[holders], trim_formulas, names(data))
  if (is_process(fit)) fit$process$surfaces <- trim_formulas(fit$process$surfaces, NULL)
  if (!is.null(fit$model)) fit$model <- model_with_system(fit$model, fit_space(fit))
  fit
}

fitter_name <- function(fit) {
  if (is_process(fit)) quote(fracspde::rspde.lgcp) else quote(fracspde::rspde.fit)
}

# The values of the arguments that were given to the fitting function with this `frame`. A saved
# terra object is a dead pointer, so it is kept as sf, and a pattern keeps `covariates` as surfaces.
stored_inputs <- function(frame, columns) {
  names <- setdiff(names(frame$call)[-1], c("formula", row_arguments, "covariates"))
  plain <- function(x, name) {
    # A data.table is changed in place.
    if (identical(class(x)[1], "data.table")) as.data.frame(x) else as_sf(x, name)
  }
  trim_formulas(Map(plain, mget(names, frame), names), columns)
}

trim_formulas <- function(x, columns) {
  if (inherits(x, "family")) {
    if (!is.null(x[["zero"]])) x$zero <- trim_formulas(x$zero, columns)
  } else if (is_formula(x)) {
    environment(x) <- trimmed_scope(environment(x), setdiff(all.names(x), columns))
  } else if (typeof(x) == "closure" && !isNamespace(environment(x))) {
    # A function may reach its variables by other means than their names, so it keeps its frame.
    used <- trimmed_scope(environment(x), setdiff(all.names(body(x)), names(formals(x))))
    if (isTRUE(attr(used, "trimmed"))) {
      environment(x) <- list2env(as.list(used), parent = environment(x))
    }
  } else if (is.call(x) || is_holder(x)) {
    for (at in which(vapply(as.list(x), is.recursive, NA))) {
      x[[at]] <- trim_formulas(x[[at]], columns)
    }
  }
  x
}

# Whether `x` is a list that may hold formulas: a plain one, the package's, or a smooth of mgcv's.
is_holder <- function(x) is.list(x) && any(grepl("^(list$|fracspde_|mgcv.smooth$)", class(x)))

fit_space <- function(fit) site_space(fit$geometry, main_part(fit)$model$mesh, fit$loc)

model_with_system <- function(model, space) {
  model$mesh <- with_system(model$mesh, space)
  if (inherits(model, "fracspde_sum")) {
    model$fields <- lapply(model$fields, model_with_system, space)
  }
  model
}

# A copy of the variables `names` that are found from `env` up to the workspace, or to a namespace.
# Its attribute `global` names those of the workspace.
trimmed_scope <- function(env, names) {
  if (is.null(env)) {
    return(NULL)
  }
  top <- topenv(env)
  scope <- structure(new.env(parent = top), trimmed = TRUE)
  local <- !identical(env, top)
  while (!identical(env, top) && !identical(env, emptyenv())) {
    for (name in setdiff(intersect(names, names(env)), names(scope))) {
      # An argument that was left out has no value to keep.
      or_else(assign(name, get(name, env), scope))
    }
    attr(scope, "global") <- c(attr(scope, "global"), intersect(names, attr(env, "global")))
    env <- parent.env(env)
  }
  global <- if (identical(top, globalenv())) setdiff(intersect(names, names(top)), names(scope))
  # An S4 object, such as terra's, may hold a pointer that does not survive saving.
  global <- Filter(function(name) !isS4(top[[name]]), as.character(global))
  list2env(mget(global, top), scope)
  attr(scope, "global") <- union(attr(scope, "global"), global)
  if (local || length(global) > 0) scope else top
}

# A stored scope with the workspace's variables as they are now, inside `env`.
current_scope <- function(scope, env = parent.env(scope)) {
  if (!isTRUE(attr(scope, "trimmed"))) {
    return(scope)
  }
  values <- as.list(scope, all.names = TRUE)
  global <- as.character(intersect(attr(scope, "global"), names(globalenv())))
  values[global] <- mget(global, globalenv())
  structure(list2env(values, parent = env), global = global)
}

# A new fit may add variables to a stored formula; they are those of its caller `env`.
reopen_scope <- function(formula, env) {
  `environment<-`(formula, current_scope(environment(formula), env))
}
