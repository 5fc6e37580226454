#' Fit again with changes
#'
#' As for [lm()], `update()` evaluates the fit's call again with some arguments changed, so the
#' names in that call have the values that they hold now. A message names any that have changed
#' since the fit. One that no longer exists, as after [readRDS()] or [lapply()], has the value that
#' the fit keeps in `inputs`.
#'
#' [drop1()][drop1.fracspde_fit], `add1()`, `step()`, [rspde.cv()], `confint()` and [rspde.mcmc()]
#' always use the rows and the settings that the fit keeps.
#'
#' @param object A fit from [rspde.fit()] or [rspde.lgcp()].
#' @param formula. Changes to the formula, as for [update.formula()]. For
#'   [a delta model][rspde.delta], it may be a list of two.
#' @param ... New arguments. `model = NULL` fits no field; any other `NULL` restores the default.
#' @param evaluate `FALSE` for the new call instead of the new fit.
#' @return A fit, or a call.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' AIC(fit, update(fit, . ~ . + year), update(fit, model = NULL))
#' @export
update.fracspde_fit <- function(object, formula., ..., evaluate = TRUE) {
  env <- parent.frame()
  # visreg would fit again, without the coordinates, only to turn text into factors.
  if (called_from("visreg", env)) {
    return(object)
  }
  evaluate <- check_flag(evaluate, "evaluate")
  change <- if (!missing(formula.)) formula.
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (is_selecting(env) && length(changes) == 0) {
    user <- user_frame()
    refit <- function() refit_formula(object, change, user)
    return(if (evaluate) refit() else as.call(list(refit)))
  }
  call <- updated_call(object, change, changes, env)
  if (!evaluate) {
    return(call)
  }
  new <- call_with(object, call, present_inputs(object, call, changes, env), env)
  if (!is.null(change) || length(changes) > 0) mention_changes(object, new, change, changes)
  new
}

# The values of the arguments that no change names: as they are now, or else as the fit kept them.
present_inputs <- function(fit, call, changes, env) {
  kept <- if (!is.null(fit[["inputs"]])) fit_inputs(fit, env)
  kept <- kept[setdiff(intersect(names(kept), names(call)), names(changes))]
  value <- function(x, name) {
    now <- or_else(eval(call[[name]], env), x)
    # Once the user's `data` or `df` is gone, the name finds a function of R's.
    if (is.function(now) && !name %in% c("family", "na.action")) x else now
  }
  Map(value, kept, names(kept))
}

# Whether the formula that is written in a call can still be evaluated, with the variables `kept`.
finds_formula <- function(written, kept, env) {
  now <- if (!is.list(written) && !is_formula(written)) or_else(eval(written, env))
  (is_formula(now) || is.list(now)) && all(vapply(kept, exists, NA, env))
}

updated_call <- function(fit, change, changes, env) {
  call <- fit$call
  if (!all(nzchar(names(changes) %||% character(length(changes))))) {
    abort("`update()` takes the formula, and then arguments by name.")
  }
  removed <- setdiff(names(Filter(is.null, changes)), "model")
  call[names(changes)] <- changes
  call <- call[!names(call) %in% removed]
  kept <- names(kept_variables(fit))
  if (is.null(change) && finds_formula(call$formula, kept, env)) {
    return(call)
  }
  named <- as.character(intersect(written_variables(change, changes), kept))
  named <- mget(named, env, ifnotfound = list(NULL), inherits = TRUE)
  named <- Filter(function(x) !is.null(x) && !is.function(x), named)
  # The variables that the changes name come from the caller's frame.
  renew <- function(formula) {
    `environment<-`(formula, list2env(named, parent = current_scope(environment(formula), env)))
  }
  formula <- with_context(updated_formulas(stats::formula(fit), change), "`formula.` failed")
  call$formula <- if (length(named) > 0) map_formulas(formula, renew) else formula
  call
}

written_variables <- function(change, changes) {
  if (is.character(change)) change <- stats::as.formula(change)
  unlist(lapply(c(change, changes[row_arguments]), all.vars))
}

# Says which inputs and variables of a fit differ in a `new` one, though no change named them.
mention_changes <- function(fit, new, change, changes) {
  values <- lapply(list(fit, new), function(x) {
    c(x[["inputs"]], kept_variables(x), if (is.null(change)) list(formula = deparse1(formula(x))))
  })
  differs <- function(name) {
    both <- lapply(values, `[[`, name)
    if (is.data.frame(both[[1]]) && is.data.frame(both[[2]])) {
      both <- lapply(both, function(x) unclass(x)[intersect(names(both[[1]]), names(both[[2]]))])
    }
    !identical(both[[1]], both[[2]]) &&
      !isTRUE(or_else(all.equal(both[[1]], both[[2]], check.environment = FALSE)))
  }
  used <- unlist(lapply(c(unlist(c(fit$formula)), as.list(fit$call)[row_arguments]), all.vars))
  names <- Reduce(intersect, lapply(values, names), c(names(fit[["inputs"]]), used, "formula"))
  changed <- Filter(differs, setdiff(names, c(names(changes), written_variables(change, changes))))
  if (length(changed) > 0) {
    inform(
      "`update()` evaluates the call again, and ", quoted(changed), " changed after the fit. The ",
      "new fit uses the present value. The earlier arguments are in the first fit's `inputs`."
    )
  }
}
