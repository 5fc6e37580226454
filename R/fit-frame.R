# From a formula and a table to the response, the model matrix and the terms of a fit.

# The rows of a fit, with its fixed effects and all its terms. Rows beyond the numbers `usable`
# count as missing.
fit_rows <- function(written, formula, data, loc, replicates, settings, env, usable = NULL) {
  located <- data
  data <- plain_table(data)
  parsed <- read_formula(formula, settings$template, data)
  terms <- lapply(parsed$terms, with_knots, settings$knots)
  modifiers <- modifier_terms(settings)
  used <- do.call(
    c, lapply(unname(c(terms, modifiers)), `[`, c("formula", "group", "when", "region"))
  )
  used <- c(parsed$fixed, used, replicates$formula, written[row_arguments])
  blame_empty(data, used, {
    variables <- lapply(c(terms, modifiers), read_term, located)
    others <- list(loc = loc, repl = replicates$labels, known = known_rows(variables, nrow(data)))
    if (!is.null(usable)) others$known[!seq_len(nrow(data)) %in% usable] <- NA
    rows <- fit_frame(written, parsed$fixed, data, others, replicates, env)
  })
  rows$family <- settings$family
  rows$formula <- if (identical(parsed$fixed, formula)) stats::formula(rows$terms) else formula
  if (inherits(rows$y, "Surv")) rows <- read_censored(rows, plain_kind(rows$family))
  rows <- check_rows(family_kind(rows$family)$read(rows))
  check_scales(rows, !is.null(settings$template))
  rows <- with_modifiers(rows, modifiers, utils::tail(variables, length(modifiers)))
  with_terms(rows, terms, unname(variables[seq_along(terms)]))
}

# Evaluates `code`. If it fails and a column that the expressions `used` name is empty, that is the
# cause.
blame_empty <- function(data, used, code) {
  withCallingHandlers(code, fracspde_error = function(e) {
    names <- unlist(lapply(used, function(x) if (is.character(x)) x else all.vars(x)))
    columns <- plain_table(data)
    if (!"." %in% names) columns <- columns[intersect(names, names(columns))]
    empty <- names(Filter(function(x) length(x) > 0 && all(is.na(x)), columns))
    if (length(empty) > 0) {
      abort(
        "`data` has no usable row. ", column_label(empty[1]), " is NA throughout",
        if (length(empty) > 1) paste(", like", quoted(empty[-1])),
        ". Leave it out of the model, or check how the data were read."
      )
    }
  })
}

# The model frame as lm() makes it, with the `others` under `subset` and `na.action` too. `number`
# is each row's number in `data`.
fit_frame <- function(written, formula, data, others, replicates, env) {
  request <- written[intersect(row_arguments, names(written))]
  others$number <- seq_len(nrow(data))
  extra <- paste0("fracspde_", names(others))
  check_variables(formula, data, "formula")
  context <- "`formula` failed on `data`"
  terms <- with_context(stats::terms(formula, data = data), context)
  used <- as.call(c(as.list(attr(terms, "variables")), request))
  data <- read_columns(data, used)
  frame <- explain_failure(variables = all.vars(used), data = data, context = context, {
    extras <- lapply(request, evaluate_variable, data, environment(terms))
    extras <- c(extras, drop.unused.levels = TRUE, stats::setNames(others, extra))
    if ("na.action" %in% names(written)) {
      extras$na.action <- eval(written$na.action, env) %||% identity
    }
    variable_frame(terms, data, extras)
  })
  extra <- stats::setNames(paste0("(", extra, ")"), names(others))
  rows <- lapply(extra[c("loc", "repl", "number")], function(name) frame[[name]])
  frame[intersect(extra, names(frame))] <- NULL
  terms <- attr(frame, "terms")
  check_frame(frame, data, rows, request)
  x <- with_context(stats::model.matrix(terms, frame), context)
  rownames(x) <- NULL
  columns_of <- function(x) data[rows$number, intersect(all.vars(x), names(data)), drop = FALSE]
  c(rows, list(
    frame = frame, terms = terms, x = x, y = frame_response(frame),
    weights = as.vector(as_numbers(frame[["(weights)"]], "weights")),
    offset = frame_offset(frame, frame[[1]]), variables = intersect(all.vars(terms), names(data)),
    predictors = columns_of(terms[[3]]),
    responses = if (is.call(terms[[2]])) columns_of(terms[[2]]),
    arguments = lapply(request[names(request) != "subset"], columns_of), total = nrow(data),
    repl.formula = replicates$formula,
    repl.table = replicates$table[match(levels(rows$repl), levels(replicates$labels)), , FALSE],
    xlevels = stats::.getXlevels(terms, frame), contrasts = attr(x, "contrasts"),
    na.action = attr(frame, "na.action")
  ))
}

frame_response <- function(frame) {
  if (inherits(frame[[1]], "Surv")) {
    return(frame[[1]])
  }
  y <- read_numbers(frame[[1]], names(frame)[1])
  unname(if (is.matrix(y) && ncol(y) == 1) drop(y) else y)
}

# Looks for what an untidy file leaves in the columns that a fit uses.
check_frame <- function(frame, data, rows, request) {
  terms <- attr(frame, "terms")
  variables <- as.list(attr(terms, "variables"))[-1]
  # A column that the formula takes away, as in `. - id`, is in the frame but not in the model.
  unused <- if (length(attr(terms, "factors")) > 0) which(rowSums(attr(terms, "factors")) == 0)
  used <- setdiff(seq_along(variables), setdiff(unused, c(1, attr(terms, "offset"))))
  bare <- Filter(is.name, c(variables[used], request$weights, request$offset))
  for (name in intersect(vapply(bare, as.character, ""), names(data))) {
    check_not_misread(data[[name]], name)
  }
  if (nrow(frame) == 0) abort_no_rows(data, terms)
  columns <- c(frame[used], list(repl = rows$repl), as.data.frame(rows$loc)[colnames(rows$loc)])
  for (name in names(columns)) check_values(columns[[name]], name, rows$number)
}

abort_no_rows <- function(data, terms) {
  gaps <- vapply(data[intersect(all.vars(terms), names(data))], function(x) sum(is.na(x)), 0)
  gaps <- sort(gaps[gaps > 0], decreasing = TRUE)
  cause <- if (length(gaps) > 0) toString(paste0("`", names(gaps), "` has ", gaps, " NA"), 120)
  abort(
    "`data` has no usable row among its ", nrow(data), if (!is.null(cause)) ": ", cause,
    ". Check for missing values and `subset`."
  )
}

# Checks that the squares of the data do not overflow or underflow. A field needs tighter limits.
check_scales <- function(rows, spatial) {
  size <- 1
  if (rows$family$family %in% c("gaussian", "student", "poisson", "nbinom")) {
    size <- check_scale(rows$y, names(rows$frame)[1], if (spatial) 1e95 else 1e150)
  }
  if (any(abs(rows$offset %||% 0) > 1e95)) check_scale(rows$offset, "offset", 1e95)
  relative <- if (family_kind(rows$family)$exact && size > 0) size else 1
  for (at in seq_len(ncol(rows$x))) {
    check_scale(rows$x[, at], colnames(rows$x)[at], unit = relative)
  }
}

check_rows <- function(rows) {
  response <- names(rows$frame)[1]
  columns <- cbind(
    rows$y, rows$x,
    loc = if (!is.null(rows$loc)) rowSums(rows$loc), weights = rows$weights, offset = rows$offset
  )
  colnames(columns)[1] <- response
  check_finite(columns, rows$number)
  if (anyNA(rows$repl)) abort("`repl` is NA in ", name_rows(rows$number[is.na(rows$repl)]), ".")
  if (any(rows$weights < 0)) {
    abort("`weights` is negative in ", name_rows(rows$number[rows$weights < 0]), ". Use 0 or more.")
  }
  rows
}

check_formula <- function(formula) {
  if (is.list(formula)) {
    abort("A list as `formula` needs a name for each response, or `family = rspde.delta()`.")
  }
  if (!is_formula(formula) || length(formula) != 3) {
    abort("`formula` must be a formula with a response, such as `z ~ 1`.")
  }
}
