# Diagnoses faults that come from an untidy file, and names their likely cause.

is_text <- function(x) is.character(x) || is.factor(x)

# Without spaces at the ends, no-break spaces included, and readable whatever its encoding.
trim_text <- function(x) {
  x <- iconv(enc2utf8(as.character(x)), "UTF-8", "UTF-8", sub = "?")
  trimws(x, whitespace = "[\\h\\v\ufeff]")
}

as_number <- function(text) suppressWarnings(as.numeric(trim_text(text)))

# Numbers as people write them: with commas, groups of digits, a bound, a currency or a unit.
looks_numeric <- function(text) {
  before <- "^[-+<>~'($\u2212\u00a3\u20ac\\h]*"
  digits <- "[.,]?[0-9][0-9.,'\\h]*([eE][-+]?[0-9]+)?"
  grepl(paste0(before, digits, "[-%)]?(\\h\\S{1,4})?$"), trim_text(text), perl = TRUE)
}

has_decimal_comma <- function(text) {
  grepl("^[-+]?[0-9. ]*,[0-9]+([eE][-+]?[0-9]+)?$", trim_text(text))
}

is_missing_mark <- function(text) {
  marks <- "^(n/?a|n\\.[ad]\\.|nd|nan|null|missing|#.*|[-.?*\u2013\u2014]+)$"
  grepl(marks, tolower(trim_text(text)))
}

# Why a column that should hold numbers is text, and what to do.
text_cause <- function(x) {
  text <- trim_text(x)
  odd <- which(!is.na(text) & nzchar(text) & is.na(as_number(text)))
  if (length(odd) == 0) {
    return("Convert it with `as.numeric(as.character())`.")
  }
  commas <- odd[has_decimal_comma(text[odd])]
  first <- c(commas, odd)[1]
  grouped <- all(grepl("^[-+]?[1-9][0-9]{0,2},[0-9]{3}$", text[commas]))
  advice <- if (length(commas) > 0 && grouped) {
    "If the commas separate thousands, remove them. For decimal commas, read with `dec = \",\"`."
  } else if (length(commas) > 0) {
    "The file seems to have decimal commas: read it with `dec = \",\"` or `read.csv2()`."
  } else if (is_missing_mark(text[first])) {
    "If that marks a missing value, name it in `na.strings` when reading the file."
  } else if (looks_numeric(utf8::utf8_normalize(text[first], map_compat = TRUE))) {
    "Write it as a plain number, without units, brackets, special signs or separators."
  } else {
    "That is no number; it may be a note, a row of units or a repeated header."
  }
  paste0("Row ", (first - 1) %% NROW(x) + 1, " holds \"", text[first], "\". ", advice)
}

abort_text <- function(x, label, ...) {
  kind <- if (is.factor(x)) "a factor" else "text"
  abort(label, " is ", kind, ", not numbers. ", text_cause(x), ...)
}

# Whether text is measurements rather than labels: mostly numbers, and either spoilt by a few
# entries or with too many values to be the levels of a factor.
is_misread <- function(x) {
  values <- unique(as.character(x))
  values <- values[!is.na(values) & nzchar(trim_text(values))]
  marks <- is_missing_mark(values)
  numeric <- looks_numeric(values)
  if (sum(numeric) <= sum(!numeric & !marks)) {
    return(FALSE)
  }
  spoilt <- anyNA(as_number(values))
  length(values) > max(20, length(x) / 4) || any(has_decimal_comma(values)) ||
    (spoilt && (length(values) > 10 || all(numeric | marks) && any(marks)))
}

column_label <- function(name) paste0("The column `", name, "`")

check_not_misread <- function(x, name) {
  if (is_text(x) && is_misread(x)) {
    abort_text(x, column_label(name), " If it holds categories, write `factor(", name, ")`.")
  }
}

# Evaluates `code`. If it fails, a misread column among `variables` is the likely cause.
explain_failure <- function(code, variables, data, context) {
  with_context(context = context, withCallingHandlers(code, error = function(e) {
    for (name in intersect(variables, names(data))) {
      x <- data[[name]]
      if (is_text(x) && mean(looks_numeric(unique(x))) > 0.5) abort_text(x, column_label(name))
    }
  }))
}

# `number` holds the rows' numbers in the user's table.
check_values <- function(x, name, number) {
  if (is_text(x)) check_labels(x, name, number)
  if (is.numeric(x) && is.null(dim(x)) && !anyNA(x)) warn_missing_codes(as.numeric(x), name, number)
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

# The largest absolute value, which must be zero or within a factor of `limit` of the `unit`.
check_scale <- function(x, name, limit = 1e150, unit = 1) {
  size <- max(abs(x), 0)
  if (size > 0 && abs(log(size) - log(unit)) > log(limit)) {
    abort(
      "`", name, "` is on a scale of ", signif(size, 1), ", which is too ",
      if (size > unit) "large" else "small", " to compute variances with. Rescale it."
    )
  }
  size
}

# A blank label would become a separate level.
check_labels <- function(x, name, number) {
  labels <- unique(as.character(x))
  trimmed <- trim_text(labels)
  if (!all(nzchar(trimmed))) {
    abort(
      column_label(name), " is blank in ", name_rows(number[x %in% labels[!nzchar(trimmed)]]),
      ". Give those cells a label, or read the file with `na.strings = c(\"\", \"NA\")` and ",
      "`strip.white = TRUE` to make them missing."
    )
  }
  warn_misspelt(x, labels, name, number)
}

# A rare label that differs from a common one only in capitals, a full stop or markup is probably a
# slip.
warn_misspelt <- function(x, labels, name, number) {
  counts <- tabulate(match(x, labels))
  common <- order(-counts)
  markup <- "\033\\[[0-9;]*m|</?[a-zA-Z]+/?>|&nbsp;|^[*_`'\"]+|[*_`'\"]+$"
  keys <- tolower(gsub("\\s+|\\.$", "", gsub(markup, "", trim_text(labels))))
  usual <- common[match(keys, keys[common])]
  rare <- which(counts <= counts[usual] / 5)[1]
  if (!is.na(rare)) {
    warn(
      column_label(name), " has \"", labels[rare], "\" in ", name_rows(number[x %in% labels[rare]]),
      " as a level apart from \"", labels[usual[rare]], "\". If they mean the same, correct it."
    )
  }
}

# Codes such as -9999 stand for a missing value in many files.
warn_missing_codes <- function(x, name, number) {
  coded <- x %in% c(-99, -999, -9999, -99999, -99.9, -99.99, -999.9, -999.99, -9999.9, 9999, 99999)
  if (!any(coded) || all(coded)) {
    return(invisible())
  }
  ends <- range(x[!coded])
  remote <- coded & pmax(ends[1] - x, x - ends[2]) > 3 * diff(ends)
  if (any(remote) && diff(ends) > 0) {
    warn(
      column_label(name), " is ", x[remote][1], " in ", name_rows(number[remote]), ", far from ",
      "its other values. If that marks a missing value, make it NA."
    )
  }
}

# A name without stray spaces, and without a byte-order mark as any locale reads it.
bare_name <- function(names) {
  marks <- "^(X\\.U\\.FEFF\\.|X\\.\\.\\.|\u00ef\\.\\.|\u00ef\u00bb\u00bf)"
  names <- sub(marks, "", trim_text(names))
  sub("\\.+$", "", sub("^X\\.", "", names))
}

check_columns <- function(columns, data, name, table) {
  absent <- setdiff(as.character(columns), names(data))[1]
  if (!is.na(absent)) {
    abort(
      "`", table, "` has no column `", absent, "`, which `", name, "` needs. Its columns are ",
      toString(trim_text(names(data)), width = 120), ".", absence_cause(absent, data)
    )
  }
}

absence_cause <- function(column, data) {
  have <- trim_text(names(data))
  spoilt <- have[bare_name(have) == column]
  capitals <- have[tolower(have) == tolower(column)]
  joined <- function(words) column %in% words && length(words) > 2
  top <- unlist(lapply(Filter(is_text, unclass(data)), function(x) trim_text(utils::head(x, 10))))
  if (column %in% top) {
    " The header seems to be among the rows: read with `header = TRUE`, and `skip` any title."
  } else if (length(spoilt) > 0) {
    paste0(
      " The name `", spoilt[1], "` seems to hold stray spaces or a byte-order mark: read the file ",
      "with `fileEncoding = \"UTF-8-BOM\"`, or rename the column."
    )
  } else if (any(vapply(strsplit(have, "[.;|\t ]+"), joined, NA))) {
    " The columns seem not to have been split: read the file with its own `sep`, or `read.csv2()`."
  } else if (length(capitals) > 0) {
    paste0(" Use `", capitals[1], "`: capitals matter.")
  }
}

# A formula may take variables from its environment, but not for a column with a spoilt name.
check_variables <- function(formula, data, name) {
  variables <- all.vars(formula)
  twice <- intersect(variables, names(data)[duplicated(names(data))])
  if (length(twice) > 0) abort("`data` has two columns named `", twice[1], "`. Rename one.")
  spoilt <- intersect(setdiff(variables, names(data)), bare_name(names(data)))
  check_columns(spoilt, data, name, "data")
  terms <- with_context(stats::terms(formula, allowDotAsName = TRUE), paste0("`", name, "` failed"))
  bare <- Filter(is.name, as.list(attr(terms, "variables"))[-1])
  unknown <- function(variable) {
    found <- get0(variable, environment(formula) %||% globalenv())
    is.null(found) || is.function(found)
  }
  check_columns(Filter(unknown, setdiff(vapply(bare, as.character, ""), ".")), data, name, "data")
}
