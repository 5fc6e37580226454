# What a verb is asked about: the responses of a fit, or one `part` of it.
#
# A *view* has the `fit` of one response and, for a delta model, perhaps the `part` that is wanted.
# Several views are drawn together, and give a named list of results.

views_of <- function(fit, part) {
  if (!is_joint(fit)) {
    fit_part(fit, part)
    return(list(list(fit = fit, part = if (!is.null(fit[["parts"]])) part)))
  }
  if (is.null(part)) {
    sapply(names(fit$by.response), response_view, fit = fit, simplify = FALSE)
  } else {
    list(response_view(fit, part))
  }
}

# The `results` of some `views`: the one alone, or all by name.
by_view <- function(results, views) {
  if (is.null(names(views))) results[[1]] else stats::setNames(results, names(views))
}

# A `verb` of a joint fit, for the view of each response that is wanted. The caller is that verb,
# with the fit as its first argument.
for_views <- function(verb, frame = parent.frame()) {
  names <- setdiff(names(formals(verb)), "...")
  given <- Filter(function(name) !eval(call("missing", as.name(name)), frame), names)
  arguments <- c(
    mget(given, frame), if ("..." %in% names(formals(verb))) eval(quote(list(...)), frame)
  )
  views <- views_of(current_fit(arguments[[1]], all = TRUE), arguments$part)
  of_view <- function(view) {
    do.call(verb, replace(arguments, c(names[1], "part"), list(view$fit, view$part)), quote = TRUE)
  }
  by_view(lapply(views, of_view), views)
}

# Joint draws of the link of each of some `views`, at the `rows` of each.
draw_views <- function(views, rows, nsim, conditional) {
  if (length(views) == 1) {
    return(list(draw_link(views[[1]]$fit, rows[[1]], nsim, conditional)))
  }
  fits <- lapply(views, `[[`, "fit")
  own <- Map(function(fit, rows) both_rows(rows)[seq_along(fit$side)], fits, rows)
  drawn <- draw_sides(
    fits[[1]]$joint, do.call(c, unname(own)), seq_len(sum(lengths(own))), nsim, conditional
  )
  lapply(fits, function(fit) combine_draws(fit, drawn[fit$side]))
}

# Draws of the link of a view, from those of its whole response.
view_link <- function(view, eta) if (is.null(view$part)) eta else attr(eta, "parts")[[view$part]]

# The same for its mean response at some `rows`.
view_mean <- function(view, rows, eta) {
  if (is.null(view$part)) {
    return(inverse_link(view$fit, rows)(eta))
  }
  logs <- do.call(delta_logs, c(list(at_rows(view$fit, rows)), attr(eta, "parts")))
  exp(logs[[c("catch", "mean")[view$part]]][[1]])
}

# The same for new responses. Those of the second part of a delta model are catches.
view_responses <- function(view, rows, eta, weights) {
  fit <- at_rows(view$fit, rows)
  if (is.null(view$part)) {
    return(family_kind(fit$family)$respond(fit, eta, weights))
  }
  parts <- attr(eta, "parts")
  if (view$part == 1) {
    return(draw_responses(fit$parts[[1]], parts[[1]], rep(1, nrow(eta))))
  }
  draw_responses(fit$parts[[2]], delta_logs(fit, parts[[1]], parts[[2]])$amount[[1]], weights)
}
