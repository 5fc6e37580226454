# A field's parameters and priors as INLA sees them. `theta` has the coefficients of the amplitude,
# of the scale and of `H`, and then the logit of an estimated `nu` over its bound.

# The names of the amplitude and the scale in each of rSPDE's inla_names.
inla_names <- list(
  spde = c("tau", "kappa"), matern = c("std.dev", "range"), matern2 = c("var", "r")
)

check_inla_field <- function(model) {
  model <- up_to_date(model, "model")
  refuse_direction(model, "precision for INLA")
  given <- model$given
  lacking <- names(without_null(given[c("by", "time", "share", "loadings", "responses")]))
  if (length(lacking) > 0) {
    abort(
      "A field with `", lacking[1],
      "` cannot go into INLA. Use the weights, `replicate` or `group` ",
      "of `f()` in its place."
    )
  }
  if (given$boundary == "dirichlet" || model$method %in% c("operator", "quadrature")) {
    abort("INLA needs `boundary = \"neumann\"`, and `method = \"covariance\"` or `\"markov\"`.")
  }
  model
}

# The `amplitude` and the `scale` for the core, each with the positions `at` of its coefficients.
# `labels` names those that are the logarithm of one constant parameter.
own_parameters <- function(model) {
  layout <- list(labels = character())
  for (role in c("amplitude", "scale")) {
    terms <- model$terms[[role]]
    design <- if (terms$free) terms$design %||% matrix(1, mesh_size(model$mesh))
    at <- length(layout$labels) + seq_len(ncol(design) %||% 0)
    layout[[role]] <- list(name = terms$name, offset = terms$offset, design = design, at = at)
    layout$labels[at] <- if (is.null(terms$design)) sub("sigma", "std.dev", terms$name) else NA
  }
  layout
}

# The same from rSPDE's matrices, in which both have all coefficients.
matrix_parameters <- function(given, nodes) {
  kind <- given$parameterization %||% "spde"
  names <- if (kind == "spde") c("B.tau", "B.kappa") else c("B.sigma", "B.range")
  unused <- setdiff(grep("^B[.]", names(given), value = TRUE), names)
  if (length(unused) > 0) {
    abort("`", unused[1], "` has no part in `parameterization = \"", kind, "\"`. Change either.")
  }
  plain <- list(t(c(0, 1, 0)), t(c(0, 0, 1)))
  B <- Map(function(x, otherwise) unname(rbind(x %||% otherwise)), given[names], plain)
  if (ncol(B[[1]]) != ncol(B[[2]]) || !all(vapply(B, nrow, 0) %in% c(1, nodes))) {
    abort(
      quoted(names), " need as many columns, and one row or one for each of the ", nodes, " nodes."
    )
  }
  part <- function(B, name, factor) {
    B <- factor * B[rep_len(seq_len(nrow(B)), nodes), , drop = FALSE]
    list(name = name, offset = B[, 1], design = B[, -1, drop = FALSE], at = seq_len(ncol(B) - 1))
  }
  factors <- if (kind == "matern2") c(0.5, -1) else c(1, 1)
  list(
    amplitude = part(B[[1]], if (kind == "spde") "tau" else "sigma", factors[1]),
    scale = part(B[[2]], if (kind == "matern") "range" else "kappa", factors[2]),
    labels = if (identical(unname(B), plain)) inla_names[[kind]] else rep(NA, ncol(B[[1]]) - 1)
  )
}

inla_parameters <- function(model) {
  given <- model$given
  own <- names(without_null(given[c(unlist(parameter_pairs), "prior")]))
  foreign <- grep("^B[.]|^parameterization$", names(given$inla), value = TRUE)
  if (length(own) > 0 && length(foreign) > 0) {
    abort("`", own[1], "` and `", foreign[1], "` both set the parameters. Give one of them.")
  }
  if (length(own) > 0) {
    own_parameters(model)
  } else {
    matrix_parameters(as.list(given$inla), mesh_size(model$mesh))
  }
}

nu_logit <- function(nu, bound, name) {
  if (nu <= 0 || nu >= bound) abort(name, " must lie between 0 and `nu.upper.bound`, ", bound, ".")
  stats::qlogis(nu / bound)
}

# The density of an estimated `nu` for the core, its `constant`, and a `typical` value.
smoothness_prior <- function(given, pair) {
  bound <- check_smoothness(given$nu.upper.bound %||% 2)
  prior <- given[["prior.nu"]]
  usual <- min(1, bound / 2)
  if (is.null(pair) && !identical(given$prior.nu.dist, "lognormal")) {
    share <- stats::plogis(nu_logit(prior$mean %||% usual, bound, "`prior.nu$mean`"))
    shares <- c(share, 1 - share)
    shapes <- shares * (prior$prec %||% (1 / min(shares) + (given$nu.prec.inc %||% 1)))
    return(list(
      density = list(bound = bound, shapes = shapes), constant = -lbeta(shapes[1], shapes[2]),
      typical = share * bound
    ))
  }
  pair <- pair %||% c(exp(prior$loglocation %||% log(usual)), prior$logscale %||% 1)
  list(
    density = list(bound = bound, mean = log(pair[1]), sd = pair[2]),
    constant = -stats::plnorm(bound, log(pair[1]), pair[2], log.p = TRUE),
    typical = min(pair[1], 0.9 * bound)
  )
}

# The coefficients that come nearest to the nominal parameters at `nu`.
nominal_theta <- function(layout, given, nu, mesh) {
  range <- given$prior.range.nominal %||% (0.2 * mesh_extent(mesh))
  if (!is.null(given$prior.kappa.mean)) range <- sqrt(8 * nu) / given$prior.kappa.mean
  guess <- list(nu = nu, range = range, sigma = given$prior.std.dev.nominal %||% 1)
  levels <- log_levels(guess, mesh_dim(mesh))
  if (!is.null(given$prior.tau.mean)) levels$tau <- log(given$prior.tau.mean)
  rows <- lapply(layout[c("amplitude", "scale")], function(part) {
    design <- matrix(0, mesh_size(mesh), length(layout$labels))
    design[, part$at] <- part$design %||% numeric()
    cbind(levels[[part$name]] - part$offset, design)
  })
  rows <- do.call(rbind, rows)
  theta <- qr.coef(qr(rows[, -1, drop = FALSE]), rows[, 1])
  replace(theta, is.na(theta), 0)
}

# The position of the parameter that the argument `name` concerns.
label_index <- function(label, labels, name) {
  at <- match(label, labels)
  if (is.na(at)) {
    abort(
      "`", name,
      "` concerns a parameter that this model does not estimate as one number. Leave it ",
      "out, or change `parameterization`."
    )
  }
  at
}

sized <- function(x, name, count) {
  if (!is.null(x) && length(x) != count) abort("`", name, "` must have ", count, " numbers.")
  c(x)
}

normal_prior <- function(given, labels, nominal) {
  count <- length(labels)
  if (identical(given$prior.theta.param, "spde") && !identical(labels[1:2], c("tau", "kappa"))) {
    refuse(
      "`prior.theta.param = \"spde\"` here", "Use the stationary `parameterization = \"spde\"`."
    )
  }
  precision <- given$theta.prior.prec %||% 0.1
  if (length(precision) %in% c(1, count)) precision <- diag(c(precision), count)
  if (!is_tensor(precision, count) || (count > 0 && is.null(or_else(chol(precision))))) {
    abort("`theta.prior.prec` must be positive, or a positive definite matrix of ", count, " rows.")
  }
  mean <- sized(given$theta.prior.mean, "theta.prior.mean", count) %||% nominal
  for (name in intersect(paste0("prior.", unlist(inla_names)), names(given))) {
    at <- label_index(sub("prior.", "", name), labels, name)
    mean[at] <- given[[name]]$meanlog %||% mean[at]
    precision[at, at] <- (given[[name]]$sdlog %||% precision[at, at]^-0.5)^-2
  }
  list(mean = mean, precision = unname(precision))
}

# The penalised-complexity priors of `prior`, which replace the `normal` one of their parameters.
with_penalties <- function(normal, prior, labels, dim) {
  normal$priors <- list()
  for (name in intersect(c("sigma", "range"), names(prior$given))) {
    at <- label_index(sub("sigma", "std.dev", name), labels, "prior")
    density <- penalised_prior(prior$given[[name]], name, dim)
    normal$priors <- c(normal$priors, list(c(list(at = at), density)))
    normal$precision[at, ] <- normal$precision[, at] <- 0
    normal$mean[at] <- log(log(2) / density$rate) / density$power
  }
  kept <- diag(normal$precision) > 0
  log_det <- determinant(normal$precision[kept, kept, drop = FALSE] / (2 * pi))$modulus
  c(normal, list(constant = c(log_det) / 2))
}

start_theta <- function(given, labels, otherwise) {
  theta <- sized(given$start.theta, "start.theta", length(labels)) %||% otherwise
  for (name in grep("^start[.]l", names(given), value = TRUE)) {
    theta[label_index(sub("start.l", "", name), labels, name)] <- given[[name]]
  }
  theta
}

inla_field_spec <- function(model, layout, count) {
  order <- model$given$m %||% 1L
  at <- lapply(layout[c("scale", "amplitude")], `[[`, "at")
  at$H <- setdiff(seq_len(count), unlist(at))
  if (is.null(model$given$nu)) at$nu <- count + 1
  spec <- field_spec(model, order, at)
  spec[c("scale", "amplitude")] <- lapply(layout[c("scale", "amplitude")], function(part) {
    part[c("name", "offset", "design")]
  })
  whole <- count_blocks(model$mesh, NULL, order, model$given$nu)$whole
  if (spec$method == "covariance" && !whole) {
    spec$method <- if (order == 0) {
      "markov"
    } else {
      model$given$inla$type.rational.approx %||% spec$method
    }
  }
  spec
}

# The model as the bridge reads it. Its attribute `labels` names the elements of `theta`.
latent_definition <- function(model) {
  model <- check_inla_field(model)
  given <- as.list(model$given$inla)
  prior <- prior_in_units(model$given$prior, length_unit(model$mesh), NULL)
  layout <- inla_parameters(model)
  free <- is.null(model$given$nu)
  if (!free && !is.null(prior$given$nu)) label_index("nu", NULL, "prior")
  smoothness <- if (free) smoothness_prior(given, prior$given$nu)
  nu <- model$given$nu %||% smoothness$typical
  shape <- anisotropy_block(model, NULL)
  labels <- c(layout$labels, shape$name)
  nominal <- function(nu) c(nominal_theta(layout, given, nu, model$mesh), shape$start)
  normal <- normal_prior(given, labels, nominal(nu))
  normal <- with_penalties(normal, prior, labels, mesh_dim(model$mesh))
  start <- start_theta(given, labels, normal$mean)
  if (free) {
    start <- c(start, nu_logit(given$start.nu %||% nu, smoothness$density$bound, "`start.nu`"))
    normal$constant <- normal$constant + smoothness$constant
  }
  field <- inla_field_spec(model, layout, length(labels))
  structure(
    c(normal, list(field = field, start = as.numeric(start), smoothness = smoothness$density)),
    labels = c(ifelse(is.na(labels), paste0("Theta", seq_along(labels)), labels), if (free) "nu")
  )
}
