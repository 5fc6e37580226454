# Grouped effects, written with bars as in lme4.

# The groupings that `a/b` and its like stand for, the innermost first, as lists of variables. The
# operators are those of a formula.
nested_groups <- function(x) {
  if (is_call_to(x, "(")) {
    return(nested_groups(x[[2]]))
  }
  if (is_call_to(x, c("$", "[["))) {
    abort("The grouping `", deparse1(x), "` must be a column of `data`. Write its name alone.")
  }
  joins <- is_call_to(x, c("/", ":", "%in%", "+", "*"))
  if (is_call_to(x, c("-", "^", "|", "||")) || length(all.vars(x)) == 0 || joins && length(x) < 3) {
    abort_grouping(x)
  }
  if (!joins) {
    return(list(list(x)))
  }
  outer <- nested_groups(x[[2]])
  inner <- nested_groups(x[[3]])
  cross <- function(a, b) do.call(c, lapply(a, function(y) lapply(b, function(x) c(y, x))))
  groups <- lapply(FUN = unique, switch(deparse1(x[[1]]),
    "/" = c(cross(inner, list(do.call(c, outer))), outer),
    "+" = c(outer, inner),
    "*" = c(cross(outer, inner), outer, inner),
    if ("/" %in% all.names(x)) cross(inner, outer) else cross(outer, inner)
  ))
  groups[!duplicated(lapply(groups, function(group) sort(vapply(group, deparse1, ""))))]
}

abort_grouping <- function(x) {
  abort(
    "The grouping `", deparse1(x), "` must be a variable, or a nesting such as `a:b` or `a/b`. ",
    "Give each grouping a term of its own, as in `(1 | a) + (1 | b)`."
  )
}

# The left sides that `||` stands for: one for the intercept, and one for each term.
separate_effects <- function(left) {
  terms <- stats::terms(stats::as.formula(call("~", left)))
  slopes <- lapply(attr(terms, "term.labels"), function(label) call("+", 0, str2lang(label)))
  c(if (attr(terms, "intercept") == 1) list(1), slopes)
}

parse_grouping <- function(x, env) {
  if (!is_call_to(x, c("|", "||"))) {
    return(NULL)
  }
  if (any(c("s", "t2", "te", "ti", "|") %in% setdiff(all.names(x[[2]]), all.vars(x[[2]])))) {
    abort(
      "The term `(", deparse1(x), ")` is not available. For a curve that differs between groups, ",
      "write `s(x, by = g)` or `s(x, g, bs = \"fs\")`."
    )
  }
  # Versions of lme4 differ on whether this is two groupings or arithmetic.
  if (is_call_to(x[[3]], "+")) abort_grouping(x[[3]])
  lefts <- if (is_call_to(x, "||")) separate_effects(x[[2]]) else list(x[[2]])
  of_group <- function(variables) {
    group <- Reduce(function(a, b) call(":", a, b), variables)
    lapply(lefts, function(left) {
      list(
        label = deparse1(group), written = deparse1(call("(", call("|", left, group))),
        formula = stats::as.formula(call("~", left), env),
        group = stats::as.formula(call("~", group), env)
      )
    })
  }
  do.call(c, lapply(nested_groups(x[[3]]), of_group))
}

grouping_columns <- function(term, frame) {
  # Without its terms, the frame would be taken for data and evaluated again.
  attr(frame, "terms") <- term$source$terms
  with_context(
    stats::model.matrix(term$source$terms, frame, contrasts.arg = term$contrasts),
    paste0("The term `", term$written, "` failed")
  )
}

# The core gets orthogonal columns of unit size; `transform` converts their effects to the user's.
construct_grouping <- function(term) {
  columns <- grouping_columns(term, term$source$frame)
  decomposition <- qr(columns)
  if (ncol(columns) == 0 || decomposition$rank < ncol(columns)) {
    abort("The effects of `", term$written, "` cannot be told apart in these data. Use fewer.")
  }
  if (length(term$levels) < 2) {
    abort("The grouping `", term$label, "` has only one level in the data. Drop its term.")
  }
  root <- qr.R(decomposition)
  c(term, list(
    effects = colnames(columns), contrasts = attr(columns, "contrasts"),
    transform = backsolve(root * sign(diag(root)), diag(ncol(columns))) * sqrt(nrow(columns))
  ))
}

construct_groupings <- function(terms, x) {
  terms <- lapply(terms, construct_grouping)
  effects <- unlist(lapply(terms, function(term) paste0(term$effects, "|", term$label)))
  if (anyDuplicated(effects)) {
    abort(
      "`formula` has the effect `", effects[duplicated(effects)][1], "` twice. Write `0 +` in a ",
      "further term of one grouping, as in `(1 | g) + (0 + x | g)`."
    )
  }
  terms
}

grouping_design <- function(term, frame, level) {
  columns <- grouping_columns(term, frame)
  list(designs = list(list(basis = unname(columns %*% term$transform), copy = level)))
}

# The pairs of effects, in the core's order.
effect_pairs <- function(width) which(upper.tri(diag(width)), arr.ind = TRUE)

grouping_blocks <- function(term, scales) {
  pairs <- effect_pairs(length(term$effects))
  zeros <- numeric(nrow(pairs))
  names <- sprintf("cor_%s.%s|%s", term$effects[pairs[, 2]], term$effects[pairs[, 1]], term$label)
  list(
    deviations = deviation_block(paste0("sd_", term$effects, "|", term$label), scales$sd / 2),
    correlations = parameter_block(names, "cor", zeros, zeros - 7, zeros + 7)
  )
}

# The logarithms of the user's standard deviations and the inverse hyperbolic tangents of the
# correlations, from the term's `theta`.
grouping_report <- function(term, theta) {
  width <- length(term$effects)
  pairs <- effect_pairs(width)
  root <- diag(width)
  for (at in seq_len(nrow(pairs))) {
    row <- pairs[at, 2]
    root[row, pairs[at, 1]] <- tanh(theta[width + at]) * root[row, row]
    root[row, row] <- root[row, row] / cosh(theta[width + at])
  }
  covariance <- tcrossprod(term$transform %*% (exp(theta[seq_len(width)]) * root))
  sd <- sqrt(diag(covariance))
  c(log(sd), atanh(pmax(pmin((covariance / outer(sd, sd))[pairs], 1), -1)))
}

# The inverse of grouping_report().
grouping_theta <- function(term, values) {
  width <- length(term$effects)
  pairs <- effect_pairs(width)
  correlation <- diag(width)
  correlation[rbind(pairs, pairs[, 2:1])] <- tanh(values[-seq_len(width)])
  scale <- solve(term$transform, diag(exp(values[seq_len(width)]), width))
  covariance <- scale %*% correlation %*% t(scale)
  root <- t(with_context(chol(stats::cov2cor(covariance)), "`draws` holds impossible correlations"))
  left <- function(at) sqrt(sum(root[pairs[at, 2], pairs[at, 1]:width]^2))
  partial <- root[pairs[, 2:1, drop = FALSE]] / vapply(seq_len(nrow(pairs)), left, 0)
  c(log(diag(covariance)) / 2, atanh(partial))
}

grouping_kind <- function() {
  list(
    parse = parse_grouping, construct = construct_groupings, design = grouping_design,
    blocks = function(term, scales, ...) grouping_blocks(term, scales),
    components = function(term, at, ...) list(component("grouping", at)),
    report = grouping_report, theta = grouping_theta,
    zero = "the groups differ no more in that effect than chance would make them",
    # A map leaves groups out.
    typical = function(term, design) NULL
  )
}
