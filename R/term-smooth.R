# Smooths, written with s() and t2() as in mgcv, which gives their bases and penalties. A smooth is
# some fixed effects, and for each penalty independent normal coefficients.

numeric_bases <- c("tp", "ts", "cr", "cs", "cc", "ps", "cp", "bs", "ds", "gp")

# A user's function of the same name makes an ordinary term.
is_smooth_call <- function(x, env) {
  if (!is_call_to(x, c("s", "t2", "te", "ti"))) {
    return(FALSE)
  }
  known <- if (is.name(x[[1]])) get0(as.character(x[[1]]), env, mode = "function")
  is.null(known) || isNamespace(environment(known))
}

parse_smooth <- function(x, env) {
  if (!is_smooth_call(x, env)) {
    return(NULL)
  }
  written <- deparse1(x)
  if (is_call_to(x, c("te", "ti"))) {
    x[[1]] <- quote(t2)
    abort(
      "The term `", written, "` is not available, since its penalties overlap. Write `",
      deparse1(x), "` instead, which holds the main effects too."
    )
  }
  check_installed("mgcv", paste0("for `", written, "`"))
  x[[1]] <- getExportedValue("mgcv", sub("^.*::", "", deparse1(x[[1]])))
  variables <- as.list(x)[-1][(names(x) %||% character(length(x)))[-1] %in% c("", "by")]
  if (any(vapply(variables, is_call_to, NA, c("+", "-", "*", "/", "^", ":")))) {
    abort("The term `", written, "` must be made of variables. Write arithmetic within `I()`.")
  }
  spec <- with_context(eval(x, env), paste0("The term `", written, "` failed"))
  if (!is.null(spec$id) || !is.null(spec$sp)) {
    abort("The term `", written, "` cannot take `id` or `sp`. Leave it out, or use `fx = TRUE`.")
  }
  variables <- unique(c(spec$term, setdiff(spec$by, "NA")))
  formula <- stats::reformulate(variables, env = env)
  list(list(written = written, spec = spec, formula = formula))
}

# The variables of a smooth as mgcv takes them: by their written names, without units or classes.
smooth_variables <- function(frame, spec) {
  plain <- function(x) {
    if (is.logical(x)) x <- factor(x, c(FALSE, TRUE))
    if (is.factor(x)) x else if (is.character(x)) factor(x) else unclass(x) + 0
  }
  columns <- stats::setNames(lapply(frame, plain), unique(c(spec$term, setdiff(spec$by, "NA"))))
  structure(columns, class = "data.frame", row.names = seq_len(nrow(frame)))
}

# The matrices that map the basis of a smooth to its `fixed` columns, and to those of each
# `penalised` component. `scale` is the factor that gave the latter unit size on average.
split_smooth <- function(smooth, written) {
  x <- smooth$X
  smooth$X <- diag(ncol(x))
  mixed <- if (length(smooth$S) > 1) {
    separate_penalties(smooth$S, written)
  } else {
    context <- paste0("The term `", written, "` failed")
    with_context(mgcv::smooth2random(smooth, "", type = 2), context)
  }
  scale <- vapply(mixed$rand, function(map) sqrt(nrow(x) / sum((x %*% map)^2)), 0)
  plain <- function(map, by) matrix(map * by, ncol(x))
  list(
    fixed = plain(mixed$Xf, 1), penalised = unname(Map(plain, mixed$rand, scale)),
    scale = unname(scale)
  )
}

# Several penalties must be diagonal and disjoint, as those of t2() and of a curve for each level
# are. The result has the form of mgcv::smooth2random().
separate_penalties <- function(penalties, written) {
  weights <- vapply(penalties, diag, diag(penalties[[1]]))
  if (any(rowSums(weights != 0) > 1) || sum(unlist(penalties) != 0) > sum(weights != 0)) {
    abort(
      "The term `", written, "` is not available, since its penalties overlap. Use a basis with ",
      "one penalty, such as `bs = \"tp\"` or `bs = \"cr\"`, or `t2()`."
    )
  }
  identity <- diag(nrow(weights))
  of_penalty <- function(w) (identity / sqrt(replace(w, w == 0, 1)))[, w != 0, drop = FALSE]
  list(
    rand = apply(weights, 2, of_penalty, simplify = FALSE),
    Xf = identity[, rowSums(weights) == 0, drop = FALSE]
  )
}

# A factor in `by` makes a smooth for each level. Each is constrained to be identifiable beside the
# other smooths and the fixed effects `x`.
construct_smooths <- function(terms, x) {
  make <- function(term) {
    if (any(vapply(term$source$frame, NCOL, 0) > 1)) {
      abort("The term `", term$written, "` must be made of single columns, not of matrices.")
    }
    variables <- smooth_variables(term$source$frame, term$spec)
    labels <- names(Filter(is.factor, variables[term$spec$term]))
    if (length(labels) > 0 && inherits(term$spec, paste0(numeric_bases, ".smooth.spec"))) {
      abort(
        "The term `", term$written, "` needs numbers, but `", labels[1], "` holds labels. ",
        "Write `(1 | ", labels[1], ")` for an effect of each level, or `by` for a curve in each."
      )
    }
    with_context(
      mgcv::smoothCon(term$spec, variables, plain_knots(term), absorb.cons = TRUE, modCon = 3),
      paste0("The term `", term$written, "` failed")
    )
  }
  made <- lapply(terms, make)
  smooths <- do.call(c, made)
  labels <- vapply(smooths, `[[`, "", "label")
  if (anyDuplicated(labels)) {
    abort("`formula` has `", labels[duplicated(labels)][1], "` twice. Keep one of them.")
  }
  finish <- function(term, smooth) {
    term <- c(term, list(label = smooth$label), split_smooth(smooth, term$written))
    term$smooth <- smooth
    term$smooth[c("X", "S", "Xp")] <- NULL
    term
  }
  Map(finish, rep(terms, lengths(made)), mgcv::gam.side(smooths, x, tol = 1e-7))
}

smooth_design <- function(term, frame, level) {
  check_installed("mgcv", paste0("for `", term$written, "`"))
  variables <- smooth_variables(frame, term$spec)
  known <- Reduce(`&`, lapply(variables, function(x) is.finite(unclass(x))))
  basis <- matrix(NA_real_, length(known), nrow(term$fixed))
  if (any(known)) {
    basis[known, ] <- with_context(
      mgcv::PredictMat(term$smooth, variables[known, , drop = FALSE]),
      paste0("The term `", term$written, "` failed")
    )
  }
  x <- basis %*% term$fixed
  colnames(x) <- sprintf("%sFx%d", term$label, seq_len(ncol(x)))
  list(x = x, designs = lapply(term$penalised, function(map) list(basis = basis %*% map)))
}

# A wiggly curve needs a large variance, and a search that starts with a small one may not see it.
smooth_blocks <- function(term, scales, ...) {
  count <- length(term$penalised)
  names <- sprintf("sd_%s%s", term$label, if (count > 1) paste0(".", seq_len(count)) else "")
  list(deviations = deviation_block(names[seq_len(count)], 3 * scales$sd))
}

smooth_components <- function(term, at, ...) {
  of_penalty <- function(map, index) {
    component("smooth", list(width = ncol(map), deviation = index))
  }
  Map(of_penalty, term$penalised, at$deviations)
}

smooth_kind <- function() {
  list(
    parse = parse_smooth, construct = construct_smooths, design = smooth_design,
    blocks = smooth_blocks, components = smooth_components,
    report = function(term, theta) theta + log(term$scale),
    theta = function(term, values) values - log(term$scale),
    typical = function(term, design) list(basis = t(colMeans(design$basis))),
    zero = "only the unpenalised part of that curve is left",
    # An unconditional draw keeps the curve, as it keeps the fixed effects.
    trend = TRUE
  )
}
