skip_if_not_installed("mgcv")
d <- trawl()
fit <- trawl_fit()
new <- trawl(6, seed = 4)
new$vessel <- factor(c(101, 101, 105, 108, 999, 999))
dense <- trawl_covariances(fit, rbind(d, new))
seen <- seq_len(nrow(d))
covariance <- Reduce(`+`, dense$terms)[seen, seen] + diag(sigma(fit)^2, nrow(d))

# The sum of some terms, and of some columns of the fixed effects, at the new rows.
krige_dense <- function(terms, columns = 1:3) {
  own <- Reduce(`+`, dense$terms[terms], 0 * dense$terms[[1]])
  x <- dense$x[-seen, ] %*% diag(1:3 %in% columns)
  universal_kriging(d$z, dense$x[seen, ], covariance, x, own[-seen, seen], diag(own)[-seen])
}

expect_kriging <- function(found, expected) {
  expect_equal(found[1:2], expected, tolerance = 1e-6, ignore_attr = TRUE)
}

test_that("a mixture of terms has the dense likelihood", {
  root <- chol(covariance)
  white <- backsolve(root, cbind(d$z, dense$x[seen, ]), transpose = TRUE)
  residuals <- lm.fit(white[, -1], white[, 1])$residuals
  expect_close(logLik(fit), sum(dnorm(residuals, log = TRUE)) - sum(log(diag(root))), 1e-6)
  expect_equal(attr(logLik(fit), "df"), 3 + 3 + 1 + 3 + 1)
})

test_that("predictions are dense kriging, for new levels and without the groups too", {
  expect_kriging(predict(fit, new, se.fit = TRUE), krige_dense(1:4))
  without <- predict(fit, new[names(new) != "vessel"], se.fit = TRUE, re.form = NA)
  expect_kriging(without, krige_dense(-2))
  expect_equal(predict(fit, new, re.form = ~0), without$fit)
  expect_equal(predict(fit, new, re.form = ~ (a | vessel)), predict(fit, new))
  expect_equal(predict(fit, new)[5:6], without$fit[5:6])
  expect_equal(predict(fit, re.form = NA), predict(fit, d, re.form = NA))
  expect_refusal(predict(fit, new[names(new) != "vessel"]), "re.form = NA")
  expect_refusal(predict(fit, new, re.form = ~ (1 | gear)), "no grouping of the fit")
  expect_refusal(predict(fit, new, re.form = TRUE), "`re.form` must be")
})

test_that("each term has its own column, and they add up", {
  found <- predict(fit, new, type = "terms", se.fit = TRUE)
  expected <- list(
    a = krige_dense(0, 2), "s(depth)" = krige_dense(1, 3), vessel = krige_dense(2, 0),
    field.1 = krige_dense(3, 0), "field.2:a" = krige_dense(4, 0)
  )
  expect_equal(colnames(found$fit), names(expected))
  for (name in names(expected)) {
    expect_kriging(list(found$fit[, name], found$se.fit[, name]), expected[[name]])
  }
  expect_equal(rowSums(found$fit) + attr(found$fit, "constant"), predict(fit, new))
})

test_that("groups are matched by their labels", {
  expected <- predict(fit, new, se.fit = TRUE)
  labels <- as.character(new$vessel)
  for (vessel in list(labels, as.numeric(labels), factor(labels, rev(unique(labels))))) {
    expect_equal(predict(fit, replace(new, "vessel", list(vessel)), se.fit = TRUE), expected)
  }
  for (column in c("vessel", "depth", "a")) {
    found <- predict(fit, with_value(new, column, 2, NA))
    expect_equal(found, replace(expected$fit, 2, NA))
  }
})

test_that("draws have the dense means and covariances", {
  expected <- krige_dense(1:4)
  draws <- as.matrix(simulate(fit, 4000, 1, new, type = "link"))
  expect_close((rowMeans(draws) - expected$fit) / expected$se.fit, numeric(6), 0.06)
  expect_close(apply(draws, 1, sd) / expected$se.fit, rep(1, 6), 0.05)
  fresh <- as.matrix(simulate(fit, 4000, 1, new, conditional = FALSE, type = "link"))
  prior <- Reduce(`+`, dense$terms[-1])[-seen, -seen]
  scale <- sqrt(diag(prior))
  expect_close((rowMeans(fresh) - krige_dense(1)$fit) / scale, numeric(6), 0.06)
  expect_close(cov(t(fresh)) / outer(scale, scale), cov2cor(prior), 0.08)
})

test_that("leaving one row or one group out is dense kriging", {
  signal <- covariance - diag(sigma(fit)^2, nrow(d))
  held_out <- function(at) {
    universal_kriging(
      d$z[-at], dense$x[seen[-at], ], covariance[-at, -at], dense$x[at, , drop = FALSE],
      signal[at, -at, drop = FALSE], diag(signal)[at]
    )
  }
  found <- attr(rspde.cv(fit, "loo"), "predictions")
  expect_kriging(as.list(found[7, c("mean", "se")]), held_out(7))
  found <- attr(rspde.cv(fit, ifelse(d$vessel == "103", 1, NA)), "predictions")
  expect_kriging(as.list(found[c("mean", "se")]), held_out(which(d$vessel == "103")))
})

test_that("marginal means follow the smooth", {
  skip_if_not_installed("emmeans")
  found <- summary(emmeans::emmeans(fit, ~ depth * a, at = as.list(new[2, c("depth", "a")])))
  expect_kriging(list(found$emmean, found$SE), lapply(krige_dense(1), `[`, 2))
})

test_that("summaries list every term", {
  random <- c("sd_s(depth)", "sd_(Intercept)|vessel", "sd_a|vessel", "cor_a.(Intercept)|vessel")
  expect_named(coef(fit, type = "random"), random)
  table <- tidy(fit, "random", conf.int = TRUE)
  expect_equal(table$term, random)
  expect_true(all(table$conf.low < table$estimate & table$estimate < table$conf.high))
  field <- summary(fit)$field
  expect_equal(field["range.2", ], field["range.1", ])
  expect_false(anyNA(field["range.2", ]))
  expect_output(print(summary(fit)), "edf.*s\\(depth\\).*Groups: vessel \\(8\\).*multiplies a")
  expect_equal(augment(fit)[c("depth", "vessel")], d[c("depth", "vessel")], ignore_attr = TRUE)
  expect_equal(deparse(formula(fit)), "z ~ a + s(depth, k = 6) + (1 + a | vessel)")
})

test_that("plots draw each smooth with its band, and each varying coefficient as a map", {
  panels <- fit_panels(fit, NULL)
  expect_named(panels, c("mean", "se", "field.2:a", "s(depth)"))
  terms <- function(...) predict(fit, data.frame(...), type = "terms", se.fit = TRUE, re.form = NA)
  band <- panels[["s(depth)"]]$band
  curve <- terms(depth = band$x, a = 0, x = 0.5, y = 0.5)
  expect_equal(panels[["s(depth)"]]$lines$y, unname(curve$fit[, "s(depth)"]))
  expect_equal(band$upper - band$lower, unname(2 * qnorm(0.975) * curve$se.fit[, "s(depth)"]))
  cells <- panels[["field.2:a"]]$cells
  slopes <- terms(cells, depth = 50, a = 1)$fit[, c("a", "field.2:a")]
  expect_equal(cells$value, unname(rowSums(slopes)))
  groups <- fit_panels(fit, "terms")[["a|vessel"]]
  expect_equal(groups$points$y, sort(ranef(fit)$vessel$a))
  withr::local_pdf(NULL)
  expect_silent(plot(fit, c("terms", "residuals", "variogram")))
})

test_that("a factor in `by` is a field for each level, as replicates are", {
  for (formula in list(z ~ a, z ~ a + (1 | vessel))) {
    given <- function(...) trawl_field(range = 0.5, sigma = 0.7, ...)
    for (engine in c("exact", "mesh")) {
      fit <- function(...) {
        control <- list(engine = engine)
        rspde.fit(formula, d, ~ x + y, ..., sigma.e = 0.8, subgrid = FALSE, control = control)
      }
      by <- fit(given(by = ~gear))
      replicated <- fit(given(), repl = "gear")
      expect_close(logLik(by), logLik(replicated), 1e-7)
      expect_equal(predict(by, new, se.fit = TRUE), predict(replicated, new, se.fit = TRUE))
    }
  }
})

test_that("the units of a term's variable do not change the fit", {
  scaled <- transform(d, a = 1e5 * a, depth = depth / 1e4)
  model <- trawl_field() + trawl_field(by = ~a, share = "range", cells = 5)
  again <- quietly(rspde.fit(formula(fit), scaled, ~ x + y, model, subgrid = FALSE))
  expect_close(logLik(again), logLik(fit), 1e-4)
  expect_close(fitted(again), fitted(fit), 1e-4)
})

test_that("a row that lacks a term's variable is left out", {
  gaps <- with_value(with_value(d, "vessel", 3, NA), "depth", 5, NA)
  formula <- z ~ s(depth, k = 5) + (1 | vessel)
  padded <- rspde.fit(formula, gaps, model = NULL, na.action = na.exclude)
  expect_equal(logLik(padded), logLik(rspde.fit(formula, d[-c(3, 5), ], model = NULL)))
  expect_equal(unname(which(is.na(fitted(padded)))), c(3, 5))
})

test_that("a variance of zero ends cleanly, and is named", {
  # The groups have equal means, and the curve is a line.
  flat <- data.frame(g = gl(10, 1, 60), x = rep(1:6, each = 10))
  flat$z <- flat$x + (-1)^(flat$x + as.integer(flat$g))
  expect_message(
    groups <- expect_no_warning(rspde.fit(z ~ x + (1 | g), flat, model = NULL)),
    "`sd_(Intercept)|g` is zero",
    fixed = TRUE
  )
  expect_equal(unname(coef(groups, type = "random")), 0)
  expect_close(logLik(groups), logLik(lm(z ~ x, flat)), 1e-6)
  expect_message(line <- rspde.fit(z ~ s(x, k = 5), flat, model = NULL), "`sd_s\\(x\\)` is zero")
  expect_close(summary(line)$smooths[, "edf"], 1, 1e-6)
  expect_close(predict(line, se.fit = TRUE)$se.fit, predict(groups, se.fit = TRUE)$se.fit, 1e-4)
})

test_that("shared parameters follow the first field", {
  first <- trawl_field(range = 0.4, sigma = 2)
  both <- first + rspde.matern(share = c("nu", "range"), sigma = 1)
  expect_equal(both$fields[[2]][c("nu", "range")], first[c("nu", "range")])
  expect_equal(update(both, range = 0.7, field = 1)$fields[[2]]$range, 0.7)
  expect_equal(update(both, range = 0.7, field = 2)$fields[[2]]$share, "nu")
  expect_refusal(rspde.matern(range = 1, share = "range"), "not both")
  expect_refusal(rspde.matern(share = "kappa"), "`share` must hold")
  expect_refusal(rspde.matern(kappa = 1) + rspde.matern(share = "range"), "same `nu`")
  expect_refusal(rspde.fit(z ~ 1, d, ~ x + y, rspde.matern(share = "nu")), "no field comes before")
})

test_that("fields on their own meshes add up", {
  fields <- list(trawl_field(range = 1, sigma = 1, cells = 3), trawl_field(range = 0.3, sigma = 2))
  both <- fields[[1]] + fields[[2]]
  expected <- Reduce(`+`, lapply(fields, rspde.covariance, new[1:2]))
  expect_equal(rspde.covariance(both, new[1:2]), expected)
  expect_equal(rspde.sd(both, new[1:2]), sqrt(diag(expected)))
  expect_equal(nrow(rspde.sd(both)), fields[[2]]$mesh$n)
  expect_refusal(simulate(both), "different meshes")
  expect_refusal(rspde.sd(both, cbind(1.2, 0.5)), "outside the mesh")
  expect_refusal(fields[[1]] + rspde.matern(rspde.lattice(0:9)), "same space")
})

test_that("terms that are not available say what to write", {
  refusals <- list(
    "Write `t2\\(x, y\\)`" = z ~ te(x, y), "t2\\(" = z ~ ti(x, y), "by = g" = z ~ s(x):gear,
    "by = g" = z ~ (s(x) | gear), "term of its own" = z ~ (1 | gear + vessel),
    "twice" = z ~ (1 | gear) + (a | gear), "`id` or `sp`" = z ~ s(x, sp = 1),
    "penalties overlap" = z ~ s(x, bs = "ad"), "no column `boat`" = z ~ (1 | boat),
    "told from the noise" = z ~ (1 | depth), "only one level" = z ~ (1 | I(x > 2)),
    "holds labels" = z ~ s(gear), "within `I" = z ~ s(depth / 10), "name alone" = z ~ (1 | d$gear)
  )
  for (at in seq_along(refusals)) {
    expect_refusal(rspde.fit(refusals[[at]], d, model = NULL), names(refusals)[at])
  }
  expect_refusal(rspde.matern(by = ~ a + depth), "one variable")
  expect_refusal(rspde.covariance(fit$model, new[1:2]), "`by`")
})

test_that("the left of a bar is evaluated in the data, once", {
  depth <- rev(d$depth)
  plain <- transform(d, shallow = log(depth))
  written <- rspde.fit(z ~ a + (0 + a:log(depth) | vessel), d, model = NULL)
  expected <- rspde.fit(z ~ a + (0 + a:shallow | vessel), plain, model = NULL)
  expect_equal(logLik(written), logLik(expected))
  scaled <- quietly(rspde.fit(z ~ (scale(a) | vessel), d, model = NULL))
  expect_equal(predict(scaled, d[1:3, ]), fitted(scaled)[1:3])
})

test_that("a grouping that is computed follows new rows, or says that it cannot", {
  coded <- rspde.fit(z ~ (1 | as.integer(vessel)), d, model = NULL)
  expect_equal(predict(coded, droplevels(d[1:3, ])), fitted(coded)[1:3])
  binned <- rspde.fit(z ~ (1 | cut(depth, 8)), d, model = NULL)
  expect_warning(predict(binned, d[1:3, ]), "depends on all the rows")
})

test_that("terms can be taken away, and a dot leaves out the groups", {
  same <- function(one, other) {
    fits <- lapply(list(one, other), rspde.fit, d[c("z", "a", "vessel")], model = NULL)
    expect_equal(predict(fits[[1]], new, se.fit = TRUE), predict(fits[[2]], new, se.fit = TRUE))
  }
  same(z ~ a + (1 | vessel) - (1 | vessel), z ~ a)
  same(z ~ (1 | vessel) - 1 + a, z ~ 0 + a + (1 | vessel))
  same(z ~ . - vessel + (1 | vessel), z ~ a + (1 | vessel))
})

test_that("a logical `by` of a smooth is a factor", {
  curves <- function(by) {
    quietly(rspde.fit(z ~ by + s(depth, by = by, k = 5), cbind(d, by = by), model = NULL))
  }
  expect_equal(fitted(curves(d$a > 0)), fitted(curves(factor(d$a > 0))))
})

test_that("marginal means take dates and fitted bases, and leave out random smooths", {
  skip_if_not_installed("emmeans")
  d$day <- as.Date("2020-01-01") + round(d$depth)
  own <- rspde.fit(z ~ gear + poly(a, 2) + s(day, k = 5) + s(vessel, bs = "re"), d, model = NULL)
  bars <- rspde.fit(z ~ gear + poly(a, 2) + s(day, k = 5) + (1 | vessel), d, model = NULL)
  found <- summary(emmeans::emmeans(own, ~gear))
  middle <- data.frame(gear = c("net", "trap"), a = mean(d$a), day = mean(d$day))
  expected <- predict(bars, middle, se.fit = TRUE, re.form = NA)
  expect_close(c(found$emmean, found$SE), c(expected$fit, expected$se.fit), 0.005)
  panels <- fit_panels(bars, NULL)
  expect_equal(range(panels[["s(day)"]]$lines$x), range(d$day))
  expect_equal(panels[[2]]$ticks, levels(d$vessel)[order(ranef(bars)$vessel[[1]])])
})

test_that("terms of no rows are an empty matrix", {
  expect_equal(dim(predict(fit, new[0, ], type = "terms", se.fit = TRUE)$se.fit), c(0, 5))
})
