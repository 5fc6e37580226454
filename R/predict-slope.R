# The derivative of the link in a covariate. It is linear in the effects and the terms, so it is
# kriged as a row whose covariates and designs are their derivatives.

check_slope_variable <- function(fit, variable, table) {
  known <- unique(unlist(lapply(parts_of(fit), function(part) {
    c(covariate_columns(part), names(part$arguments$offset))
  })))
  # One response may lack the covariate of another, and then has no slope in it.
  if (is_response(fit)) known <- union(known, names(table))
  if (!is.character(variable) || length(variable) != 1 || !variable %in% known) {
    abort(
      "`type = \"slope\"` needs one of the fit's covariates as `variable`: ", quoted(known), "."
    )
  }
  check_columns(variable, table, "variable", "newdata")
  if (!is.numeric(table[[variable]]) && !is_time(table[[variable]])) {
    abort("`variable` must be numeric. For the levels of `", variable, "`, compare predictions.")
  }
}

# The rows `up` and `down` of one predictor, as their difference over each row's `width`.
row_differences <- function(up, down, width, variable) {
  still <- function(a, b, names) {
    if (!identical(a[names], b[names])) {
      abort(
        "The link has no slope in `", variable, "`, which is a coordinate, a time or a group. ",
        "Compare predictions at two of its values."
      )
    }
  }
  still(up, down, c("loc", "replicate"))
  of_design <- function(up, down) {
    still(up, down, setdiff(names(up), c("basis", "factor")))
    if (!identical(up$basis, down$basis)) {
      scaled <- function(design) design$basis * (design$factor %||% 1)
      up$basis <- (scaled(up) - scaled(down)) / width
      up$factor <- NULL
    } else {
      up$factor <- ((up$factor %||% 0) - (down$factor %||% 0)) / width
    }
    up
  }
  of_term <- function(up, down) if (!identical(up, down)) Map(of_design, up, down)
  up$designs <- Map(of_term, up$designs, down$designs)
  up$x <- (up$x - down$x) / width
  up$offset <- replace((up$offset - down$offset) / width, which(up$offset == down$offset), 0)
  up
}

# The rows of a `fit`, which may be a part of the `whole`, for its slopes in a `variable`.
slope_rows <- function(fit, whole, newdata, loc, re.form, variable) {
  table <- if (is.null(newdata)) fitted_table(whole) else as_table(newdata, "newdata")
  if (is.null(newdata) && !is.null(fit$loc)) loc <- loc %||% settled_places(fit$loc)
  check_slope_variable(fit, variable, table)
  values <- as.vector(unclass(table[[variable]]))
  largest <- max(abs(values), 0, na.rm = TRUE)
  step <- 1e-6 * pmax(abs(values), if (largest > 0) largest / 1000 else 1)
  moved <- function(by) {
    table[[variable]] <- `attributes<-`(values + by, attributes(table[[variable]]))
    context <- paste0("The link has no slope in `", variable, "`")
    rows <- tryCatch(
      suppressMessages(target_rows(fit, table, loc, re.form)),
      fracspde_error = function(e) abort(context, ": ", conditionMessage(e))
    )
    both_rows(rows)[seq_along(parts_of(fit))]
  }
  delta_rows(Map(row_differences, moved(step), moved(-step), list(2 * step), variable))
}

# The table of the rows that a fit has used.
fitted_table <- function(fit) {
  data <- fit$inputs$data
  if (!is.data.frame(data) || is_process(fit)) abort("`type = \"slope\"` needs `newdata` here.")
  data[fit$number, , drop = FALSE]
}

# What `krige()` gives for some `slopes`. Those of a whole delta model are those of its predictors,
# at the weights that they have in the `rows`.
krige_slope <- function(fit, rows, slopes, krige, draws) {
  if (is.null(fit[["parts"]])) {
    return(krige(slopes))
  }
  if (!is.null(draws)) abort("With `draws`, the slope of a delta model needs a `part`.")
  links <- krige_predictors(fit, rows, FALSE)
  counted <- for_delta_logs(fit, rows)
  by <- delta_logs(counted, links[[1]]$mean, links[[2]]$mean)$whole[2:3]
  found <- krige_predictors(fit, slopes, TRUE)
  of <- function(name, power) {
    by[[1]]^power * found[[1]][[name]] + by[[2]]^power * found[[2]][[name]]
  }
  list(
    mean = of("mean", 1), centre = of("centre", 1),
    variance = of("variance", 2) + 2 * by[[1]] * by[[2]] * found$covariance
  )
}
