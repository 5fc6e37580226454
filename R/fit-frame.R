# From a formula and a table to the numbers that a fit needs.

# The model frame as lm() makes it, with the coordinates and replicates under `subset` and
# `na.action` too. `number` is each row's number in `data`.
fit_frame <- function(call, formula, data, loc, replicates, family, env) {
  request <- call[c(1, match(c("weights", "offset", "subset", "na.action"), names(call), 0))]
  request[[1]] <- quote(stats::model.frame)
  if (inherits(data, "sf")) data <- sf::st_drop_geometry(data)
  extras <- list(
    formula = formula, data = data, drop.unused.levels = TRUE,
    fracspde_loc = loc, fracspde_repl = replicates$labels, fracspde_row = seq_len(nrow(loc))
  )
  frame <- with_context(eval(as.call(c(as.list(request), extras)), env), "`formula` failed on `data`")
  own <- paste0("(fracspde_", c("loc", "repl", "row"), ")")
  rows <- stats::setNames(lapply(own, function(name) frame[[name]]), c("loc", "repl", "number"))
  frame[intersect(own, names(frame))] <- NULL
  terms <- attr(frame, "terms")
  x <- with_context(stats::model.matrix(terms, frame), "`formula` failed on `data`")
  rownames(x) <- NULL
  rows <- c(rows, list(
    frame = frame, terms = terms, x = x, y = unname(stats::model.response(frame)),
    weights = stats::model.weights(frame), offset = as.vector(stats::model.offset(frame)),
    variables = intersect(all.vars(terms), names(data)),
    total = nrow(loc),
    repl.formula = replicates$formula, xlevels = stats::.getXlevels(terms, frame),
    contrasts = attr(x, "contrasts"), na.action = attr(frame, "na.action")
  ))
  check_rows(read_response(rows, family))
}

check_rows <- function(rows) {
  response <- names(rows$frame)[1]
  if (!is.null(rows$weights) && !is.numeric(rows$weights)) abort("`weights` must be numeric.")
  columns <- cbind(rows$y, rows$x, loc = rowSums(rows$loc), weights = rows$weights, offset = rows$offset)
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
