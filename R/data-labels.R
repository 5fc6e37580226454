# Converts a user's labels to levels. Two labels are the same if they read the same, however they
# are encoded, and whether a number among them is stored as a number or as text.

# Text in UTF-8. Bytes that are neither that nor the locale's encoding are taken to be Latin-1.
as_utf8 <- function(text) {
  raw <- which(Encoding(text) != "latin1" & !is.na(text))
  valid <- validUTF8(text[raw])
  Encoding(text[raw[valid]]) <- "UTF-8"
  other <- raw[!valid]
  native <- iconv(text[other], "", "UTF-8")
  text[other] <- ifelse(is.na(native), iconv(text[other], "latin1", "UTF-8"), native)
  enc2utf8(text)
}

# Numbers in full, where as.character() would write 1e+05.
number_labels <- function(x) {
  whole <- !is.na(x) & x == round(x)
  replace(as.character(x), whole, sprintf("%.0f", x[whole] + 0))
}

# Whether a factor or a plain vector has some value twice.
repeats_a_value <- function(x) {
  is.null(dim(x)) && (is.factor(x) || is.atomic(x) && !is.object(x)) && anyDuplicated(x) > 0
}

# The canonical spelling of each label: Unicode's form NFKC, without invisible marks or stray
# spaces.
label_keys <- function(x) {
  if (repeats_a_value(x)) {
    once <- unique(x)
    return(label_keys(once)[match(x, once)])
  }
  if (is.numeric(x) && !is.object(x)) {
    return(number_labels(x))
  }
  keys <- as.character(x)
  if (any(grepl("[^ -~]", keys, useBytes = TRUE))) {
    keys <- utf8::utf8_normalize(as_utf8(keys), map_compat = TRUE, remove_ignorable = TRUE)
  }
  keys <- trimws(gsub("[\\h\\v]+", " ", keys, perl = TRUE))
  powers <- grepl("^-?[1-9](\\.[0-9]+)?e\\+[0-9]{2}$", keys)
  replace(keys, powers, number_labels(as.numeric(keys[powers])))
}

# Text or a factor in which each label has one spelling: the plain one if it occurs, and otherwise
# the most frequent. Anything else comes back as it is.
merge_spellings <- function(x, name) {
  if (!is_text(x) || !is.null(dim(x))) {
    return(x)
  }
  labels <- if (is.factor(x)) levels(x) else unique(as.character(x))
  keys <- label_keys(labels)
  if (!anyDuplicated(keys)) {
    return(x)
  }
  at <- match(as.character(x), labels)
  preferred <- order(labels != keys, -tabulate(at, length(labels)))
  usual <- preferred[match(keys, keys[preferred])]
  mention_spellings(x, labels[usual][at], name)
  if (!is.factor(x)) {
    return(stats::setNames(labels[usual][at], names(x)))
  }
  factor(usual[at], sort(unique(usual)), labels[sort(unique(usual))], ordered = is.ordered(x))
}

mention_spellings <- function(given, taken, name) {
  given <- as.character(given)
  rows <- which(given != taken)
  if (length(rows) > 0) {
    inform(
      value_label(name), " has labels that differ from others only in spaces or in how they are ",
      "encoded, in ", name_rows(rows), ". They count as the same: \"", as_utf8(given[rows[1]]),
      "\" is read as \"", as_utf8(taken[rows[1]]), "\"."
    )
  }
}

# Any grouping variable as a factor. With `levels`, such as those of a fit, its labels are matched
# to them: they come first among the result's levels, and labels that are new follow.
read_labels <- function(x, name, levels = NULL) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (!is.atomic(x) || is.null(x) || NCOL(x) != 1) {
    abort(value_label(name), " must be one column of labels, not ", describe(x), ".")
  }
  if (!is.null(levels)) {
    return(match_labels(x, name, levels))
  }
  if (is_text(x)) {
    return(factor(merge_spellings(x, name)))
  }
  values <- label_values(x, name)
  labels <- label_keys(values)
  factor(labels, unique(labels[order(if (is.object(x)) rank_values(x) else values)]))
}

# Labels that sort() and match() handle correctly. They keep their type if they can.
distinct_labels <- function(x, name) {
  if (is.object(x) && holds_numbers(x)) read_labels(x, name) else merge_spellings(x, name)
}

# Labels that are not text, as plain numbers, or as text where numbers would lose something.
label_values <- function(x, name) {
  load_methods(x, name)
  if (inherits(x, "AsIs")) oldClass(x) <- setdiff(oldClass(x), "AsIs")
  written <- !holds_numbers(x) || !is.null(class_method(x, "as.character"))
  if (written) as.character(x) else as.vector(read_numbers(x, name))
}

rank_values <- function(x) if (inherits(x, "integer64")) suppressWarnings(as.double(x)) else x

match_labels <- function(x, name, levels) {
  values <- if (is_text(x)) as.character(x) else label_values(x, name)
  distinct <- unique(values)
  keys <- label_keys(distinct)
  at <- match(as.character(distinct), levels)
  at[is.na(at)] <- match(keys, label_keys(levels))[is.na(at)]
  if (is.numeric(x)) at[is.na(at)] <- match_numbers(keys[is.na(at)], levels)
  taken <- ifelse(is.na(at), keys, levels[at])
  rows <- match(values, distinct)
  if (is_text(x)) mention_spellings(values, taken[rows], name)
  factor(taken, union(levels, sort(taken)), exclude = if (!anyNA(levels)) NA)[rows]
}

# A file reader makes the number 7 of the label "007". It means that label if no other could.
match_numbers <- function(keys, levels) {
  numbers <- as_number(levels)
  numbers[numbers %in% numbers[duplicated(numbers)] | abs(numbers) >= 2^53] <- NA
  match(as_number(keys), numbers, incomparables = NA)
}

# The `group` of each row of a table of factors, numbered as interaction() would, and the `first`
# row of each group.
group_rows <- function(factors) {
  group <- as.integer(interaction(lapply(factors, as.integer), drop = TRUE))
  list(group = group, first = match(seq_len(max(0, group, na.rm = TRUE)), group))
}
