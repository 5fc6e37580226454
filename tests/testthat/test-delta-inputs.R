# Surveys whose catches are certain in places, and rows that are left out or have no weight.

d <- tows()
poisson_link <- rspde.delta(link = "poisson")
known <- rspde.matern(nu = 1, range = 0.5, sigma = 0.5)

test_that("a year with a catch in every tow has its total under the Poisson link", {
  d$catch[d$year == 2 & d$catch == 0] <- 0.5
  cells <- expand.grid(x = 1:5 / 5 - 0.1, y = 1:5 / 5 - 0.1, year = sort(unique(d$year)))
  totals <- function(formula, family) {
    fit <- silently(rspde.fit(formula, d, ~ x + y, known, family))
    c(fit["concerns"], silently(rspde.total(fit, cells, area = 1 / 25, by = ~year, seed = 1)))
  }
  logit <- totals(catch ~ 0 + factor(year), rspde.delta())
  for (formula in c(catch ~ 0 + factor(year), catch ~ factor(year))) {
    found <- totals(formula, poisson_link)
    expect_each(found$estimate / tapply(d$catch, d$year, mean), 1, 0.25)
    expect_each(found$se / logit$se, 1, 0.35)
    expect_match(found$concerns, "certain where `factor\\(year\\)2` applies", all = FALSE)
  }
  # Amounts without the year bound its effect on the presence.
  bounded <- totals(list(catch ~ factor(year), ~1), poisson_link)
  expect_false(any(grepl("separation", bounded$concerns)))
  expect_lt(max(bounded$se / bounded$estimate), 0.25)
})

test_that("draws on a mesh have the kriged variance where a catch is all but certain", {
  d$effort[1:40] <- 300
  d$catch[1:40] <- 300 * (d$catch[1:40] + 0.5)
  model <- update(known, mesh = unit_square(7))
  fit <- silently(rspde.fit(catch ~ offset(log(effort)), d, ~ x + y, model, poisson_link,
    subgrid = FALSE
  ))
  expect_gt(max(predict(fit, part = 1)), 5)
  draws <- as.matrix(simulate(fit, 2000, 1, d[1:5, ], type = "link"))
  expect_each(apply(draws, 1, sd) / predict(fit, d[1:5, ], se.fit = TRUE)$se.fit, 1, 0.06)
})

test_that("a refitted fold on a mesh is the fit to its training rows", {
  model <- rspde.matern(unit_square(4), nu = 0.5, range = 0.4)
  folds <- rep(1:2, 60)
  for (family in list(rspde.delta(), poisson_link)) {
    fit <- function(rows) {
      silently(rspde.fit(catch ~ 1, rows, ~ x + y, model, family, control = list(tolerance = 1e-8)))
    }
    held <- attr(silently(rspde.cv(fit(d[1:120, ]), folds, refit = TRUE)), "predictions")
    held <- held[held$fold == 1, ]
    trained <- fit(d[which(folds == 2), ])
    kriged <- krige_link(trained, target_rows(trained, d[held$row, ]), TRUE, skewed = TRUE)
    expect_each(held$se / sqrt(kriged$variance), 1, 5e-4)
  }
})

test_that("rows of no weight change nothing on a default mesh, and have fitted values", {
  d <- cbind(d[1:80, ], w = 1)
  idle <- transform(d[1:20, ], x = x + c(2, 40), w = 0)
  for (family in list(gaussian(), poisson_link)) {
    fits <- lapply(list(d, rbind(d, idle)), function(rows) {
      silently(rspde.fit(catch ~ depth, rows, ~ x + y, known, family,
        weights = w, control = list(engine = "mesh")
      ))
    })
    found <- lapply(fits, function(fit) predict(fit, d[1:5, ], se.fit = TRUE)[1:2])
    expect_equal(found[[2]], found[[1]], tolerance = 1e-6)
    beyond <- predict(fits[[1]], transform(idle[2, ], x = 2.5), se.fit = TRUE)$se.fit
    expect_close(predict(fits[[2]], se.fit = TRUE)$se.fit[82] / beyond, 1, 0.05)
  }
})
