#' The variances of a fit's terms
#'
#' As in lme4, the covariance matrix of the effects of each grouping. Each field, series, district
#' effect and smooth has one too. That of a field with [loadings][rspde.loadings] is between its
#' responses, and that of one whose `sigma` varies has its mean variance.
#'
#' @param x A fit from [rspde.fit()], or the result of `VarCorr()`.
#' @param sigma,... Not used.
#' @param part For [a delta model][rspde.delta], `NULL` for both parts, or 1 or 2.
#' @param digits The number of significant digits to print.
#' @return A list of class `fracspde_variances` with a matrix for each term, which has the
#'   attributes `"stddev"` and `"correlation"`. Its own attribute `"sc"` is the standard deviation
#'   of any Gaussian noise. `as.data.frame()` gives lme4's columns `grp`, `var1`, `var2`, `vcov` and
#'   `sdcor`.
#' @examples
#' VarCorr(rspde.fit(weight ~ Time + (1 + Time | Chick), ChickWeight, model = NULL))
#' @method VarCorr fracspde_fit
#' @export
VarCorr.fracspde_fit <- function(x, sigma = 1, ..., part = NULL) {
  check_dots_empty(...)
  fit <- fit_part(x, part, "x", all = TRUE)
  if (is_joint(x) && !is.null(part)) abort("The responses share their fields. Leave `part` out.")
  found <- if (is.null(fit[["parts"]])) {
    term_variances(if (is_joint(fit)) fit$joint else fit)
  } else {
    by_part(lapply(fit$parts, term_variances))
  }
  noise <- if (is_joint(fit)) unlist(lapply(fit$by.response, `[[`, "sigma.e")) else fit[["sigma.e"]]
  structure(found, sc = noise, useSc = !is.null(noise), class = "fracspde_variances")
}

#' @export
nlme::VarCorr

term_variances <- function(fit) {
  parameters <- fit$parameters
  of_term <- function(term, number) {
    values <- from_link(parameters$estimate, parameters$kind)
    own <- function(kind) values[parameters$term == number & parameters$kind == kind]
    if (estimates_loadings(term)) {
      return(tcrossprod(field_loadings(fit, number)))
    }
    sd <- if (term$kind == "field") {
      sqrt(mean(fields_of(fit$model)[[number]]$sigma^2))
    } else {
      own("sd")
    }
    correlation <- diag(length(sd))
    if (term$kind == "grouping") {
      pairs <- effect_pairs(length(sd))
      correlation[rbind(pairs, pairs[, 2:1])] <- own("cor")
    }
    names <- term[["effects"]] %||% if (length(sd) == 1) "(Intercept)" else seq_along(sd)
    array(correlation * tcrossprod(sd), dim(correlation), list(names, names))
  }
  described <- function(covariance) {
    sd <- stats::setNames(sqrt(diag(covariance)), rownames(covariance))
    structure(covariance, stddev = sd, correlation = `diag<-`(covariance / tcrossprod(sd), 1))
  }
  labels <- vapply(
    fit$latent, function(term) paste(c(term[["part"]], term$label), collapse = ":"), ""
  )
  found <- lapply(Map(of_term, fit$latent, seq_along(fit$latent)), described)
  stats::setNames(found, make.unique(labels))
}

#' @rdname VarCorr.fracspde_fit
#' @export
as.data.frame.fracspde_variances <- function(x, ...) {
  of_term <- function(covariance, grp) {
    pairs <- effect_pairs(nrow(covariance))
    names <- rownames(covariance)
    data.frame(
      grp, var1 = c(names, names[pairs[, 1]]), var2 = names[c(NA * seq_along(names), pairs[, 2])],
      vcov = c(diag(covariance), covariance[pairs]),
      sdcor = c(attr(covariance, "stddev"), attr(covariance, "correlation")[pairs])
    )
  }
  noise <- c(numeric(), attr(x, "sc"))
  none <- rep(NA_character_, length(noise))
  residual <- data.frame(
    grp = rep("Residual", length(noise)), var1 = names(noise) %||% none, var2 = none,
    vcov = noise^2, sdcor = noise
  )
  `rownames<-`(do.call(rbind, c(unname(Map(of_term, x, names(x))), list(residual))), NULL)
}

#' @rdname VarCorr.fracspde_fit
#' @export
print.fracspde_variances <- function(x, digits = 4, ...) {
  rows <- as.data.frame(x)
  values <- vapply(rows$sdcor, format, "", digits = digits)
  alone <- is.na(rows$var2)
  print(row.names = FALSE, right = FALSE, data.frame(
    Groups = ifelse(duplicated(rows$grp), "", rows$grp),
    Name = ifelse(
      alone, replace(rows$var1, is.na(rows$var1), ""), paste0(rows$var1, ", ", rows$var2)
    ),
    Std.Dev. = ifelse(alone, values, ""), Corr = ifelse(alone, "", values)
  ))
  invisible(x)
}
