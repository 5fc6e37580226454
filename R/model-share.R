# Parameters that the fields of a sum share with the first.

# The arguments of rspde.matern() that each name in `share` stands for.
shared_arguments <- list(nu = "nu", range = c("range", "kappa"), sigma = c("sigma", "tau"))

check_share <- function(share, given) {
  if (length(share) == 0) {
    return(NULL)
  }
  if (!is.character(share) || !all(share %in% names(shared_arguments))) {
    abort("`share` must hold some of \"nu\", \"range\" and \"sigma\", not ", describe(share), ".")
  }
  both <- names(without_null(given[unlist(shared_arguments[share])]))
  if (length(both) > 0) abort("Give `", both[1], "` or `share` it with the first field, not both.")
  unique(share)
}

# The arguments of a field without the values that it shares. A `changed` one is no longer shared.
without_shared <- function(given, changed) {
  given[unlist(shared_arguments[given$share])] <- list(NULL)
  kept <- Filter(function(name) !any(shared_arguments[[name]] %in% changed), given$share)
  replace(given, "share", list(kept))
}

# The arguments of a field on a `mesh`, with those that it shares taken from the `first` field.
with_shared <- function(given, mesh, first) {
  names <- unlist(shared_arguments[given$share], use.names = FALSE)
  values <- without_null(first$given[names])
  needs <- list(kappa = "nu", tau = c("nu", "range"))
  for (name in intersect(names(needs), names(values))) {
    if (!all(needs[[name]] %in% given$share)) {
      abort(
        "The first field has `", name, "`, which means the same only with the same ",
        quoted(needs[[name]]), ". Add that to `share`, or give the first `range` and `sigma`."
      )
    }
  }
  if (any(lengths(values) > 1)) {
    if (!identical(mesh$loc, first$mesh$loc)) {
      abort("A parameter that varies in space can be shared on one mesh only. Use one `mesh`.")
    }
    given["covariates"] <- list(given$covariates %||% first$given$covariates)
  }
  replace(given, names, first$given[names])
}

check_first_shares_nothing <- function(model) {
  if (length(fields_of(model)[[1]]$given$share) > 0) {
    abort(
      "The first field has `share`, but no field comes before it. Write `rspde.matern() + ",
      "rspde.matern(share = )`."
    )
  }
}
