# Terms and their rows as the core reads them.

# The components of all terms. `places` has those in `theta` of each term's parameters, by role.
# `fields` has the `model`, its `orders`, and the `form` in which it is computed.
term_components <- function(terms, places, fields) {
  of_term <- function(at) kind_of(terms[[at]])$components(terms[[at]], places[[at]], fields)
  as.list(do.call(c, lapply(seq_along(terms), of_term)))
}

# Replicates are independent in the core. A term that they share ties them together, and they are
# then copies of the fields within a single replicate.
ties_replicates <- function(terms) !all(terms_with(terms, "spatial"))

# A design for the core. `rows` has the coordinates `loc`, any `areas` and the `replicate` of each
# row. It may have the first two for more `sites`, and the `place` of each row among them.
core_design <- function(part, term, rows, tied) {
  if (isTRUE(kind_of(term)$spatial)) {
    sites <- rows[["sites"]] %||% rows
    part$points <- sites$loc
    part$areas <- some_areas(sites$areas)
    part$place <- rows[["place"]]
    if (tied) part$copy <- (rows$replicate - 1) * max(length(term$levels), 1) + (part$copy %||% 1)
  } else if (inherits(part$basis, "Matrix")) {
    part$basis <- sparse_to_rust(part$basis)
    part$place <- seq_len(part$basis$rows)
  }
  part
}

# The rows of a fit or of a prediction. A term whose designs are NULL is multiplied by zero. `like`
# are some rows of the fit, which stand in for those designs and for rows that are not complete.
core_rows <- function(terms, rows, like = rows) {
  count <- length(rows$replicate)
  used <- rows$complete
  fill <- function(x, known) {
    if (length(dim(x)) < 2) {
      return(replace(x, !used, known[1] %||% 0))
    }
    x[!used, ] <- rep(known[1, ], each = sum(!used))
    x
  }
  if (!all(used)) {
    rows$replicate[!used] <- 1L
    if (!is.null(rows$loc)) rows$loc <- fill(rows$loc, like$loc)
    if (!is.null(rows$areas)) rows$areas[!used] <- list(NULL)
  }
  tied <- ties_replicates(terms)
  of_term <- function(term, parts, known) {
    if (is.null(parts)) {
      off <- list(place = rep(1L, count), factor = numeric(count))
      first <- list(loc = like$loc[1, , drop = FALSE])
      return(lapply(known, function(part) {
        c(core_design(lapply(part[names(part) == "basis"], take_rows, 1), term, first, FALSE), off)
      }))
    }
    of_part <- function(part, known) {
      if (!all(used)) part <- Map(fill, part, known[names(part)])
      core_design(part, term, rows, tied)
    }
    Map(of_part, parts, known)
  }
  designs <- do.call(c, Map(of_term, terms, rows$designs, like$designs))
  list(designs = unname(as.list(designs)), replicate = if (tied) rep(1L, count) else rows$replicate)
}
