# New fits from the rows and the settings that a fit keeps.

# The frame that called a method, or that called step().
user_frame <- function() {
  back <- 2
  while (is_selecting(parent.frame(back))) back <- back + 1
  parent.frame(back)
}

# Whether a frame is that of step(), stepAIC() or one of their helpers.
is_selecting <- function(frame) called_from("stats", frame) || called_from("MASS", frame)

# The values of the arguments of a fit, but for its formula and those that are read in its rows. A
# fit without `inputs` has its settings, and the rest is evaluated in `env`.
fit_inputs <- function(fit, env) {
  inputs <- fit[["inputs"]]
  if (is.null(inputs)) {
    inputs <- list(family = fit$family)
    if (is.null(fit[["parts"]])) {
      inputs <- c(inputs, model = list(fit$settings$template), fit$settings[c("sigma.e", "prior")])
    }
    written <- as.list(fit$call)[-1]
    inputs <- inputs[intersect(names(inputs), names(written))]
    others <- setdiff(names(written), c(names(inputs), "formula", row_arguments, "covariates"))
    inputs[others] <- lapply(others, function(name) {
      with_context(eval(written[[name]], env), paste0("This older fit did not keep `", name, "`"))
    })
  }
  if (is_process(fit)) {
    inputs$covariates <- structure(fit$process$surfaces, class = "fracspde_surfaces")
  }
  inputs
}

# The variables that the formulas of a fit keep.
kept_variables <- function(fit) {
  parts <- if (is_joint(fit)) unname(predictors_of(fit$by.response)) else parts_of(fit)
  scopes <- lapply(parts, function(part) environment(part$terms))
  scopes <- Filter(function(scope) isTRUE(attr(scope, "trimmed")), scopes)
  as.list(do.call(c, lapply(scopes, as.list, all.names = TRUE)))
}

# Evaluates a `call` like that of `fit`, with `values` in place of some arguments. The new fit
# shows the call as it was written.
call_with <- function(fit, call, values, env) {
  request <- call
  request[[1]] <- fitter_name(fit)
  request[names(values)] <- values
  restore <- function(new) {
    new$call[[1]] <- call[[1]]
    new$call[names(values)] <- as.list(call)[names(values)]
    new$call <- new$call[!names(new$call) %in% setdiff(names(values), names(call))]
    new
  }
  with_parts(eval(request, env), restore)
}

# The fit with a `change` to its formula, on the same rows. New variables are sought from `env`.
refit_formula <- function(fit, change, env, inputs = fit_inputs(fit, env)) {
  if (is_joint(fit)) abort("Terms of a joint model are tested by `anova()` of two fits. Fit both.")
  # Terms have any dot of the formula written out.
  old <- if (is.list(fit$formula)) fit$formula else stats::formula(stats::terms(fit))
  formula <- updated_formulas(old, change)
  scope <- env
  if (length(kept_variables(fit)) > 0) {
    global <- attr(environment(main_part(fit)$terms), "global")
    scope <- structure(list2env(kept_variables(fit), parent = env), global = global)
  }
  call <- fit$call
  call$formula <- map_formulas(formula, `environment<-`, scope)
  wanted <- setdiff(unlist(lapply(c(formula), all.vars)), unlist(lapply(c(old), all.vars)))
  inputs <- with_later_variables(inputs, wanted, fit, env)
  # The likelihoods will be compared, and an older fit's default may no longer be the default.
  if (fit$format < 9 && fit$approximation == "laplace") inputs$control$approximation <- "laplace"
  if (!is_process(fit)) inputs[c("subset", "na.action")] <- list(fit$number, stats::na.omit)
  new <- suppressMessages(call_with(fit, call, inputs, env), classes = "fracspde_input_message")
  check_same_rows(fit, new)
  new$inputs <- new$inputs[names(new$inputs) %in% names(call)]
  new$inputs$na.action <- fit[["inputs"]]$na.action
  with_parts(new, function(x) replace(x, "na.action", list(fit$na.action)))
}

map_formulas <- function(x, f, ...) if (is.list(x)) lapply(x, map_formulas, f, ...) else f(x, ...)

# Of a delta model, where the `old` and the `new` may each be one formula or a list of two.
updated_formulas <- function(old, new) {
  if (is.null(new)) {
    return(old)
  }
  named <- function(x) is.list(x) & !is.null(names(x))
  if (named(old) && (named(new) || !is.list(new))) {
    change <- function(old, new) if (is.null(new)) old else updated_formulas(old, new)
    return(Map(change, old, for_responses(new, names(old), "formula.", some = TRUE)))
  }
  both <- Map(stats::update.formula, for_parts(old, "formula"), for_parts(new, "formula"))
  if (is.list(old) || is.list(new)) both else both[[1]]
}

# `inputs` with those of the variables `wanted` that the call's data or covariates have gained.
with_later_variables <- function(inputs, wanted, fit, env) {
  name <- if (is_process(fit)) "covariates" else "data"
  wanted <- setdiff(wanted, names(inputs[[name]]))
  if (length(wanted) == 0) {
    return(inputs)
  }
  now <- or_else({
    x <- eval(fit$call[[name]], env)
    if (is_process(fit)) given_surfaces(x, fit$process$crs) else as_table(x, name)
  })
  wanted <- intersect(wanted, names(now))
  rows <- if (!is_process(fit) && length(wanted) > 0) matching_rows(fit, inputs$data, now, wanted)
  for (column in wanted) {
    inputs[[name]][[column]] <- if (is.null(rows)) now[[column]] else take_rows(now[[column]], rows)
  }
  inputs
}

# The row of `now` for each row of the `kept` data, by the columns that have not changed.
matching_rows <- function(fit, kept, now, wanted) {
  text <- function(x) if (is.null(dim(x))) as.character(x) else join_labels(as.data.frame(x))
  common <- intersect(names(kept), names(now))
  tables <- lapply(list(kept, now), function(table) lapply(unclass(table)[common], text))
  same <- unlist(Map(function(old, new) all(old[fit$number] %in% new), tables[[1]], tables[[2]]))
  keys <- lapply(tables, function(table) make.unique(join_labels(table[same], "\r"), "\n"))
  rows <- match(keys[[1]], keys[[2]])
  if (!all(main_part(fit)$variables %in% common[same]) || anyNA(rows[fit$number])) {
    abort(
      "The fit's data have no column ", quoted(wanted), ", and `", deparse1(fit$call$data),
      "` no longer has the fit's rows. Fit again with that column in `data`."
    )
  }
  rows
}

# Refuses a refit that lost rows, or in which a variable came out differently, as random ones do.
check_same_rows <- function(fit, new) {
  check_comparable(list(fit, new))
  # Bases follow the pieces of a pattern's integral, and those follow the formula.
  frames <- lapply(list(fit, new), function(x) {
    if (is_process(x)) observed_rows(x, x$predictors) else stats::model.frame(x)
  })
  for (name in intersect(names(frames[[1]]), names(frames[[2]]))) {
    if (!same_values(frames[[1]][[name]], frames[[2]][[name]])) {
      abort(
        "`", name, "` does not have the values that it had in the fit. Fit again with a variable ",
        "that does not change, such as a column of `data`."
      )
    }
  }
}
