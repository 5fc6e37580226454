#' Cross-validate a fit
#'
#' Predicts rows from the other rows and scores the predictions. Each fold estimates the fixed
#' effects again from its training rows, and its predictions carry their uncertainty.
#'
#' Random folds measure how well a model fills gaps as small as those between the sites. To predict
#' further from the data, hold out blocks of that size. To predict new groups, give their column as
#' `folds`.
#'
#' For data that are not Gaussian, the log score integrates over the normal approximation of the
#' link by quadrature. The CRPS and the intervals come from 4000 fixed simulations for each row, and
#' intervals for a discrete response cover more than their level. Binomial data are scored as
#' proportions, and censored rows have only a log score. `"loo"` is then an approximation, from the
#' working values given all rows.
#'
#' @section Point patterns:
#' A fit from [rspde.lgcp()] is scored by thinning: the points are dealt out to the `folds`, and
#' each share is predicted from the others over the whole window. `LS` is then the mean logarithm of
#' the predictive density of a point's place. The other scores concern the counts in quadrats that
#' hold about 20 points of the pattern, and `"predictions"` has a row for each quadrat and fold.
#'
#' @param fit A fit from [rspde.fit()] or [rspde.lgcp()].
#' @param folds One of:
#' * a count: that many folds of nearly equal size, drawn from R's random stream;
#' * one label for each row of the data. Rows with the same label are held out together, and a row
#'   labelled `NA` is never held out;
#' * a list with the training rows of each fold, as row numbers of the data or logical vectors. All
#'   the other rows are predicted;
#' * `"loo"`, to leave out one row at a time. It has a closed form, and costs about as much as one
#'   prediction with standard errors.
#' @param refit `TRUE` to estimate the field's parameters and the noise again in each fold, on the
#'   fit's mesh. With `FALSE` they keep their values, which flatters a model that has many.
#' @param block The side of square blocks, in the units of the range: one number, or one for each
#'   coordinate. Whole blocks are then dealt out to the count of `folds`.
#' @param level The level of the prediction intervals behind `coverage`, between 0 and 1.
#' @param leave What a count of `folds` holds out:
#' * `"rows"`;
#' * `"stations"`: all rows at a place together, whatever their time;
#' * `"future"`: each of that many last times, which is predicted from earlier ones alone. By
#'   default they are the later half, and at most ten. Only with `refit = TRUE` do the parameters
#'   not see the future.
#' @param horizon For `"future"`, by how many times of the data the forecast looks ahead.
#' @param part For [a joint model][fracspde_joint], the name of the response whose rows are held out
#'   while the others stay, or `NULL` for a list of all.
#' @return A data frame of one row, with means over all the held-out rows: the errors `RMSE` and
#'   `MAE` and the continuous ranked probability score `CRPS`, for which lower is better; the log
#'   score `LS`, the logarithm of the predictive density, for which **higher** is better; and the
#'   `coverage` of the intervals. Rows of weight zero are not scored, and the others count equally.
#'   Presences also have the `AUC` and the `Brier` score, and do not print their coverage.
#'
#'   Its attribute `"predictions"` is a data frame with the `row` of the data, its `fold`, the
#'   `observed` value, the predicted `mean`, its standard error `se`, and the standard deviation
#'   `sd` of a new observation. For data that are not Gaussian, `mean` is that of the response,
#'   `link` and `se` are on the scale of the link, and each row's `LS` takes the place of `sd`.
#' @seealso [anova()][anova.fracspde_fit] to compare fits by their likelihoods.
#' @examples
#' d <- data.frame(year = as.numeric(time(Nile)), flow = as.numeric(Nile))
#' fit <- rspde.fit(flow ~ 1, d, loc = ~year, model = rspde.matern(nu = 0.5))
#' rspde.cv(fit, "loo")
#' set.seed(1)
#' decades <- rspde.cv(fit, folds = 5, block = 10)
#' decades
#' head(attr(decades, "predictions"))
#' @export
rspde.cv <- function(fit, folds = 10, refit = FALSE, block = NULL, level = 0.95,
                     leave = c("rows", "stations", "future"), horizon = 1, part = NULL) {
  if (is_joint(fit)) {
    return(for_views(rspde.cv))
  }
  fit <- current_fit(fit)
  if (!is.null(views_of(fit, part)[[1]]$part)) {
    abort(
      "Cross-validation scores the whole response of a delta model. Leave its predictor out of ",
      "`part`."
    )
  }
  refit <- check_flag(refit, "refit")
  level <- check_probability(level, "level")
  usual <- missing(folds)
  if (is.atomic(folds) && length(folds) == 1) folds <- read_numbers(folds, "folds")
  if (is_process(fit)) {
    if (any(!is.null(block), !missing(leave))) {
      abort("A pattern is scored by thinning. Leave out `block` and `leave`.")
    }
    return(thinning_scores(fit, folds, refit, level))
  }
  block <- read_block(block, fit, folds)
  leave <- check_leave(leave, fit, folds, block)
  if (usual && leave != "rows") folds <- usual_folds(fit, leave)
  held <- if (identical(folds, "loo")) {
    if (refit) abort("`folds = \"loo\"` keeps the parameters. For `refit = TRUE`, give a count.")
    loo_predictions(fit)
  } else {
    fold_predictions(fit, make_folds(fit, folds, block, leave, horizon), refit)
  }
  held_scores(fit, held, level, leave)
}

# The mean scores of the rows that were `held` out, with their predictions.
held_scores <- function(fit, held, level, leave = "rows") {
  scored <- predicted_rows(fit, held, leave)
  found <- family_kind(fit$family)$score(fit, scored, level)
  error <- fit$y[scored$at] - found$mean
  whole <- !is.na(found$CRPS)
  scores <- data.frame(
    RMSE = sqrt(mean(error[whole]^2)), MAE = mean(abs(error[whole])),
    CRPS = mean(found$CRPS[whole]),
    LS = mean(found$LS), coverage = mean(found$covered[whole])
  )
  if (fit$family$family == "binomial" && all(fit$trials[scored$at] == 1)) {
    scores <- structure(cbind(scores, presence_scores(fit$y[scored$at], found$mean)),
      class = c("fracspde_presence_scores", "data.frame")
    )
  }
  # The predictions of Gaussian data keep the rows that have none, as NA.
  if (family_kind(fit$family)$exact) {
    scored <- held
    found <- family_kind(fit$family)$score(fit, held, level)
  }
  structure(scores, predictions = data.frame(
    row = fit$number[scored$at], fold = scored$fold, observed = fit$y[scored$at], found$shown,
    row.names = NULL
  ))
}

presence_scores <- function(present, chance) {
  counts <- c(sum(present), sum(1 - present))
  above <- sum(rank(chance)[present == 1]) - counts[1] * (counts[1] + 1) / 2
  data.frame(AUC = above / prod(counts), Brier = mean((present - chance)^2))
}

# An interval for a presence nearly always has both values, so its coverage says nothing.
#' @export
print.fracspde_presence_scores <- function(x, ...) {
  print(as.data.frame(x)[names(x) != "coverage"], ...)
  invisible(x)
}

# The default number of folds. NULL leaves it to future_folds().
usual_folds <- function(fit, leave) if (leave == "stations") min(10, max(place_numbers(fit$loc)))

check_leave <- function(leave, fit, folds, block) {
  leave <- check_choice(leave, c("rows", "stations", "future"), "leave")
  if (leave != "rows" && (!is_number(folds) || !is.null(block))) {
    abort("With `leave = \"", leave, "\"`, `folds` must be a count, and there is no `block`.")
  }
  if (leave == "stations" && is.null(fit$loc)) abort("`leave = \"stations\"` needs `loc`.")
  leave
}

read_block <- function(block, fit, folds) {
  if (is.null(block)) {
    return(NULL)
  }
  if (is.null(fit$loc)) abort("`block` needs coordinates. Fit with `loc`, or label the `folds`.")
  block <- read_lengths(block, "block", length_unit(fit_space(fit)))
  if (!is_number(folds)) abort("With `block`, `folds` must be a count.")
  block
}

# The held-out rows that have a prediction.
predicted_rows <- function(fit, held, leave) {
  unknown <- is.na(held$mean)
  if (any(unknown)) {
    lost <- split(held$at[unknown], held$fold[unknown], drop = TRUE)
    # Without a record of the folds, as in leave-one-out, each was trained on all other rows.
    terms <- attr(held, "unestimable") %||% unlist(lapply(utils::head(lost, 20), function(at) {
      lapply(parts_of(fit), unestimable_terms, setdiff(weighted_rows(fit), at), at)
    }))
    (if (all(unknown)) abort else warn)(
      "The scores leave out ", name_rows(unique(fit$number[held$at[unknown]])), ": the training ",
      "rows cannot estimate a fixed effect that is needed there",
      if (length(terms) > 0) paste0(", in ", quoted(unique(terms))), ". ",
      if (leave == "future") {
        "Earlier times say nothing of a level that comes later. Use a trend or a grouping instead."
      } else {
        "Merge rare levels of factors, make the term a grouping, or choose other `folds`."
      }
    )
  }
  held[!unknown, ]
}
