#' Totals and exceedance probabilities
#'
#' `rspde.total()` sums the mean response over the cells of a grid, such as a survey's index of
#' abundance. `rspde.exceedance()` gives the probability that the mean response exceeds a threshold
#' in each cell. Both come from joint draws of the field and the fixed effects given the data, so
#' they respect the correlation between cells and the curvature of the link. The sum of
#' `predict(type = "response")` does neither. The draws are made and summed in blocks, so only
#' the sums are kept. The parameters of the fields are held at their estimates, unless
#' `draws` are given. In simulated surveys, 95 % intervals for a delta model covered 94 % of totals.
#'
#' Each cell has the field at its own point. If the field is rough, with `nu` well under 0.5, coarse
#' cells therefore widen the interval of a total. Halve their sides until it settles.
#'
#' Under a log link, over 100 million cells times draws, the draws of a total come in antithetic
#' pairs, which halves the work. `estimate` and the limits are then as precise, and `se` has 1.4
#' times the Monte Carlo error.
#'
#' Where a level of a factor has only zeros, its effect has no finite estimate. It is then drawn
#' from its posterior under Jeffreys' prior, with a warning: the total is near zero, and its upper
#' limit is about what 2.5 expected counts in that level's rows would give.
#'
#' @inheritParams simulate.fracspde_fit
#' @param fit A fit from [rspde.fit()].
#' @param newdata The cells, as for [predict()][predict.fracspde_fit]: a data frame, `sf` points or
#'   polygons, or a `stars` or `terra` grid. A grid's cells are left out where a covariate is `NA`,
#'   or all layers of their time are. [A point pattern][rspde.lgcp] has its window by default.
#' @param area The area of a cell: one number, one for each row, or the name of a column. One
#'   with [units][fracspde_values] is converted to those of the coordinates. The default is 1 for
#'   the rows of a table, with a message if they are polygons and the data were points. For a grid,
#'   and for the polygons of a pattern, it is their own area, in the square of the unit of the
#'   coordinates, which on the globe is km².
#' @param by For separate results, such as one for each year: column names or a one-sided formula.
#'   With `sf` polygons there is one for each polygon, at each time of a field in time, and a cell
#'   counts by the share of it that is inside. One that the cells cover only in part gets a warning,
#'   and an empty one `NA`. `list(polygons, ~ species)` crosses both kinds.
#' @param level The level of the interval, between 0 and 1.
#' @param nsim The number of draws.
#' @param re.form The groupings to include, as for [predict()][predict.fracspde_fit]. By default
#'   they are those whose columns `newdata` has.
#' @param method How `estimate` is found. `"mean"` is the mean of the draws. `"epsilon"` expands
#'   that mean to the second order round the mode, with the fixed effects held, which is the bias
#'   correction of sdmTMB and VAST. Use it to continue a series of theirs. It is too low where the
#'   link is very uncertain: by about 6 % if its standard error is 0.8. A message says if it is
#'   over 10 % from the mean.
#' @param threshold One number, or one for each row, or with `by` one for each group. For
#'   several responses it may be a list with their names.
#' @param type The scale of `threshold`: `"response"` or `"link"`.
#' @return `rspde.total()` gives a data frame with the columns of `by`, the posterior mean
#'   `estimate`, its standard deviation `se`, and the limits `lwr` and `upr`. Its attribute
#'   `"draws"` has a row of draws for each total, and `plot()` and `autoplot()` draw the totals with
#'   their band along the first column of `by`. Polygons bring their columns, and their number as
#'   `polygon`.
#'
#'   `rspde.exceedance()` gives a probability for each row of `newdata`, or a grid of them. With
#'   `by` it gives one for each group, that the mean over its cells, weighted by `area`, exceeds
#'   the threshold. The Monte Carlo error is at most `0.5 / sqrt(nsim)`.
#' @examples
#' d <- data.frame(year = as.numeric(time(discoveries)), count = as.numeric(discoveries))
#' fit <- rspde.fit(count ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5), family = poisson())
#' d$era <- ifelse(d$year < 1910, "early", "late")
#' rspde.total(fit, d, by = ~era, seed = 1)
#' rspde.exceedance(fit, data.frame(year = c(1885, 1955)), threshold = 4, seed = 1)
#' @export
rspde.total <- function(fit, newdata = NULL, area = NULL, by = NULL, level = 0.95, nsim = 1000,
                        seed = NULL, loc = NULL, draws = NULL, re.form = NULL,
                        method = c("mean", "epsilon"), part = NULL) {
  fit <- current_fit(fit, all = TRUE)
  method <- check_total_method(method, draws)
  level <- check_probability(level, "level")
  maps <- view_maps(fit, part, newdata, loc, re.form, area, by)
  count <- sum(vapply(maps, function(map) nrow(map$groups$weights), 0))
  nsim <- check_draw_count(nsim, "nsim", 2 * count, min = 2)
  of_map <- function(map, blocks) {
    totals <- unname(do.call(cbind, blocks))
    summary <- cbind(map$groups$table, summarise_draws(totals, level), row.names = NULL)
    warn_heavy_tails(summary, map$fit, map$cells$table, method)
    if (method == "epsilon") {
      summary$estimate <- c(sum_up(map, epsilon_means(map, map$rows)))
      mention_epsilon(summary$estimate / c(sum_up(map, posterior_means(map))) - 1)
    }
    structure(summary,
      draws = totals, level = level, by = if ("polygon" %in% map$groups$apart) map$groups$apart,
      class = c("fracspde_total", "data.frame")
    )
  }
  by_view(Map(of_map, maps, total_draws(fit, part, maps, nsim, seed, draws)), maps)
}

# Each view of a fit, with its `cells`, their `rows`, and the weighted `groups` of those.
view_maps <- function(fit, part, newdata, loc, re.form, area, by) {
  lapply(views_of(fit, part), function(view) {
    check_total_cells(view$fit, newdata)
    cells <- read_cells(view$fit, newdata, loc, own_groupings(view$fit, fit, re.form), by)
    groups <- weighted_groups(view$fit, cells, area, by)
    rows <- cells$rows
    if (all(groups$apart == "polygon")) {
      places <- cells$loc %||% if (!is_process(view$fit)) rows$loc %||% rows$second$loc
      mention_repeats(places, view$fit)
    }
    c(view, list(cells = cells, rows = rows, groups = groups))
  })
}

# The mean, the standard deviation and the limits of each row of some draws.
summarise_draws <- function(draws, level) {
  limits <- apply(draws, 1, stats::quantile, c(1 - level, 1 + level) / 2, TRUE, FALSE)
  data.frame(
    estimate = rowMeans(draws), se = apply(draws, 1, stats::sd), lwr = limits[1, ],
    upr = limits[2, ]
  )
}

check_total_cells <- function(fit, newdata) {
  table <- (is.data.frame(newdata) || is_spatial(newdata)) && NROW(newdata) > 0
  if (!table && !is_grid(newdata) && !(is.null(newdata) && is_process(fit))) {
    abort("`newdata` must be a grid, or a data frame or `sf` object with a row for each cell.")
  }
}

# As cell_groups(), with the `weights` of the cells in each, and NA as the `gaps` of any that has no
# cell.
weighted_groups <- function(fit, cells, area, by) {
  gaps <- cell_rows(!cells$rows$complete, cells)
  if (length(gaps) > 0) {
    abort("`newdata` has NA in ", name_rows(gaps), ". Drop those cells, or fill them.")
  }
  area <- read_areas(area, cells, fit)
  groups <- cell_groups(by, cells, fit)
  c(groups, list(
    weights = groups$portions %*% Matrix::Diagonal(x = rep_len(area, ncol(groups$portions))),
    gaps = ifelse(Matrix::rowSums(groups$portions) > 0, 0, NA)
  ))
}

read_areas <- function(area, cells, fit) {
  if (is.null(area)) {
    area <- cells$area()
    if (anyNA(area)) {
      abort(
        "`newdata` has cells with no place in the fit's CRS, in ",
        name_rows(cell_rows(is.na(area), cells)), ". Check its own CRS: terra takes any small ",
        "extent for degrees."
      )
    }
    return(area)
  }
  if (is.character(area) && length(area) == 1) {
    check_columns(area, cells$table, "area", "newdata")
    area <- cells$table[[area]]
  }
  area <- check_per_cell(cell_areas(area, fit), "area", cells)
  if (any(area < 0)) abort("`area` is negative in ", name_rows(cell_rows(area < 0, cells)), ".")
  area * (cells$fraction %||% 1)
}

# The rows of `newdata` that have the `chosen` cells.
cell_rows <- function(chosen, cells) unique(cells$kept[which(chosen)] %||% which(chosen))

# Values for all cells of a grid may lack those of the cells that are left out.
check_per_cell <- function(x, name, cells) {
  if (identical(length(x), cells$count)) x <- x[cells$kept]
  check_per_row(x, name, nrow(cells$rows$x), cells$kept)
}

check_total_method <- function(method, draws) {
  method <- check_choice(method, c("mean", "epsilon"), "method")
  if (method == "epsilon" && !is.null(draws)) {
    abort("`method = \"epsilon\"` holds the parameters at their estimates. Leave `draws` out.")
  }
  method
}

# The mean response in the rows of a map, without draws.
posterior_means <- function(map) {
  if (identical(as.numeric(map$part), 1)) {
    return(krige_response(fit_part(map$fit, 1), both_rows(map$rows)[[1]])$mean)
  }
  krige_response(map$fit, map$rows, if (is.null(map$part)) "whole" else "mean")$mean
}

# Says if totals by the epsilon method have large relative `gaps` to their means.
mention_epsilon <- function(gaps) {
  far <- which(abs(gaps) > mean_gap)
  if (length(far) > 0) {
    inform(class = "fracspde_mean_message",
      "`method = \"epsilon\"` is not the mean here: it differs by up to ",
      round(100 * max(abs(gaps[far]))), " %, in ", name_rows(far), " of the result. For the mean, ",
      "use `method = \"mean\"`."
    )
  }
}

mention_repeats <- function(loc, fit) {
  cells <- if (!is.null(loc)) max(place_numbers(loc))
  if (isTRUE(2 * cells <= nrow(loc))) {
    inform(
      "The cells of `newdata` repeat: its ", nrow(loc), " rows are at ", cells, " places, and the ",
      "total adds them all. For a total of each, use `by`, as in `by = ~ ",
      time_column(fit) %||% "year", "`."
    )
  }
}

# Warns of positive totals whose tail is so long that a few draws decide their mean.
warn_heavy_tails <- function(summary, fit, newdata, method) {
  heavy <- which(summary$lwr >= 0 & !(summary$se <= 3 * summary$estimate))
  if (length(heavy) > 0) {
    beyond <- unlist(lapply(rev(parts_of(fit)), extrapolations, newdata))
    warn(
      "A few draws decide ", if (method == "mean") "`estimate` and ", "`se` in ", name_rows(heavy),
      " of the result; the limits hold better. ",
      c(beyond, "Check for cells whose covariates lie far beyond those of the data.")[1]
    )
  }
}

# A sentence for each covariate that goes well beyond the rows that count in a fit.
extrapolations <- function(fit, newdata) {
  sources <- c(list(fit), lapply(fit$latent, `[[`, "source"))
  columns <- do.call(c, lapply(sources, `[[`, "predictors"))
  of_column <- function(x, name) {
    plain <- function(x) is.numeric(x) && !is.object(x) && is.null(dim(x))
    if (!plain(x) || !plain(newdata[[name]])) {
      return(NULL)
    }
    ends <- range(x[weighted_rows(fit)])
    count <- sum(abs(newdata[[name]] - mean(ends)) > 0.6 * diff(ends))
    if (count > 0) {
      paste0(
        "In ", count, " cells `", name, "` is well beyond the ",
        if (identical(fit$family$role, "amount")) "catches" else "data", ", which span ",
        paste(signif(ends, 3), collapse = " to "), ". Drop those cells, or cap that covariate."
      )
    }
  }
  Map(of_column, columns, names(columns))
}

#' @rdname rspde.total
#' @export
rspde.exceedance <- function(fit, newdata = NULL, threshold, type = c("response", "link"),
                             nsim = 1000, seed = NULL, loc = NULL, draws = NULL, re.form = NULL,
                             by = NULL, area = NULL, part = NULL) {
  fit <- current_fit(fit, all = TRUE)
  if (missing(threshold)) abort("`threshold` is missing. Give the level to be exceeded.")
  type <- check_choice(type, c("response", "link"), "type")
  nsim <- check_draw_count(nsim, "nsim", 1)
  if (is.null(by) && !is.null(area)) abort("`area` weighs the cells of a group. Give `by` too.")
  views <- views_of(fit, part)
  named <- !is.null(names(views)) &&
    (is_bare_list(threshold) || setequal(names(threshold), names(views)))
  thresholds <- if (named) {
    for_responses(threshold, names(views), "threshold", listed = TRUE)
  } else {
    list(threshold)
  }
  maps <- Map(views, thresholds, f = function(view, threshold) {
    linear <- type == "response" || view$fit$family$link == "identity"
    threshold <- read_numbers(threshold, "threshold", if (linear) unit_of(view$fit$frame[[1]]))
    own <- own_groupings(view$fit, fit, re.form)
    c(view, exceeded_rows(view$fit, newdata, loc, own, threshold, area, by))
  })
  count <- function(map, eta) {
    values <- if (type == "link") view_link(map, eta) else view_mean(map, map$rows, eta)
    rowSums(map$average(matrix(values, nrow(eta))) > map$threshold)
  }
  counts <- reduce_draws(fit, part, maps, nsim, seed, draws, count)
  by_view(Map(function(map, counts) map$shape(Reduce(`+`, counts) / nsim), maps, counts), views)
}

# The `rows` of an exceedance, the `threshold` of each result, how to `average` the rows for those,
# and how to `shape` their probabilities.
exceeded_rows <- function(fit, newdata, loc, re.form, threshold, area, by) {
  if (!is.null(by)) {
    cells <- read_cells(fit, newdata, loc, re.form, by)
    groups <- weighted_groups(fit, cells, area, by)
    sizes <- Matrix::rowSums(groups$weights)
    return(list(
      rows = cells$rows, threshold = check_per_row(threshold, "threshold", length(sizes)),
      average = function(values) as.matrix(groups$weights %*% values) / sizes,
      shape = function(chance) stats::setNames(chance, join_labels(groups$table[groups$apart]))
    ))
  }
  if (is_grid(newdata)) {
    cells <- read_cells(fit, newdata, loc, re.form)
    shape <- function(chance) {
      layer <- list(probability = replace(rep(NA_real_, cells$count), cells$kept, chance))
      layers_like(fit, newdata, layer)
    }
    threshold <- check_per_cell(threshold, "threshold", cells)
    return(list(rows = cells$rows, threshold = threshold, average = identity, shape = shape))
  }
  rows <- target_rows(fit, newdata, loc, groupings_in(fit, newdata, re.form))
  padding <- if (is.null(newdata) && is.null(loc)) fit$na.action
  list(
    rows = rows, threshold = check_per_row(threshold, "threshold", nrow(rows$x)),
    average = identity,
    shape = function(chance) stats::napredict(padding, stats::setNames(chance, rows$names))
  )
}

# Areas with a unit are in that of the coordinates, squared on a surface, if they can be.
cell_areas <- function(area, fit) {
  unit <- if (!is.null(fit$loc)) length_unit(fit_space(fit))
  if (!has_unit(area) || is.null(unit)) {
    return(read_numbers(area, "area"))
  }
  plain <- read_numbers(area, "area")
  converted <- tryCatch(
    read_lengths(
      area, "area", unit, if (takes_lines(fit_space(fit))) 1 else mesh_dim(fit_space(fit))
    ),
    fracspde_error = function(e) plain
  )
  if (!isTRUE(all.equal(converted, plain))) {
    inform(
      "`area` is converted to the unit of the coordinates: ", format(area[1]), " counts as ",
      signif(converted[1], 6), ". If the response is per some other area, give plain numbers."
    )
  }
  converted
}

# `number` has the user's number of each row.
check_per_row <- function(x, name, count, number = NULL) {
  if (is.logical(x) && all(is.na(x))) x <- as.numeric(x)
  if (!is.numeric(x) || !length(x) %in% c(1, count) || (length(x) == 1 && !is.finite(x))) {
    abort(
      "`", name, "` must be one finite number, or one for each of the ", count, " rows, not ",
      describe(x), "."
    )
  }
  check_finite(matrix(x, dimnames = list(NULL, name)), number %||% seq_len(count))
  as.numeric(x)
}
