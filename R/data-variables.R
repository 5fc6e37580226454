# Evaluates the variables of formulas, and of arguments such as `weights`, for a model frame.

# A column that is safe for arithmetic. Labels get one spelling, dates and units keep their class,
# and any other class is converted to numbers.
read_column <- function(x, name) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (!is.object(x) || has_unit(x) || !holds_numbers(x) || is_plain_class(x)) {
    load_methods(x, name)
    return(merge_spellings(x, name))
  }
  read_numbers(x, name)
}

is_plain_class <- function(x) {
  identical(oldClass(x), "AsIs") || (inherits(x, plain_classes) && is.null(number_method(x)))
}

# The variables that `expression` hands to a function that expects their class, such as format().
class_readers <- "^(as[._].*|format|unclass|factor|ordered|interaction|paste0?)$"

converted_by_hand <- function(expression) {
  if (!is.call(expression)) {
    return(character())
  }
  arguments <- as.list(unclass(expression))[-1]
  converted <- if (grepl(class_readers, sub(".*::", "", deparse1(expression[[1]])))) {
    unlist(lapply(Filter(is.name, arguments), as.character))
  }
  c(converted, unlist(lapply(Filter(is.call, arguments), converted_by_hand)))
}

# `table`, with the columns that `expression` uses made ready for it.
read_columns <- function(table, expression, where = NULL) {
  by_hand <- converted_by_hand(expression)
  for (name in intersect(all.vars(expression), names(table))) {
    x <- table[[name]]
    label <- paste0(column_label(name), if (!is.null(where)) paste0(" of `", where, "`"))
    load_methods(x, label)
    if (!inherits(x, "Surv") && (is_text(x) || !name %in% by_hand)) {
      table[[name]] <- map_variable(x, expression, function(column) read_column(column, label))
    }
  }
  table
}

# The columns that a term picks from a table, as in `d$depth` or `d[["depth"]]`.
picked_columns <- function(table, expression) {
  words <- strsplit(deparse1(expression), "\"", fixed = TRUE)[[1]]
  intersect(names(table), c(all.vars(expression), words))
}

# `read` of a variable, or of each column that `expression` picks from it.
map_variable <- function(x, expression, read) {
  if (!is.data.frame(x)) {
    return(read(x))
  }
  for (name in picked_columns(x, expression)) x[[name]] <- read(x[[name]])
  x
}

# The value of `expression` among `columns`, and failing that in `env`. Units enter the arithmetic,
# so that metres and kilometres add up. Where they forbid it, as in `log(depth + 1)`, the numbers
# are used, unless they are in different units.
evaluate_variable <- function(expression, columns, env) {
  names <- all.vars(expression)
  # A name after `$` need not be a variable.
  find <- function(name) tryCatch(get(name, env), error = function(e) NULL)
  outer <- Filter(is.object, sapply(setdiff(names, names(columns)), find, simplify = FALSE))
  scope <- read_columns(c(as.list(columns)[intersect(names, names(columns))], outer), expression)
  picked <- function(x) if (is.data.frame(x)) as.list(x)[picked_columns(x, expression)] else list(x)
  measured <- Filter(has_unit, unlist(lapply(scope, picked), recursive = FALSE))
  value <- if (length(unique(lapply(measured, units))) == 1) {
    strip <- function(x) if (has_unit(x)) read_numbers(x, name_expression(expression)) else x
    or_else(
      eval(expression, scope, env),
      eval(expression, lapply(scope, map_variable, expression, strip), env)
    )
  } else {
    eval(expression, scope, env)
  }
  # A basis such as that of ns() needs its class for makepredictcall().
  basis <- is.call(expression) && is.matrix(value) && is.null(number_method(value))
  if (basis || inherits(value, "Surv")) value else read_column(value, name_expression(expression))
}

name_expression <- function(expression) {
  if (is.language(expression)) paste0("`", deparse1(expression), "`") else "A `weights` or `offset`"
}

# stats::model.frame() of a table, with every variable read by evaluate_variable(). `extras` is a
# named list of further arguments, as values.
variable_frame <- function(formula, table, extras = list(na.action = stats::na.pass)) {
  terms <- stats::terms(formula, data = table)
  recipe <- attr(terms, "predvars") %||% attr(terms, "variables")
  env <- environment(terms) %||% globalenv()
  values <- lapply(as.list(recipe)[-1], evaluate_variable, table, env)
  if (is.null(attr(terms, "predvars"))) {
    recipe[-1] <- Map(stats::makepredictcall, values, as.list(recipe)[-1])
  }
  attr(terms, "predvars") <- as.call(c(base::list, values))
  frame <- do.call(
    function(...) stats::model.frame(terms, table, ...), extras[!vapply(extras, is.null, NA)]
  )
  attr(attr(frame, "terms"), "predvars") <- recipe
  frame
}

# The sum of a frame's offsets, or NULL. One that has the kind of unit of the `response` gets its
# unit.
frame_offset <- function(frame, response = NULL) {
  at <- c(attr(attr(frame, "terms"), "offset"), which(names(frame) == "(offset)"))
  read <- function(x, name) {
    if (is.logical(x)) x <- x + 0
    as.vector(as_numbers(x, sub("(offset)", "offset", name, fixed = TRUE), unit_for(x, response)))
  }
  Reduce(`+`, Map(read, frame[at], names(frame)[at]))
}

# A variable of new data in the unit, the kind of time and the spelling that it had in a fit.
like_variable <- function(x, fitted, name) {
  if (is_text(fitted) && is.atomic(x) && NCOL(x) == 1) {
    x <- read_labels(x, name, levels(fitted) %||% unique(stats::na.omit(as.character(fitted))))
    # A term such as as.integer(gear) depends on the order of the levels.
    if (is.ordered(fitted)) class(x) <- class(fitted)
    return(if (is.factor(fitted)) x else as.character(x))
  }
  if (has_unit(x) && has_unit(fitted)) {
    load_methods(x, name)
    return(convert_unit(x, fitted, name))
  }
  like_time(x, fitted)
}
