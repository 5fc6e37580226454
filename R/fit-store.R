# What a fit keeps of the session that made it.

# A formula holds the frame that it was written in, and saveRDS() would store all that is there.
# This leaves each formula of a fit with the variables that it uses, and gives the mesh its CRS.
store_fit <- function(fit, data) {
  extras <- unlist(lapply(as.list(fit$call)[c("weights", "offset", "subset")], all.names))
  used <- setdiff(c(all.names(fit$terms), all.names(fit$formula), extras), names(data))
  scope <- trimmed_scope(environment(fit$terms), used)
  environment(fit$terms) <- environment(attr(fit$frame, "terms")) <- scope
  environment(fit$formula) <- scope
  trim <- function(x) {
    if (is_formula(x)) {
      environment(x) <- trimmed_scope(environment(x), setdiff(all.names(x), names(data)))
    } else if (is.call(x) || is_holder(x)) {
      for (at in which(vapply(as.list(x), is.recursive, NA))) x[[at]] <- trim(x[[at]])
    }
    x
  }
  holders <- intersect(c("call", "geometry", "repl.formula", "settings", "run"), names(fit))
  holders <- c(holders, "latent", if (any(has_by(fit$model), has_time(fit$model))) "model")
  fit[holders] <- lapply(fit[holders], trim)
  maker <- if (is_process(fit)) quote(fracspde::rspde.lgcp) else quote(fracspde::rspde.fit)
  if (is.function(fit$call[[1]])) fit$call[[1]] <- maker
  if (!is.null(fit$model)) fit$model <- model_with_system(fit$model, fit_space(fit))
  fit
}

# A list that may have formulas in it: a plain one, one of the package's, or a smooth of mgcv's.
is_holder <- function(x) is.list(x) && any(grepl("^(list$|fracspde_|mgcv.smooth$)", class(x)))

fit_space <- function(fit) site_space(fit$geometry, main_part(fit)$model$mesh, fit$loc)

model_with_system <- function(model, space) {
  model$mesh <- with_system(model$mesh, space)
  if (inherits(model, "fracspde_sum")) {
    model$fields <- lapply(model$fields, model_with_system, space)
  }
  model
}

# The variables `names` that are found between `env` and the global environment or a namespace.
trimmed_scope <- function(env, names) {
  if (is.null(env) || identical(env, topenv(env))) {
    return(env)
  }
  scope <- structure(new.env(parent = topenv(env)), trimmed = TRUE)
  while (!identical(env, parent.env(scope)) && !identical(env, emptyenv())) {
    for (name in setdiff(intersect(names, names(env)), names(scope))) {
      # An argument that was left out has no value to keep.
      or_else(assign(name, get(name, env), scope))
    }
    env <- parent.env(env)
  }
  scope
}

# update() may add variables to a stored formula; they are those of its caller.
reopen_scope <- function(formula, env) {
  scope <- environment(formula)
  if (isTRUE(attr(scope, "trimmed"))) {
    environment(formula) <- list2env(as.list(scope, all.names = TRUE), parent = env)
  }
  formula
}
