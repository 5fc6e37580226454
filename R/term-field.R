# The fields of a model, as terms. Such a term holds the `number` of its field and what `by` and
# `time` need. The field itself is in the model, since its mesh may change during a fit.

nu_limits <- c(0.03, 8)

field_label <- function(name, field, count) if (count == 1) name else paste0(name, ".", field)

field_terms <- function(model) {
  fields <- fields_of(model)
  of_field <- function(field, number) {
    by <- field$given$by
    label <- paste0(field_label("field", number, length(fields)), if (!is.null(by)) ":")
    label <- paste0(label, if (!is.null(by)) deparse1(by[[2]]))
    term <- list(kind = "field", number = number, label = label, written = "by", formula = by)
    if (!is.null(field$given$loadings)) {
      term$loadings <- list(given = field$given$loadings, by = TRUE)
    }
    c(term, if (!is.null(field$given[["time"]])) {
      list(
        when = field$given$time, dynamics = field$given$dynamics,
        estimates.rho = estimates_rho(field$given)
      )
    })
  }
  unname(Map(of_field, fields, seq_along(fields)))
}

# A factor gives the term its `levels`, and a number its typical `size`.
construct_field <- function(term) {
  if (is.null(term$formula)) {
    return(term)
  }
  by <- term$source$frame[[1]]
  if (NCOL(by) != 1 || !(is_text(by) || is.numeric(by) || is.logical(by))) {
    abort("`by` must give one number or one label for each row, not ", describe(by), ".")
  }
  if (is_text(by)) {
    return(c(term, list(levels = term$source$xlevels[[1]])))
  }
  if (all(unclass(by) == 0)) abort("`by` is zero in every row, which leaves nothing of its field.")
  c(term, list(size = sqrt(mean(unclass(by)^2))))
}

# Each `level` of `by` has a copy of the field, or else `enters` it by its loadings.
level_design <- function(term, level) {
  if (is.null(term$loadings$by)) {
    list(copy = level)
  } else {
    list(enters = diag(length(term$levels))[level, , drop = FALSE])
  }
}

# The `level` of a row is its time.
field_design <- function(term, frame, level = NULL) {
  by <- if (!is.null(term$formula)) frame[[1]]
  design <- if (!is.null(term$levels)) level_design(term, match(by, term$levels))
  if (!is.null(term$size)) design$factor <- as.numeric(unclass(by))
  if (!is.null(term$when)) design$time <- level
  list(designs = list(as.list(design)))
}

# The coefficients of a parameter whose logarithm should start at `level`, between two `limits`.
# The core gets a design of orthogonal columns of unit size, so that all steps are comparable;
# `transform` takes its coefficients back to the user's.
log_linear_block <- function(terms, level, limits) {
  sign <- switch(terms$name, sigma = 1, tau = -1, 0)
  if (is.null(terms$design)) {
    return(parameter_block(terms$name, terms$name, level, limits[1], limits[2], sign))
  }
  design <- terms$design
  decomposition <- qr(design)
  if (decomposition$rank < ncol(design)) {
    abort(
      "The column `", colnames(design)[decomposition$pivot[ncol(design)]], "` for `", terms$name,
      "` is a combination of the others on this mesh. Drop it."
    )
  }
  transform <- backsolve(qr.R(decomposition), diag(ncol(design))) * sqrt(nrow(design))
  standard <- design %*% transform
  start <- colMeans(standard * (level - terms$offset))
  constant <- colMeans(standard)
  room <- 10 + abs(constant) * diff(limits)
  block <- parameter_block(
    paste0(terms$name, ".", colnames(design)), "coefficient", start, start - room, start + room,
    if (abs(sum(constant^2) - 1) < 1e-10) sign * constant else 0
  )
  replace(block, "transform", list(transform))
}

# The logarithms of all four parameters of a stationary field.
log_levels <- function(guess, dim) {
  nu <- guess$nu
  kappa <- log(8 * nu) / 2 - log(guess$range)
  product <- log_normaliser(nu, dim) - nu * kappa
  sigma <- log(guess$sigma)
  list(range = log(guess$range), kappa = kappa, sigma = sigma, tau = product - sigma)
}

# The role in the core of the parameter that each name in `share` stands for.
shared_roles <- c(nu = "nu", range = "scale", sigma = "amplitude")

anisotropy_block <- function(field, guess) {
  dim <- mesh_dim(field$mesh)
  zeros <- numeric(if (identical(field$terms$H, "estimate")) dim * (dim + 1) / 2 - 1 else 0)
  names <- sprintf("H%d", seq_along(zeros))
  parameter_block(names, "H", guess$H %||% zeros, zeros - 5, zeros + 5)
}

# A `shared` block uses the parameters of the first term.
field_blocks <- function(term, scales, model, guess) {
  field <- fields_of(model)[[term$number]]
  guess <- guess$fields[[term$number]]
  scale <- field$terms$scale
  if (!scale$free) {
    guess$range <- exp(mean(scale$offset))
    if (scale$name == "kappa") guess$range <- sqrt(8 * guess$nu) / guess$range
  }
  levels <- log_levels(guess, mesh_dim(field$mesh))
  ranges <- c(min(1e-6 * scales$diameter, 1e-3 * scales$gap()), 100 * scales$diameter)
  if (is_network(field$mesh)) {
    # Along a river most pairs of sites are not correlated at all, so the range may be far longer.
    reach <- if (has_direction(field)) {
      sum(field$mesh$network$lengths)
    } else {
      field$mesh$network$extent
    }
    ranges <- c(min(ranges[1], 1e-6 * field$mesh$network$extent), 100 * reach)
  }
  limits <- list(
    range = log(ranges), kappa = -log(rev(ranges)),
    sigma = log(c(1e-4 * scales$sd, scales$sigma %||% (1e6 * scales$sd)) / (term$size %||% 1)),
    tau = levels$tau + c(-100, 100)
  )
  blocks <- c(
    list(nu = if (is.null(field$given$nu)) {
      parameter_block("nu", "nu", log(guess$nu), log(nu_limits[1]), log(nu_limits[2]))
    }),
    lapply(field$terms[names(parameter_pairs)], function(terms) {
      if (terms$free) log_linear_block(terms, levels[[terms$name]], limits[[terms$name]])
    }),
    list(H = anisotropy_block(field, guess)), time_blocks(term, guess),
    list(loadings = loadings_block(term, guess))
  )
  blocks <- Filter(function(block) length(block$name) > 0, blocks)
  for (role in names(blocks)) {
    blocks[[role]]$name <- field_label(blocks[[role]]$name, term$number, length(fields_of(model)))
    blocks[[role]]$shared <- role %in% shared_roles[field$given$share]
  }
  # The variance of a spatially varying coefficient may be zero.
  varies <- !is.null(term$formula) && !estimates_loadings(term)
  if (varies && identical(blocks$amplitude$kind, "sigma")) {
    blocks$amplitude$vanishes <- TRUE
  }
  blocks
}

# The `form` is "exact", that of vecchia_form() or inducing_form(), "subgrid" for a mesh with a
# subgrid field, or "lumped" for the mesh alone.
field_components <- function(term, at, fields) {
  field <- fields_of(fields$model)[[term$number]]
  own <- at[names(at) != "loadings"]
  one <- if (is_meshless(fields$form) && !is_network(field$mesh)) {
    field_component(field, "exact", exact_spec(field, own, fields$form, term$number), own)
  } else {
    exact <- is_network(field$mesh) && !has_elements(fields$model, fields$form)[term$number]
    spec <- field_spec(field, fields$orders[term$number], own, fields$form != "lumped", exact)
    field_component(field, "field", spec, own)
  }
  loaded_components(term, one, at$loadings)
}

field_kind <- function() {
  list(
    construct = function(terms, x) lapply(terms, construct_field), design = field_design,
    blocks = field_blocks,
    components = field_components,
    typical = function(term, design) {
      if (is.null(design$copy %||% design$enters)) lapply(design, mean)
    },
    zero = "the data show no variation in space of that coefficient",
    # It is evaluated at the coordinates of each row, and replicates are independent.
    spatial = TRUE
  )
}
