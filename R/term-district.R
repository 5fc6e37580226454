# Effects of districts, written as bym2(). The core has the independent and the intrinsic part as
# two components, each with its standard deviation.

parse_district <- function(x, env) {
  arguments <- term_arguments(x, env, "bym2", function(area, graph = NULL) NULL)
  if (is.null(arguments)) {
    return(NULL)
  }
  region <- argument_formula(arguments$area, "area", env)
  list(list(
    label = paste0("bym2(", deparse1(region[[2]]), ")"), written = deparse1(x), region = region,
    graph = if (!is.null(arguments$graph)) stats::as.formula(call("~", arguments$graph), env)
  ))
}

# The number in a term's graph of the area of each row of a table, or NA.
area_numbers <- function(term, table, name) {
  values <- grouping_frame(term$region, table, term$written, name)[[1]]
  labels <- read_labels(values, term$label, term$levels)
  unknown <- which(as.integer(labels) > length(term$levels))
  if (length(unknown) > 0) {
    abort(
      "The `graph` of `", term$label, "` lacks the area \"", labels[unknown[1]], "\", which is in ",
      name_rows(unknown), " of `", name, "`. Add it to the graph, or correct the row."
    )
  }
  as.integer(labels)
}

# What a term gains from the data: the `levels` of its graph, the core's `basis` and `precision`,
# and for all rows the `columns` that it reads and the `level`. `data` may have polygons.
read_districts <- function(term, data) {
  values <- grouping_frame(term$region, data, term$written, "data")[[1]]
  given <- if (!is.null(term[["graph"]])) {
    with_context(eval(term$graph[[2]], environment(term$graph)), graph_failure(term$label))
  }
  if (is.null(given) && !inherits(data, "sf")) {
    abort("`", term$written, "` needs a `graph`, since the data have no polygons.")
  }
  graph <- if (is.null(given)) {
    read_graph(touching(data, term$label, values), NULL, term$label)
  } else {
    read_graph(given, deparse1(term$region[[2]]), term$label)
  }
  term$levels <- area_names(graph, values, term$label)
  if (anyDuplicated(term$levels)) abort("The `graph` of `", term$label, "` has a name twice.")
  if (length(graph@x) == 0) {
    abort(
      "No two areas of `", term$label, "` are neighbours. Check its `graph`, or use a grouping."
    )
  }
  found <- rust("intrinsic", graph = sparse_to_rust(graph))
  matrices <- lapply(found[c("basis", "precision")], function(x) {
    sparse_to_rust(sparse_from_rust(x))
  })
  c(matrices, list(
    levels = term$levels, components = found$components, islands = sum(diff(graph@p) == 0),
    level = area_numbers(term, data, "data"), columns = plain_table(data)[all.vars(term$region)]
  ))
}

bind_districts <- function(term, read, number) {
  level <- read$level[number]
  if (anyNA(level)) abort("`", term$label, "` is NA in ", name_rows(number[is.na(level)]), ".")
  read[c("level", "columns")] <- list(level, read$columns[number, , drop = FALSE])
  c(term[names(term) != "graph"], read)
}

district_kind <- function() {
  list(
    parse = parse_district, construct = function(terms, x) check_distinct(terms),
    design = function(term, frame, level) {
      list(designs = list(list(basis = matrix(1, length(level)), copy = level), list(area = level)))
    },
    blocks = function(term, scales, ...) {
      block <- deviation_block(paste0(c("sd_", "phi_"), term$label), scales$sd / 3)
      list(deviations = replace(block, "kind", list(c("sd", "mixing"))))
    },
    components = function(term, at, ...) {
      list(
        component("grouping", list(deviations = at$deviations[1])),
        component("markov", list(precision = term$precision, deviation = at$deviations[2]))
      )
    },
    # The logarithm of the whole standard deviation, and the logit of the intrinsic part's share.
    report = function(term, theta) {
      c(log(sum(exp(2 * theta))) / 2, if (all(theta == -Inf)) 0 else 2 * diff(theta))
    },
    theta = function(term, values) {
      values[1] + stats::plogis(c(-1, 1) * values[2], log.p = TRUE) / 2
    },
    typical = function(term, design) NULL, zero = "the data show no such variation between areas"
  )
}
