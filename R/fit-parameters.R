# The optimiser's parameters `theta`. Only the table that is made here knows their order.

# A single field starts at this fraction of the diameter of the sites.
first_range <- 0.3

# Where a search starts if nothing better is known. In a sum, each field starts shorter and rougher
# than the one before.
first_guess <- function(model, problem) {
  scales <- problem$scales
  count <- length(fields_of(model))
  domains <- paste(on_network(model), lapply(fields_of(model), function(x) x$given$direction))
  of_field <- function(field, term) {
    # Fields in different domains do not compete for a scale.
    alike <- which(domains == domains[term$number])
    at <- match(term$number, alike)
    extent <- field$mesh[["network"]]$extent %||% scales$diameter
    list(
      nu = field$given$nu %||% if (at < length(alike)) 1.3 else 0.7,
      range = extent * if (length(alike) == 1) first_range else 0.5 / 10^(at - 1),
      sigma = scales$sd * 0.9 / sqrt(count) / (term$size %||% 1)
    )
  }
  fields <- Map(of_field, fields_of(model), of_kind(problem$terms, "field"))
  # A spatially varying coefficient starts at the range of the first field, not at a shorter one.
  for (at in seq_along(fields)[-1]) {
    if (!is.null(problem$terms[[at]]$formula)) fields[[at]]$range <- fields[[1]]$range
  }
  list(fields = fields, sigma.e = 0.3 * scales$noise)
}

# Whether the whole covariance can be rescaled: that of every term, and the noise if there is any.
# A smooth with no penalty has none.
can_rescale <- function(blocks, problem) {
  directions <- lapply(blocks[seq_along(problem$terms)], function(term) {
    unlist(lapply(term, `[[`, "direction"))
  })
  random <- lengths(directions) > 0 | terms_with(problem$terms, "spatial")
  moves <- vapply(directions, function(x) any(x != 0), NA)
  # In a joint model, the name has that of its response before it.
  all(moves[random]) && !any(endsWith(as.character(names(problem$fixed)), "sigma.e"))
}

# A row for each parameter, in the vectors `name`, `kind`, `term`, `start`, `lower`, `upper`,
# `direction` and `vanishes`, and the `transform` to the user's basis. `places` has the positions in
# `theta` of each term's parameters by role, and then of the `family` and the fixed `effects`.
# `shared` names the parameter that replaces each shared one. `model` has the core's designs.
parameter_table <- function(model, problem, guess) {
  # In a joint model, a term that is no field belongs to one `part`.
  of_term <- function(term) {
    own <- if (is.null(term$part)) problem else problem$parts[[term$part]]
    blocks <- kind_of(term)$blocks(term, own$scales, model, guess)
    if (is.null(term$part)) blocks else lapply(blocks, with_prefix, term$part)
  }
  of_family <- family_blocks(problem, guess)
  blocks <- c(lapply(problem$terms, of_term), list(of_family))
  kept <- list()
  index <- rep(list(list()), length(blocks))
  shared <- character()
  for (term in seq_along(blocks)) {
    for (role in names(blocks[[term]])) {
      block <- blocks[[term]][[role]]
      if (is.null(block)) next
      if (isTRUE(block$shared)) {
        index[[term]][[role]] <- index[[1]][[role]]
        shared[block$name] <- blocks[[1]][[role]]$name
        next
      }
      index[[term]][[role]] <- length(unlist(lapply(kept, `[[`, "name"))) + seq_along(block$name)
      kept <- c(kept, list(c(block, list(term = rep(term %% length(blocks), length(block$name))))))
    }
  }
  columns <- c("name", "kind", "term", "start", "lower", "upper", "direction", "vanishes")
  table <- sapply(columns, simplify = FALSE, function(column) {
    unlist(lapply(kept, `[[`, column), use.names = FALSE) %||% logical()
  })
  table[c("lower", "upper")] <- lapply(table[c("lower", "upper")], as.numeric)
  table$start <- pmin(pmax(table$start, table$lower), table$upper)
  table["direction"] <- list(if (can_rescale(blocks, problem)) as.numeric(table$direction))
  table$transform <- block_diagonal(lapply(kept, `[[`, "transform"))
  table[c("places", "shared")] <- list(index, shared)
  table["model"] <- list(standard_designs(model, table))
  table
}

# The positions in `theta` of the family's parameters, and of the fixed effects that are parameters.
family_positions <- function(table) table$places[[length(table$places)]]

# The model with the designs of its log-linear parameters in the optimiser's basis.
standard_designs <- function(model, table) {
  fields <- fields_of(model)
  for (number in seq_along(fields)) {
    for (role in names(parameter_pairs)) {
      design <- fields[[number]]$terms[[role]]$design
      if (is.null(design)) next
      at <- table$places[[number]][[role]]
      fields[[number]]$terms[[role]]$design <- unname(design %*% table$transform[at, at])
    }
  }
  sum_of(fields)
}

# The argument of rspde.prior() that each parameter falls under, if any.
prior_kinds <- function(table) {
  ifelse(table$kind %in% c("sd", "cor", "mixing"), "random", table$kind)
}

# The priors of a table's parameters, as the core reads them.
table_priors <- function(table, prior) {
  kind <- prior_kinds(table)
  unused <- setdiff(names(prior$given), kind)
  if (length(unused) > 0) {
    abort(
      "`prior` has `", unused[1], "`, which this fit does not estimate as one number. ",
      "Leave it out of `rspde.prior()`."
    )
  }
  of_parameter <- function(at) {
    pair <- prior$given[[kind[at]]]
    if (table$kind[at] %in% c("nu", "cor")) {
      return(c(list(at = at), if (kind[at] == "nu") list(mean = log(pair[1]), sd = pair[2])))
    }
    term <- Position(function(places) at %in% unlist(places), table$places)
    field <- if (kind[at] == "range") fields_of(table$model)[[term]]
    c(list(at = at), penalised_prior(pair, kind[at], mesh_dim(field$mesh)))
  }
  lapply(which(kind %in% names(prior$given)), of_parameter)
}

parameter_spec <- function(table, prior) {
  spread <- table$kind %in% c("sigma.e", "dispersion")
  dispersion <- endsWith(as.character(table$name), "dispersion")
  c(table[c("lower", "upper", "direction")], list(
    priors = table_priors(table, prior), noise = which(spread & !dispersion),
    dispersions = which(spread & dispersion), deviations = which(table$vanishes)
  ))
}

# The core puts a standard deviation of zero well below its lower bound.
has_vanished <- function(table, theta) table$vanishes & theta < table$lower - 1

# `convert(term, values)` in place of the values of each term that has a function of that `name`.
convert_terms <- function(values, table, terms, name) {
  for (at in seq_along(terms)) {
    convert <- kind_of(terms[[at]])[[name]]
    index <- unlist(table$places[[at]])
    if (!is.null(convert) && length(index) > 0) values[index] <- convert(terms[[at]], values[index])
  }
  values
}

# All parameters in the user's basis, on the scale of their links.
link_values <- function(theta, table, terms) {
  values <- replace(drop(table$transform %*% theta), has_vanished(table, theta), -Inf)
  convert_terms(values, table, terms, "report")
}

# The inverse of link_values().
table_theta <- function(values, table, terms) {
  values <- convert_terms(values, table, terms, "theta")
  if (length(values) == 0) numeric() else drop(solve(table$transform, values))
}
