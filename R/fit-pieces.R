# A pattern's estimates, on cells that suit its range and pieces that suit its covariates.

# The range must span so many cells, and they are halved for that at most so often.
cells_per_range <- 4
most_halvings <- 2

estimate_process <- function(process, formula, settings, lengths) {
  usual <- usual_counts(process)
  process$usual <- usual
  process$counts <- if (is.null(lengths$cell)) usual else cell_counts(process, lengths$cell)
  step <- if (is.null(lengths$step)) resolving_step(process, formula, settings) else lengths["step"]
  guess <- NULL
  for (halvings in 0:most_halvings) {
    parts <- ceiling(cell_side(process) / step$step - 1e-9)
    fit <- fit_pieces(with_pieces(process, process$used, max(parts, 1)), formula, settings, guess)
    ranges <- if (!fit$unseen) seen_ranges(fit$guess, fit$run$table, fit$run$theta)
    across <- min(ranges, Inf, na.rm = TRUE) / cell_side(process)
    room <- is.null(lengths$cell) && 4 * nrow(fit$process$cells) <= cell_limits[2]
    if (across >= cells_per_range || !room || halvings == most_halvings) break
    process$counts <- 2 * process$counts
    guess <- fit$guess
  }
  fit$concerns <- c(fit$concerns, step$concern, coarse_cells(across, cell_side(process)))
  fit
}

coarse_cells <- function(across, side) {
  if (across < cells_per_range / 2) {
    paste0(
      "The range, ", signif(across * side, 2), ", spans under two cells of side ", signif(side, 2),
      ", so the field's parameters are not reliable. Try `control = list(cell = ",
      signif(across * side / cells_per_range, 1), ")`."
    )
  }
}

# The `step` at which halving hardly moves the fit without a field, whose standard errors are the
# smaller ones. With it comes a `concern`, if there is no such step.
resolving_step <- function(process, formula, settings) {
  if (follows_surfaces(process, process$used)) {
    return(list(step = Inf))
  }
  settings[c("template", "prior")] <- list(NULL)
  settings$control$tolerance <- 1e-5
  quietly <- function(parts) {
    pieces <- with_pieces(process, process$used, parts)
    suppressWarnings(fit_pieces(pieces, formula, settings), classes = "fracspde_warning")
  }
  parts <- 2
  coarse <- quietly(parts)
  moved <- NA
  while (4 * length(coarse$process$pieces$size) <= 2 * most_pieces || is.na(moved)) {
    fine <- quietly(2 * parts)
    moved <- moved_by(coarse, fine)
    if (moved < 0.05) break
    parts <- 2 * parts
    coarse <- fine
  }
  # The last halving has been taken, and the next would move the fit by about half as much.
  list(step = cell_side(process) / parts, concern = if (moved > 0.2) {
    paste0(
      "The integral does not resolve the covariates: its last halving moved the fit by ",
      signif(moved, 2), " standard errors. Give them as rasters in the CRS of the points, or ",
      "try `control = list(step = ", signif(cell_side(process) / parts / 2, 2), ")`."
    )
  })
}

# The largest change from one fit without a field to another, in standard errors. The bases of
# smooths follow the rows, so only their sum with the fixed effects at the points can be compared.
moved_by <- function(one, other) {
  at <- spread_over(seq_len(nrow(one$process$points)), 500)
  kept <- !is.na(other$coefficients)
  x <- other$x[at, kept, drop = FALSE]
  se <- sqrt(rowSums(x %*% other$vcov[kept, kept] * x))
  changes <- abs(one$mode$eta[at] - other$mode$eta[at]) / pmax(se, 1 / sqrt(one$nobs))
  if (all(other$owners == 0) && identical(names(one$coefficients), names(other$coefficients))) {
    changes <- c(changes, abs(one$coefficients - other$coefficients) / sqrt(diag(other$vcov)))
  }
  max(changes, na.rm = TRUE)
}

# The share of the window that the weights of all points add up to.
point_share <- 1e-8

fit_pieces <- function(process, formula, settings, guess = NULL) {
  pieces <- process$pieces
  flat <- rbind(process$points, pieces$centre)
  for (name in process$used) {
    surface <- process$surfaces[[name]]
    if (!is.null(surface$edges)) process$surfaces[[name]] <- with_rim(surface, flat, process)
  }
  table <- surface_table(process, flat, process$used)
  count <- nrow(process$points)
  weights <- c(rep(point_share * sum(pieces$size) / count, count), pieces$size)
  for (name in names(table)) check_everywhere(!is.na(table[[name]]), name, flat, weights)
  table[c(".points", ".area")] <- list((seq_along(weights) <= count) / weights, weights)
  formula[2:3] <- list(quote(.points), formula[[2]])
  loc <- from_map(process$cells, process)[c(process$cell, pieces$cell), , drop = FALSE]
  colnames(loc) <- if (ncol(loc) == 2) process$space$axes
  given <- list(
    data = table, env = environment(formula), repl = function() NULL,
    sites = list(loc = loc, geometry = process$geometry)
  )
  begun <- withCallingHandlers(
    begin_fit(quote(fit(weights = .area)), formula, settings, given, NULL),
    fracspde_error = function(e) name_place_of_row(e, flat)
  )
  fit <- begun$fit
  check_everywhere(seq_along(weights) %in% fit$number, deparse1(formula[[3]]), flat, weights)
  found <- estimate(fit_problem(fit), begun$sites, fit$settings, guess)
  process$has.level <- ncol(fit$x) > 0 && max(abs(qr.resid(qr(fit$x), fit$y * 0 + 1))) < 1e-8
  fit[c(names(found), "process")] <- c(found, list(process))
  fit[c("nobs", "total")] <- count
  fit
}

check_everywhere <- function(known, name, flat, weights) {
  if (!all(known)) {
    share <- sum(weights[!known]) / sum(weights)
    share <- if (share < 1e-4) "a little" else paste(signif(100 * share, 2), "%")
    abort(
      "`", name, "` is missing on ", share, " of the window, as at ",
      name_point(flat[which(!known)[1], ]), ". Fill it there, or take that ground out of `window`."
    )
  }
}

# The rows of the table are no rows of the user's, so an error that names one names its place too.
name_place_of_row <- function(error, flat) {
  message <- conditionMessage(error)
  pattern <- "in rows? ([0-9]+)(, [0-9]+)*( and [0-9]+ more)?"
  found <- regmatches(message, regexec(pattern, message))[[1]]
  if (length(found) > 0) {
    place <- paste("in the window, as at", name_point(flat[as.integer(found[2]), ]))
    abort(sub(found[1], place, message, fixed = TRUE))
  }
}
