# The optimiser's parameters `theta`: their names, starts and bounds.
#
# For each field they are log(nu), the coefficients of the reach, those of the amplitude and those
# of H; log(sigma.e) comes last, or in its place the `blocks` of a family that is not Gaussian. Only
# what is estimated is among them.

nu_limits <- c(0.03, 8)

# The scales of the data, from which all starts and bounds follow whatever the units.
data_scales <- function(problem) {
  points <- problem$observed$points
  # The scale of a link has no units.
  spread <- if (is_gaussian(problem$family)) sqrt(mean(problem$data[, 1]^2)) else 1
  if (is_gaussian(problem$family) && spread <= 1e-13 * problem$size) {
    abort("The fixed effects fit the response exactly, which leaves nothing for a field.")
  }
  diameter <- box_diameter(points)
  if (diameter == 0) abort("All rows are at one location. Check `loc`.")
  weight <- exp(mean(log(problem$observed$weight %||% 1)))
  list(spread = spread, noise = spread * sqrt(weight), diameter = diameter, blocks = problem$blocks)
}

# Where a search starts if nothing better is known. In a sum, each field starts shorter and rougher
# than the one before.
first_guess <- function(model, scales) {
  count <- length(fields_of(model))
  of_field <- function(field, at) {
    list(
      nu = field$given$nu %||% if (at < count) 1.3 else 0.7,
      range = scales$diameter * if (count == 1) 0.3 else 0.5 / 10^(at - 1),
      sigma = scales$spread * 0.9 / sqrt(count)
    )
  }
  list(fields = Map(of_field, fields_of(model), seq_len(count)), sigma.e = 0.3 * scales$noise)
}

parameter_block <- function(name, kind, start, lower, upper, direction = 0) {
  list(
    name = name, kind = rep(kind, length(name)), start = start, lower = lower, upper = upper,
    direction = direction + 0 * start, transform = diag(length(name))
  )
}

# The coefficients of a parameter whose logarithm should start at `level`, between two `limits`.
# The core gets a design of orthogonal columns of unit size, so that all steps are comparable;
# `transform` takes its coefficients back to the user's.
surface_block <- function(terms, level, limits) {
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
  utils::modifyList(block, list(transform = transform, design = unname(standard)))
}

# The logarithms of all four parameters of a stationary field.
log_levels <- function(guess, dim) {
  nu <- guess$nu
  kappa <- log(8 * nu) / 2 - log(guess$range)
  product <- (lgamma(nu) - lgamma(nu + dim / 2) - dim / 2 * log(4 * pi)) / 2 - nu * kappa
  sigma <- log(guess$sigma)
  list(range = log(guess$range), kappa = kappa, sigma = sigma, tau = product - sigma)
}

field_blocks <- function(field, guess, scales) {
  dim <- mesh_dim(field$mesh)
  reach <- field$terms$reach
  if (!reach$free) {
    guess$range <- exp(mean(reach$offset))
    if (reach$name == "kappa") guess$range <- sqrt(8 * guess$nu) / guess$range
  }
  levels <- log_levels(guess, dim)
  limits <- list(
    range = log(scales$diameter * c(1e-6, 100)), kappa = log(c(0.01, 1e6) / scales$diameter),
    sigma = log(scales$spread * c(1e-4, 1e6)), tau = levels$tau + c(-100, 100)
  )
  surfaces <- lapply(field$terms[names(parameter_pairs)], function(terms) {
    if (terms$free) surface_block(terms, levels[[terms$name]], limits[[terms$name]])
  })
  count <- if (identical(field$terms$H, "estimate")) dim * (dim + 1) / 2 - 1 else 0
  blocks <- c(
    list(nu = if (is.null(field$given$nu)) {
      parameter_block("nu", "nu", log(guess$nu), log(nu_limits[1]), log(nu_limits[2]))
    }),
    surfaces,
    list(H = if (count > 0) {
      zeros <- numeric(count)
      parameter_block(paste0("H", seq_len(count)), "H", guess$H %||% zeros, zeros - 5, zeros + 5)
    })
  )
  Filter(Negate(is.null), blocks)
}

# The table of parameters, and the `model` with its designs as the core gets them.
parameter_table <- function(model, guess, scales, sigma.e) {
  fields <- fields_of(model)
  blocks <- Map(field_blocks, fields, guess$fields, list(scales))
  # The whole covariance can be rescaled if every amplitude and the noise can.
  movable <- vapply(blocks, function(own) any(own$amplitude$direction != 0), NA)
  for (at in seq_along(fields)) {
    for (part in names(blocks[[at]])) {
      block <- blocks[[at]][[part]]
      if (!is.null(block$design)) fields[[at]]$terms[[part]]$design <- block$design
      blocks[[at]][[part]]$field <- rep(at, length(block$name))
      blocks[[at]][[part]]$name <- field_label(block$name, at, length(fields))
    }
  }
  blocks <- unlist(blocks, recursive = FALSE)
  if (!is.null(scales$blocks)) {
    own <- Filter(function(block) length(block$name) > 0, scales$blocks)
    unowned <- function(block) c(block, list(field = integer(length(block$name))))
    blocks <- c(blocks, lapply(own, unowned))
  } else if (is.null(sigma.e)) {
    limits <- log(scales$noise * c(1e-5, 100))
    noise <- parameter_block("sigma.e", "sigma.e", log(guess$sigma.e), limits[1], limits[2], 1)
    blocks <- c(blocks, list(c(noise, field = 0L)))
  }
  columns <- c("name", "kind", "field", "start", "lower", "upper", "direction")
  table <- sapply(columns, simplify = FALSE, function(column) {
    unlist(lapply(blocks, `[[`, column), use.names = FALSE) %||% numeric()
  })
  table$start <- pmin(pmax(table$start, table$lower), table$upper)
  table["direction"] <- list(if (is.null(sigma.e) && all(movable)) table$direction)
  table$transform <- block_diagonal(lapply(blocks, `[[`, "transform"))
  table$model <- join_fields(fields)
  table
}

field_label <- function(name, field, count) if (count == 1) name else paste0(name, ".", field)

block_diagonal <- function(blocks) {
  owner <- rep(seq_along(blocks), vapply(blocks, nrow, 0L))
  whole <- matrix(0, length(owner), length(owner))
  whole[outer(owner, owner, `==`)] <- unlist(blocks)
  whole
}
