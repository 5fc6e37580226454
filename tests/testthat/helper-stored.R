# What a set of stored objects gives. tools/make-fixtures.R records this beside them.
stored_values <- function(objects) {
  d <- objects$data
  loc <- d[c("x", "y")]
  values <- list(
    basis = as.matrix(fracspde::rspde.basis(objects$mesh, loc[1:3, ])),
    model = fracspde::rspde.loglik(objects$model, d$z, loc, 0.3),
    sum = fracspde::rspde.covariance(objects$sum, loc[1:3, ]),
    prediction = stats::predict(objects$fit, d[1:3, ], se.fit = TRUE),
    summary = summary(objects$fit)[c("coefficients", "field")],
    counts = stats::predict(objects$counts, d[1:3, ], type = "response"),
    cv = fracspde::rspde.cv(objects$fit, "loo")$RMSE
  )
  plain <- c("rough", "exact", "quadratic", "tiled", "network", "conditioned")
  for (name in intersect(plain, names(objects))) {
    near <- transform(d[1:3, ], x = d$x[1:3] + 0.01)
    values[[name]] <- stats::predict(objects[[name]], near, se.fit = TRUE)
  }
  for (name in intersect(c("terms", "fieldless"), names(objects))) {
    fit <- objects[[name]]
    values[[name]] <- list(
      stats::predict(fit, cbind(d[1:3, ], boat = c(1, 2, 9)), se.fit = TRUE),
      summary(fit)[c("random", "smooths")], stats::confint(fit), fracspde::ranef(fit)
    )
  }
  timed <- c("timed", "delta", "inducing", "stepwise", "anchored")
  for (name in intersect(timed, names(objects))) {
    later <- cbind(d[1:3, ], day = as.Date("2021-03-03") + c(0, 1, 9))
    values[[name]] <- list(
      stats::predict(objects[[name]], later, se.fit = TRUE), summary(objects[[name]])$field
    )
  }
  if (!is.null(objects$joint)) {
    later <- cbind(d[1:3, ], day = as.Date("2021-03-09"))
    values$joint <- stats::predict(objects$joint, later, se.fit = TRUE, type = "mean")
  }
  if (!is.null(objects$areal)) {
    values$areal <- stats::predict(objects$areal, se.fit = TRUE)
    values$pattern <- stats::predict(objects$pattern, loc, se.fit = TRUE)
  }
  values
}
