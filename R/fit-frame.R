# From a formula and a table to the numbers that a fit needs.

# The model frame as lm() makes it, with the coordinates and replicates under `subset` and
# `na.action` too. `number` is each row's number in `data`.
fit_frame <- function(call, formula, data, loc, replicates, family, env) {
  request <- call[c(1, match(c("weights", "offset", "subset", "na.action"), names(call), 0))]
  request[[1]] <- quote(stats::model.frame)
  data <- plain_table(data)
  formula <- reopen_scope(formula, env)
  check_variables(formula, data, "formula")
  extras <- list(
    formula = formula, data = data, drop.unused.levels = TRUE,
    fracspde_loc = loc, fracspde_repl = replicates$labels, fracspde_row = seq_len(nrow(loc))
  )
  frame <- explain_failure(
    eval(as.call(c(as.list(request), extras)), env), c(all.vars(formula), all.vars(request)), data,
    "`formula` failed on `data`"
  )
  own <- paste0("(fracspde_", c("loc", "repl", "row"), ")")
  rows <- stats::setNames(lapply(own, function(name) frame[[name]]), c("loc", "repl", "number"))
  frame[intersect(own, names(frame))] <- NULL
  terms <- attr(frame, "terms")
  check_frame(frame, data, rows, request)
  x <- with_context(stats::model.matrix(terms, frame), "`formula` failed on `data`")
  rownames(x) <- NULL
  rows <- c(rows, list(
    frame = frame, terms = terms, x = x, y = unname(stats::model.response(frame)),
    weights = stats::model.weights(frame), offset = as.vector(stats::model.offset(frame)),
    variables = intersect(all.vars(terms), names(data)),
    predictors = data[rows$number, intersect(all.vars(terms[[3]]), names(data)), drop = FALSE],
    total = nrow(loc),
    repl.formula = replicates$formula, xlevels = stats::.getXlevels(terms, frame),
    contrasts = attr(x, "contrasts"), na.action = attr(frame, "na.action")
  ))
  check_rows(read_response(rows, family))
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
  if (nrow(frame) == 0) abort("`data` has no usable row. Check for missing values and `subset`.")
  columns <- c(frame[used], list(repl = rows$repl), as.data.frame(rows$loc)[colnames(rows$loc)])
  for (name in names(columns)) check_values(columns[[name]], name, rows$number)
}

check_rows <- function(rows) {
  response <- names(rows$frame)[1]
  if (!is.null(rows$weights) && !is.numeric(rows$weights)) abort("`weights` must be numeric.")
  columns <- cbind(
    rows$y, rows$x,
    loc = rowSums(rows$loc), weights = rows$weights, offset = rows$offset
  )
  colnames(columns)[1] <- response
  check_finite(columns, rows$number)
  if (anyNA(rows$repl)) abort("`repl` is NA in ", name_rows(rows$number[is.na(rows$repl)]), ".")
  if (any(rows$weights < 0)) {
    abort("`weights` is negative in ", name_rows(rows$number[rows$weights < 0]), ". Use 0 or more.")
  }
  rows
}

check_finite <- function(columns, number) {
  if (all(is.finite(columns))) {
    return(invisible())
  }
  wrong <- which(!is.finite(columns), arr.ind = TRUE)
  abort(
    "`", colnames(columns)[wrong[1, 2]], "` is ", columns[wrong[1, , drop = FALSE]], " in ",
    name_rows(number[wrong[wrong[, 2] == wrong[1, 2], 1]]), ". Correct or drop such rows."
  )
}
