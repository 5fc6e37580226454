# A delta model's fit has two `parts`, each an ordinary fit to all rows. In the second, the zeros
# have no weight. Under the logit link the parts are independent.
#
# Under the Poisson link they are one latent model, whose rows are those of the first part and then
# those of the second, and whose terms are those of both.

parts_of <- function(fit) fit[["parts"]] %||% list(fit)

# The part whose places and meshes stand for those of the whole fit.
main_part <- function(fit) {
  Find(function(part) !is.null(part$model), parts_of(fit)) %||% parts_of(fit)[[1]]
}

# Vectors, or matrices by their rows, as one with the name of its part before each name.
by_part <- function(values) {
  named <- function(x, part) {
    if (is.matrix(x)) rownames(x) <- sprintf("%s:%s", part, rownames(x))
    if (!is.matrix(x)) names(x) <- sprintf("%s:%s", part, names(x))
    x
  }
  do.call(if (is.matrix(values[[1]])) rbind else c, unname(Map(named, values, part_names)))
}

# The current fit, or one `part` of it. A function that has no meaning for a whole delta model says
# what `needs` the part.
fit_part <- function(fit, part, name = "fit", needs = NULL) {
  fit <- current_fit(fit, name)
  if (is.null(part)) {
    if (!is.null(needs) && !is.null(fit[["parts"]])) {
      abort(needs, " concerns one predictor of a delta model. Give `part = 1` or `part = 2`.")
    }
    return(fit)
  }
  part <- check_count(part, "part", max = 2)
  if (part > length(parts_of(fit))) abort("Only a delta model has a second `part`. Leave it out.")
  chosen <- parts_of(fit)[[part]]
  if (is_paired(fit$family)) chosen[c("joint", "side")] <- list(joint_fit(fit), part)
  chosen
}

# The terms of both parts with their fields first, and the `order` that puts them so.
joint_terms <- function(parts) {
  terms <- do.call(c, parts)
  order <- order(!terms_with(terms, "spatial"))
  terms <- terms[order]
  for (at in which(terms_with(terms, "spatial"))) terms[[at]]$number <- at
  list(terms = terms, order = order)
}

# Rows of the joint model, from one block of rows after another. A block is a list of the rows of
# each part that it has, or NULL; those are added up. `like` has a row of each part.
joint_rows <- function(blocks, like, order) {
  of_block <- function(block) {
    present <- without_null(block)
    count <- nrow(present[[1]]$x)
    of_part <- function(rows, like) {
      of_term <- function(given, known) {
        lapply(given %||% lapply(known, lapply, take_rows, rep(1, count)), function(design) {
          replace(design, "factor", list(rep_len((design$factor %||% 1) * !is.null(given), count)))
        })
      }
      designs <- Map(of_term, rows$designs %||% vector("list", length(like$designs)), like$designs)
      list(x = rows$x %||% matrix(0, count, ncol(like$x)), designs = designs)
    }
    two <- Map(of_part, block, like)
    across <- function(name) lapply(present, `[[`, name)
    list(
      x = cbind(two[[1]]$x, two[[2]]$x), designs = c(two[[1]]$designs, two[[2]]$designs)[order],
      offset = Reduce(`+`, across("offset")), complete = Reduce(`&`, across("complete")),
      loc = Find(Negate(is.null), across("loc")) %||% like[[1]]$loc[rep(1, count), , drop = FALSE],
      replicate = present[[1]]$replicate, weights = present[[1]]$weights %||% rep(1, count)
    )
  }
  areas <- function(block) {
    present <- without_null(block)
    row_areas(Find(Negate(is.null), lapply(present, `[[`, "areas")), nrow(present[[1]]$x))
  }
  rows <- Reduce(append_rows, lapply(blocks, of_block))
  c(rows, list(areas = some_areas(do.call(c, lapply(blocks, areas)))))
}

# A separate block for the rows of each part.
apart <- function(rows) list(list(rows[[1]], NULL), list(NULL, rows[[2]]))

# For each positive observation among the rows `use` of a joint model, the index of its presence
# row. The model has `count` presences.
presence_rows <- function(use, count) if (!is.null(count)) match(use[use > count] - count, use)

# The joint model of a fit with the Poisson link, with as much of a fit as kriging and draws need.
joint_fit <- function(fit) {
  parts <- fit$parts
  both <- function(name) lapply(parts, `[[`, name)
  found <- joint_terms(both("latent"))
  like <- lapply(parts, rows_of, 1)
  rows <- joint_rows(apart(lapply(parts, rows_of)), like, found$order)
  count <- length(fit$y)
  joint <- c(rows[c("x", "offset", "loc", "areas", "weights", "designs")], list(
    latent = found$terms, y = unlist(both("y")), repl = rows$replicate, tows = count,
    model = sum_of(do.call(c, lapply(both("model"), fields_of))), like = like, order = found$order,
    coefficients = fit$coefficients, vcov = fit$vcov, rank = fit$rank, family = parts[[2]]$family,
    family.parameters = fit$family.parameters, separation = joint_separation(parts),
    mode = list(
      eta = c(parts[[1]]$mode$eta, parts[[2]]$mode$eta),
      use = c(parts[[1]]$mode$use, count + parts[[2]]$mode$use)
    )
  ), main_part(fit)[c("form", "geometry", "settings")])
  joint$known.effects <- fit[["known.effects"]]
  for (name in intersect(c("idle", "training"), names(main_part(fit)))) {
    joint[[name]] <- c(outer(main_part(fit)[[name]], c(0, count), `+`))
  }
  # A mesh that the user gave to either part cannot be widened.
  given <- Find(function(part) !is.null(part$settings$template$mesh), parts)
  if (!is.null(given)) joint$settings <- given$settings
  joint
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

# The two problems of a fit to `count` tows as one.
joint_problem <- function(problems, count) {
  both <- function(name) lapply(problems, `[[`, name)
  found <- joint_terms(both("terms"))
  like <- lapply(both("rows"), take_fit_rows, 1)
  rows <- joint_rows(apart(both("rows")), like, found$order)
  use <- c(problems[[1]]$use, count + problems[[2]]$use)
  kept <- c(problems[[1]]$kept, length(problems[[1]]$effects) + problems[[2]]$kept)
  transform <- block_diagonal(both("transform"))
  c(problems[[2]][c("family", "fixed")], list(
    use = use, rows = rows, terms = found$terms, order = found$order, kept = kept,
    response = unlist(both("response")), presences = presence_rows(use, count),
    transform = transform, basis = rows$x[, kept, drop = FALSE] %*% transform,
    base = unlist(both("base")), effects = names(by_part(lapply(both("effects"), function(x) {
      stats::setNames(x, x)
    })))
  ))
}
