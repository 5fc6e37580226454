# The searches of rspde_lme(). Each gives a `fit` with its `concerns`, the `parameters` that were
# estimated, the number of `evaluations`, and a function that gives its `likelihood` as the core has
# it: a `model`, its `theta` at the estimates, and the `transform` from that to the `parameters`.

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
    muffle <- function(w) invokeRestart("muffleWarning")
    fit <- withCallingHandlers(eval(call), fracspde_warning = muffle)
    if (mesh_dim(fit$model$mesh) != model$d) {
      abort("A model from `matern.rational()` is on a line, so `loc` must give one coordinate.")
    }
    likelihood <- function() fit_likelihood(fit)
    c(fit[c("concerns", "parameters", "evaluations")], list(fit = fit, likelihood = likelihood))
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

fit_likelihood <- function(fit) {
  run <- stored_run(fit)
  list(model = run_model(run, fit_problem(fit)), theta = run$theta, transform = run$table$transform)
}

# rspde.fit() gives each coefficient to one parameter. So it fits with those of both matrices `held`
# at their starts, the core frees them from there, and a last fit holds all at their estimates.
shared_search <- function(search, model, fixed, held, m) {
  first <- search(c(fixed, held), m)
  start <- field_values(first$parameters$estimate, model, c(fixed, held))
  likelihood <- with_free_theta(first$likelihood()$model, model, fixed)
  names <- rownames(likelihood$transform)
  values <- c(start[theta_names(model)], nu = log(start[["nu"]]), sigma.e = log(first$fit$sigma.e))
  theta <- solve(likelihood$transform, values[names])
  bounds <- list(lower = theta - 20, upper = theta + 20, noise = which(names == "sigma.e"))
  bounds$lower[names == "nu"] <- log(nu_limits[1])
  bounds$upper[names == "nu"] <- log(nu_limits[2])
  settings <- first$fit$settings$control
  evaluations <- first$evaluations
  repeat {
    found <- rust("fit",
      model = likelihood$model, theta = theta, parameters = bounds, stage = "last",
      maxit = settings$maxit, tolerance = settings$tolerance
    )
    theta <- found$theta
    evaluations <- evaluations + found$evaluations
    field <- likelihood$model$terms[[1]]$definition
    tol <- first$fit$model$tol
    order <- m %||% rust("describe", fields = list(field), theta = theta, tol = tol)[[1]]$order
    if (order <= field$m) break
    likelihood$model$terms[[1]]$definition$m <- order
  }
  likelihood$theta <- theta
  estimate <- drop(likelihood$transform %*% theta)
  all <- as.list(ifelse(startsWith(names, "theta"), estimate, exp(estimate)))
  all <- c(fixed, stats::setNames(all, sub(".", "_", names, fixed = TRUE)))
  inside <- theta > bounds$lower + 1e-6 & theta < bounds$upper - 1e-6
  vcov <- reported_covariance(found$information, likelihood$transform, inside)
  list(
    fit = search(all, field$m)$fit, evaluations = evaluations, likelihood = function() likelihood,
    parameters = list(estimate = estimate, vcov = vcov),
    concerns = c(
      if (!found$converged) "The search did not converge. Raise `optim_controls$maxit`.",
      if (!all(inside)) paste0("The search ended at a bound of ", quoted(names[!inside]), ".")
    )
  )
}

# The core's model `latent` of a field and noise, with one parameter for each element of `theta`
# that is not `fixed`. Their columns are orthogonal over both matrices, so that all steps are
# comparable.
with_free_theta <- function(latent, model, fixed) {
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
  names <- c(free, if (is.null(fixed[["nu"]])) "nu", if (is.null(fixed$sigma_e)) "sigma.e")
  field <- latent$terms[[1]]$definition
  for (role in names(parameter_pairs)) {
    matrix <- paste0("B.", field[[role]]$name)
    field[[role]]$offset <- drop(model$designs[[matrix]] %*% c(1, known_theta(model, fixed)))
    field[[role]]$design <- columns[[matrix]] %*% standard
    field$at[[role]] <- seq_along(free)
  }
  if ("nu" %in% names) field$at$nu <- match("nu", names)
  if ("sigma.e" %in% names) latent$blocks <- noise_blocks(0, length(names))
  latent$terms[[1]]$definition <- field
  transform <- block_diagonal(list(standard, diag(length(names) - length(free))))
  list(model = latent, transform = structure(transform, dimnames = list(names, NULL)))
}

# The covariance of `transform %*% theta`. Only the elements that are `inside` their bounds vary.
reported_covariance <- function(information, transform, inside) {
  slopes <- transform[, inside, drop = FALSE]
  vcov <- slopes %*% inverse_information(information[inside, inside, drop = FALSE]) %*% t(slopes)
  vcov[!inside, ] <- vcov[, !inside] <- NA
  vcov
}

# The covariance of a search's parameters, by central differences of the gradient.
hessian_covariance <- function(found) {
  vcov <- found$parameters$vcov
  inside <- !is.na(diag(vcov))
  if (!any(inside)) {
    return(vcov)
  }
  likelihood <- found$likelihood()
  theta <- likelihood$theta
  gradient <- function(step) {
    rust("likelihood", model = likelihood$model, theta = theta + step, gradient = TRUE)$gradient
  }
  curvature <- matrix(0, length(theta), length(theta))
  for (at in which(inside)) {
    step <- 1e-3 * (seq_along(theta) == at)
    curvature[, at] <- (gradient(-step) - gradient(step)) / 2e-3
  }
  curvature <- (curvature + t(curvature)) / 2
  if (min(eigen(curvature[inside, inside], only.values = TRUE)$values) <= 0) {
    warn("The Hessian is not negative definite, so the standard errors are those without it.")
    return(vcov)
  }
  vcov[] <- reported_covariance(curvature, likelihood$transform, inside)
  vcov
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
