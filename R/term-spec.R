# Terms and their rows as the core reads them.

# The components of all terms. `positions` has the indices in `theta` of each term's parameters, by
# role. `fields` has the `model`, its `orders`, and the `form` in which it is computed.
term_components <- function(terms, positions, fields) {
  of_term <- function(at) kind_of(terms[[at]])$components(terms[[at]], positions[[at]], fields)
  as.list(do.call(c, lapply(seq_along(terms), of_term)))
}

# Replicates are independent in the core. A term that they share ties them together, and they are
# then copies of the fields within a single replicate.
ties_replicates <- function(terms) !all(terms_with(terms, "spatial"))

# A design for the core. `rows` has the coordinates `loc`, any `areas` and the `replicate` of each
# row. It may have the first two for more `sites`, and the `place` of each row among them.
core_design <- function(design, term, rows, tied) {
  if (isTRUE(kind_of(term)$spatial)) {
    sites <- rows[["sites"]] %||% rows
    design$points <- sites$loc
    design$areas <- some_areas(sites$areas)
    design$place <- rows[["place"]]
    copies <- max(length(term$levels), 1)
    if (!is.null(term$loadings$by)) copies <- 1
    if (tied) design$copy <- (rows$replicate - 1) * copies + (design$copy %||% 1)
  } else if (!is.null(design$area)) {
    design <- c(design[names(design) != "area"], list(basis = term$basis, place = design$area))
  } else if (inherits(design$basis, "Matrix")) {
    design$basis <- sparse_to_rust(design$basis)
    design$place <- seq_len(design$basis$rows)
  }
  names(design)[names(design) == "moment"] <- "time"
  design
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
  of_term <- function(term, given, known) {
    if (is.null(given)) {
      off <- list(place = rep(1L, count), factor = numeric(count))
      first <- list(loc = like$loc[1, , drop = FALSE])
      return(in_columns(term, lapply(known, function(one) {
        one <- lapply(one[names(one) %in% c("basis", "area")], take_rows, 1)
        replace(core_design(one, term, first, FALSE), names(off), off)
      })))
    }
    of_design <- function(design, known) {
      if (!all(used)) design <- Map(fill, design, known[names(design)])
      core_design(design, term, rows, tied)
    }
    in_columns(term, Map(of_design, given, known))
  }
  designs <- do.call(c, Map(of_term, terms, rows$designs, like$designs))
  list(designs = unname(as.list(designs)), replicate = if (tied) rep(1L, count) else rows$replicate)
}
