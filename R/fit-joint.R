# Several parts as one latent model. It has a block of observations for each part, and the fixed
# effects and the terms of all.

# The joint model of some estimated `parts`, in the layout of a fit. `vcov` is that of all fixed
# effects, and `run` the stored run of a joint search. It also has the `order` that puts the terms
# of all parts with their fields first, and a row `like` those of each part.
joint_fit <- function(parts, vcov = NULL, run = NULL) {
  each <- function(name) lapply(parts, `[[`, name)
  main <- main_part(list(parts = parts))
  terms <- do.call(c, each("latent"))
  joint <- list(order = order(!terms_with(terms, "spatial")), like = lapply(parts, rows_of, 1))
  terms <- terms[joint$order]
  for (at in which(terms_with(terms, "spatial"))) terms[[at]]$number <- at
  rows <- joint_rows(joint, apart(lapply(parts, rows_of)))
  blocks <- joint_blocks(parts)
  # A mesh that the user gave to any part cannot be widened.
  given <- Find(function(part) !is.null(part$settings$template$mesh), parts) %||% main
  joint <- c(joint, rows[c("x", "offset", "loc", "areas", "weights", "designs")], list(
    blocks = blocks, y = unlist(each("y")), repl = rows$replicate, latent = terms,
    model = sum_of(do.call(c, lapply(each("model"), fields_of))),
    form = joint_form(lapply(Filter(has_fields, parts), `[[`, "form")),
    geometry = main$geometry, settings = given$settings, approximation = main$approximation,
    coefficients = by_part(each("coefficients")), vcov = vcov, rank = sum(unlist(each("rank"))),
    family = parts[[length(parts)]]$family, separation = joint_separation(parts),
    family.parameters = unlist(lapply(parts, family_values)), mode = list(
      eta = unlist(lapply(each("mode"), `[[`, "eta")),
      working = do.call(rbind, lapply(each("mode"), `[[`, "working")),
      use = joint_use(blocks, lapply(each("mode"), `[[`, "use"))
    )
  ))
  for (name in c("idle", "training")) joint[[name]] <- joint_use(blocks, list(main[[name]]))
  if (!is.null(run)) joint$run <- c(run, list(reported = reported_values(joint)))
  joint
}

has_fields <- function(x) !is.null(x$model)

# Each block has its `family`, the names of the family's `parameters`, and its `rows` in the joint
# model. That of the amounts has the rows of their `presences`.
joint_blocks <- function(parts) {
  ends <- cumsum(lengths(lapply(parts, `[[`, "y")))
  blocks <- Map(parts, ends, f = function(part, end) {
    rows <- seq(to = end, length.out = length(part$y))
    c(own_block(part), list(parameters = as.character(names(family_values(part))), rows = rows))
  })
  blocks[[2]]$presences <- blocks[[1]]$rows
  blocks
}

# The numbers in the joint model of the rows `use` of each block, or of the same rows in all.
joint_use <- function(blocks, use) {
  rows <- unlist(Map(function(block, use) block$rows[use], blocks, use), use.names = FALSE)
  if (length(rows) > 0) rows
}

# Rows of a `joint` model, from one set of rows after another. A set has rows or NULL for each part,
# and stands for the sum of their predictors.
joint_rows <- function(joint, sets) {
  of_set <- function(set) {
    present <- without_null(set)
    count <- nrow(present[[1]]$x)
    across <- function(name) without_null(lapply(present, `[[`, name))
    first <- function(name) Find(Negate(is.null), across(name))
    x <- Map(function(rows, like) rows$x %||% matrix(0, count, ncol(like$x)), set, joint$like)
    list(
      x = do.call(cbind, x), designs = joint_designs(joint, set, count),
      offset = Reduce(`+`, across("offset")), complete = Reduce(`&`, across("complete")),
      loc = first("loc") %||% joint$like[[1]]$loc[rep(1, count), , drop = FALSE],
      replicate = present[[1]]$replicate, weights = present[[1]]$weights %||% rep(1, count),
      areas = row_areas(first("areas"), count)
    )
  }
  sets <- lapply(sets, of_set)
  rows <- Reduce(append_rows, lapply(sets, function(set) set[names(set) != "areas"]))
  c(rows, list(areas = some_areas(do.call(c, lapply(sets, `[[`, "areas")))))
}

# The designs of a joint model in the `count` rows of one `set`. A field that several parts share
# says which of them each row `enters`.
joint_designs <- function(joint, set, count) {
  sizes <- lengths(lapply(joint$like, `[[`, "designs"))
  terms.of <- joint[["terms.of"]] %||%
    split(order(joint$order), factor(rep(seq_along(sizes), sizes), seq_along(sizes)))
  lapply(seq_len(max(0, unlist(terms.of))), function(term) {
    at <- vapply(terms.of, match, 0L, x = term)
    owners <- which(!is.na(at))
    given <- lapply(owners, function(part) set[[part]]$designs[[at[part]]])
    designs <- scaled_designs(
      Find(Negate(is.null), given), joint$like[[owners[1]]]$designs[[at[owners[1]]]], count
    )
    if (term <= NCOL(joint[["entered"]]) && length(joint[["entered"]]) > 0) {
      designs[[1]]$enters <- matrix(lengths(given) > 0, count, length(given), byrow = TRUE) + 0
    }
    designs
  })
}

# A separate set for each of some `rows`, which are those of the parts numbered `sides`.
on_sides <- function(joint, rows, sides) {
  apart(replace(vector("list", length(joint$blocks)), sides, rows))[sides]
}

# The same for the rows of every part.
apart <- function(rows) {
  lapply(seq_along(rows), function(at) replace(vector("list", length(rows)), at, rows[at]))
}

# The problem of a `joint` model, in the bases of the `problems` of its parts. `sides` has the part
# of each of its `rows` and `effects`.
joint_problem <- function(joint, problems) {
  each <- function(name) lapply(problems, `[[`, name)
  side <- function(name) rep(seq_along(problems), lengths(each(name)))
  use <- joint_use(joint$blocks, each("use"))
  rows <- rows_of(joint, use)
  widths <- lengths(each("effects"))
  kept <- unlist(Map(`+`, each("kept"), cumsum(widths) - widths), use.names = FALSE)
  transform <- block_diagonal(each("transform"))
  list(
    use = use, rows = rows, terms = joint$latent, blocks = take_blocks(joint, use), kept = kept,
    family = joint$family, fixed = unlist(each("fixed")), response = joint$y[use],
    effects = names(joint$coefficients), base = unlist(each("base"), use.names = FALSE),
    transform = transform,
    basis = as.matrix(Matrix::bdiag(each("basis"))),
    approximation = joint$approximation, sides = list(rows = side("use"), effects = side("effects"))
  )
}

# The runs of the parts as one, with the terms in some `order`.
joint_run <- function(runs, order) {
  tables <- lapply(runs, `[[`, "table")
  each <- function(name, of = tables) unlist(lapply(of, `[[`, name))
  table <- sapply(c("name", "kind", "start", "lower", "upper", "vanishes"), each, simplify = FALSE)
  sizes <- lengths(lapply(runs, `[[`, "theta"))
  index <- Map(function(x, by) lapply(x$places, lapply, `+`, by), tables, cumsum(sizes) - sizes)
  last <- lapply(index, function(x) x[[length(x)]])
  last <- list(family = each("family", last), effects = each("effects", last))
  table$places <- c(do.call(c, lapply(index, utils::head, -1))[order], list(without_null(last)))
  table["direction"] <- list(unlist(lapply(tables, function(x) x$direction %||% (0 * x$start))))
  table$transform <- block_diagonal(lapply(tables, `[[`, "transform"))
  table["model"] <- list(sum_of(do.call(c, lapply(tables, function(x) fields_of(x$model)))))
  form <- joint_form(lapply(runs, `[[`, "form")[vapply(tables, has_fields, NA)])
  list(
    table = table, theta = each("theta", runs), orders = each("orders", runs), form = form,
    eta = each("eta", runs), final = FALSE, steps = 0L
  )
}

# The run of the part numbered `at` among some `runs`, moved to the end of the `joint` run. Its
# information is the inverse of its block of the joint covariance.
part_run <- function(runs, at, joint, problem) {
  owns <- function(name) rep(seq_along(runs), lengths(lapply(runs, `[[`, name))) == at
  index <- owns("theta")
  covariance <- run_covariance(joint)[index, index, drop = FALSE]
  free <- diag(covariance) > 0
  information <- diag(1, sum(index))
  if (any(free)) information[free, free] <- solve(covariance[free, free], tol = 0)
  start <- take_start(joint, problem$sides$rows == at)
  c(runs[[at]][c("table", "form")], joint[c("converged", "covariance")], start, list(
    theta = joint$theta[index], gradient = joint$gradient[index], information = information,
    orders = joint$orders[owns("orders")], fields = joint$fields[owns("orders")], loglik = NA
  ))
}

# Where a catch is certain, only the sum of the two predictors is identified. This gives the
# least-squares changes in the amounts' effects that cancel changes in those of the presence, from
# the covariates of each in the rows with a catch.
offsetting_effects <- function(presence, amount) {
  found <- -qr.coef(qr(amount), presence)
  replace(found, is.na(found), 0)
}

# The separation of the presences, less the directions that the amounts bound.
paired_separation <- function(problems, fit) {
  separation <- problems[[1]]$separation
  if (is.null(separation)) {
    return(NULL)
  }
  basis <- problems[[1]]$basis
  moved <- basis[match(problems[[2]]$use, problems[[1]]$use), , drop = FALSE] %*% separation$flat
  left <- moved + problems[[2]]$basis %*% offsetting_effects(moved, problems[[2]]$basis)
  bounds <- eigen(crossprod(left) / nrow(basis), symmetric = TRUE)
  flat <- separation$flat %*% bounds$vectors[, bounds$values < 1e-9, drop = FALSE]
  with_cell_names(flat_separation(problems[[1]], flat), fit, problems[[1]]$use)
}

joint_separation <- function(parts) {
  found <- parts[[1]]$separation
  if (!is.null(found)) {
    caught <- weighted_rows(parts[[2]], parts[[2]]$mode$use)
    x <- lapply(parts, function(part) part$x[caught, !is.na(part$coefficients), drop = FALSE])
    both <- rbind(diag(ncol(x[[1]])), offsetting_effects(x[[1]], x[[2]]))
    flat <- both %*% (diag(ncol(x[[1]])) - found$projection)
    found$direction <- both %*% found$direction
    found$projection <- diag(nrow(both)) - cbind(flat, matrix(0, nrow(both), ncol(x[[2]])))
    found$family <- parts[[1]]$family
  }
  found
}
