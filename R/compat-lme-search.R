# The searches of rspde_lme(). Each gives a `fit` with its `concerns`, the `parameters` that were
# estimated, the number of `evaluations`, and the last `run` with its `problem`.

# A function of the `fixed` values and the order `m` that makes such a search.
field_search <- function(rows, model, start, control) {
  if (!is_line(model)) {
    mesh <- domain_mesh(model$domain, "`rspde_lme()`")
    check_mesh_matrices(model)
  }
  search <- function(fixed, m) {
    form <- if (!is_line(model)) list(mesh, m = m, method = model$field$method)
    template <- do.call(rspde.matern, c(form, field_arguments(model, fixed)))
    template$start <- search_start(model, start[setdiff(names(start), names(fixed))], fixed)
    call <- quote(rspde.fit(
      rows$formula, rows$data, rows$loc, template,
      sigma.e = fixed$sigma_e, repl = ".replicate", subset = .use, subgrid = is_line(model),
      control = control
    ))
    # Only the concerns of the last fit reach the user.
    fit <- suppressWarnings(eval(call), classes = "fracspde_warning")
    if (mesh_dim(fit$model$mesh) != model$d) {
      abort("A model from `matern.rational()` is on a line, so `loc` must give one coordinate.")
    }
    found <- fit[c("concerns", "parameters", "evaluations")]
    c(found, list(fit = fit, run = stored_run(fit), problem = fit_problem(fit)))
  }
  function(fixed, m) {
    shared <- shared_theta(model, fixed)
    if (length(shared) == 0) {
      return(search(fixed, m))
    }
    held <- lapply(stats::setNames(nm = shared), function(name) start[[name]] %||% 0)
    shared_search(search, model, fixed, held, m)
  }
}

# rspde.fit() gives each coefficient to one parameter. So it fits with those of both matrices `held`
# at their starts, a further run frees them, and a last fit holds all at their estimates.
shared_search <- function(search, model, fixed, held, m) {
  first <- search(c(fixed, held), m)
  start <- field_values(first$parameters$estimate, model, c(fixed, held))
  run <- with_free_theta(first$run, model, fixed, start)
  run[c("final", "steps")] <- list(FALSE, first$evaluations)
  run <- final_run(run, first$problem, first$fit$settings, function(run) NULL)
  parameters <- parameter_estimates(run, first$fit$latent)
  names <- names(parameters$estimate)
  values <- as.list(from_link(parameters$estimate, parameters$kind))
  values <- c(fixed, stats::setNames(values, sub(".", "_", names, fixed = TRUE)))
  bound <- names[!is.na(parameters$bound)]
  list(
    fit = search(values, run$orders)$fit, run = run, problem = first$problem,
    parameters = parameters, evaluations = run$steps, concerns = c(
      if (!run$converged) "The search did not converge. Raise `optim_controls$maxit`.",
      if (length(bound) > 0) paste0("The search ended at a bound of ", quoted(bound), ".")
    )
  )
}

# A `run` whose coefficients are the elements of the model's `theta` that are not `fixed`, at their
# `values`. Their columns are orthogonal over both matrices, so that all steps are comparable.
with_free_theta <- function(run, model, fixed, values) {
  free <- setdiff(theta_names(model), names(fixed))
  columns <- lapply(model$designs, `[`, TRUE, c(FALSE, theta_names(model) %in% free), drop = FALSE)
  decomposition <- qr(do.call(rbind, columns))
  if (decomposition$rank < length(free)) {
    abort(
      "The columns of `", free[decomposition$pivot[length(free)]], "` are a combination of the ",
      "others in the model's matrices. Drop them, or fix it in `model_options`."
    )
  }
  standard <- backsolve(qr.R(decomposition), diag(sqrt(model$sizeC), length(free)))
  theta <- solve(standard, values[free])
  block <- c(parameter_block(free, "coefficient", theta, theta - 20, theta + 20), list(term = 1))
  table <- run$table
  kept <- which(table$kind %in% c("nu", "sigma.e"))
  for (name in c("name", "kind", "term", "start", "lower", "upper", "vanishes")) {
    table[[name]] <- c(rep_len(block[[name]], length(free)), table[[name]][kept])
  }
  table$places <- lapply(table$places, lapply, function(at) length(free) + match(at, kept))
  for (role in names(parameter_pairs)) {
    matrix <- paste0("B.", table$model$terms[[role]]$name)
    offset <- drop(model$designs[[matrix]] %*% c(1, known_theta(model, fixed)))
    table$model$terms[[role]][c("offset", "design", "free")] <-
      list(offset, columns[[matrix]] %*% standard, TRUE)
    table$places[[1]][[role]] <- seq_along(free)
  }
  table$transform <- block_diagonal(list(standard, diag(length(kept))))
  table["direction"] <- list(NULL)
  replace(run, c("table", "theta"), list(table, c(theta, run$theta[kept])))
}

# The covariance of a search's parameters, by central differences of the gradient.
hessian_covariance <- function(found) {
  run <- found$run
  model <- run_model(run, found$problem)
  gradient <- function(at, step) {
    theta <- replace(run$theta, at, run$theta[at] + step)
    rust("likelihood", model = model, theta = theta, gradient = TRUE)$gradient
  }
  inside <- which(is.na(bound_reached(run)))
  for (at in inside) run$information[, at] <- (gradient(at, -1e-3) - gradient(at, 1e-3)) / 2e-3
  run$information <- (run$information + t(run$information)) / 2
  if (length(inside) > 0 && min(eigen(run$information[inside, inside])$values) <= 0) {
    warn("The Hessian is not negative definite, so the standard errors are those without it.")
    return(found$parameters$vcov)
  }
  parameter_estimates(run, found$fit$latent)$vcov
}

# A fit assembles the matrices of the mesh, so any that came with the model must be those.
check_mesh_matrices <- function(model) {
  domain <- model$domain
  if (is.null(domain$mass)) {
    return(invisible())
  }
  fem <- domain_matrices(domain[c("mesh", "H")])
  differ <- function(name) max(abs(fem[[name]] - domain[[name]])) > 1e-8 * max(abs(fem[[name]]))
  if (differ("mass") || differ("G")) {
    refuse("fits of a model whose matrices are not those of its mesh", "Use `rSPDE.loglike()`.")
  }
}
