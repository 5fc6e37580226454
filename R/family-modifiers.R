# Covariates that move a family's parameters from row to row: its dispersion, and an extra zero.
#
# Rows have those covariates, centred, as the columns of `z`. Each has an effect among the family's
# parameters, under its name, such as `dispersion:depth`. The parameter that they move is then its
# value at their means.

check_modifier_formula <- function(formula, name) {
  if (!is_formula(formula) || length(formula) != 2) {
    abort("`", name, "` must be a one-sided formula such as `~ gear`, not ", describe(formula), ".")
  }
  special <- intersect(
    all.names(formula), c("|", "||", "s", "t2", "te", "offset", "ar1", "rw1", "bym2")
  )
  if (length(setdiff(special, all.vars(formula))) > 0 || "." %in% all.vars(formula)) {
    abort(
      "`", name, "` takes only fixed effects that it names. For a curve, use `poly()` or `ns()`."
    )
  }
  formula
}

# The parameters of the effects of the columns of `z`, which step in an orthogonal basis.
modifier_block <- function(z) {
  of_set <- function(columns) {
    zeros <- numeric(length(columns))
    block <- parameter_block(colnames(z)[columns], "modifier", zeros, zeros - 15, zeros + 15)
    root <- chol(crossprod(z[, columns, drop = FALSE]) / nrow(z) + diag(1e-300, length(columns)))
    replace(block, "transform", list(backsolve(root, diag(length(columns)))))
  }
  if (!is.null(z)) {
    do.call(merge_blocks, lapply(split(seq_len(ncol(z)), modifier_of(colnames(z))), of_set))
  }
}

# The parameters of a fit's family in some rows, which have the covariates `z`. Unless they are
# `wanted`, those that vary stay at their typical values.
row_values <- function(fit, z, wanted = c("dispersion", "zero")) {
  values <- as.list(family_values(fit))
  effects <- unlist(values[modifier_of(names(values)) != ""])
  values[names(effects)] <- NULL
  for (modifier in intersect(wanted, modifier_of(names(effects)))) {
    own <- effects[modifier_of(names(effects)) == modifier]
    if (nrow(z) > 0 && all(is.na(z[, names(own)]))) {
      abort(
        "`newdata` needs ", quoted(names(fit$modifiers[[modifier]]$source$predictors)), " for the ",
        if (modifier == "zero") "extra zero" else "dispersion", " of the response. Add it."
      )
    }
    name <- modified_parameter(modifier, names(values))
    moved <- to_link(values[[name]], family_links(name)) +
      drop(z[, names(own), drop = FALSE] %*% own)
    values[[name]] <- from_link(moved, rep(family_links(name), length(moved)))
  }
  values
}

# A fit whose family has the parameters of some `rows`, by default its own, as vectors.
at_rows <- function(fit, rows = NULL) {
  if (!is.null(fit[["parts"]])) {
    fit$parts[[2]] <- at_rows(fit$parts[[2]], rows$second)
    return(replace(fit, "family.parameters", list(fit$parts[[2]]$family.parameters)))
  }
  if (is.null(fit[["modifiers"]])) {
    return(fit)
  }
  values <- row_values(fit, (rows %||% fit)[["z"]])
  fit$sigma.e <- values$sigma.e
  replace(fit, c("family.parameters", "modifiers"), list(values[names(values) != "sigma.e"], NULL))
}

# The effects of a `modifier`'s formula on the link of its parameter, as model.matrix() names them.
modifier_effects <- function(fit, modifier) {
  values <- family_values(fit)
  name <- modified_parameter(modifier, names(values))
  if (is.na(name)) {
    abort(
      "The ", fit$family$family, " family has no ", modifier, " parameter",
      if (modifier == "zero") ". See `?rspde.zeroinflated`", "."
    )
  }
  known <- fit$modifiers[[modifier]]
  level <- to_link(values[[name]], family_links(name))
  if (is.null(known)) {
    return(c("(Intercept)" = level))
  }
  effects <- values[modifier_of(names(values)) == modifier]
  found <- known$constant * (level - sum(known$centre * effects))
  found[known$kept] <- found[known$kept] + effects
  replace(found, is.na(known$constant), NA)
}
