d <- survey()
fit <- quick_fit(z ~ depth + poly(x, 2))
pictures <- c("mean", "se", "residuals", "variogram")
withr::local_pdf(NULL)

test_that("maps are predictions, with unknown covariates at their means", {
  maps <- fit_panels(fit, c("mean", "se"))
  cells <- maps$mean$cells
  expected <- predict(fit, cbind(cells, depth = mean(d$depth)), se.fit = TRUE)
  expect_equal(cells$value, unname(expected$fit))
  expect_equal(maps$se$cells$value, unname(expected$se.fit))
  expect_match(maps$mean$title, "at their means")
  expect_silent(plot(quick_fit(z ~ cut(y, 3) + log(x))))
  expect_equal(fit_panels(fit, "mean", d)$mean$dots$value, unname(fitted(fit)))
  holed <- expand.grid(y = 1:4 / 5, x = 3:1 / 4, depth = 50)[-2, ]
  cells <- fit_panels(fit, "mean", holed)$mean$cells
  expect_equal(merge(holed, cells, sort = FALSE)$value, unname(predict(fit, holed)))
})

test_that("replicates, lines, volumes and spheres are drawn", {
  groups <- quick_fit(z ~ 1, loc = ~x, repl = "gear")
  line <- fit_panels(groups, "mean", repl = "net")$mean
  expect_equal(line$lines$y, unname(predict(groups, data.frame(x = line$lines$x, gear = "net"))))
  expect_equal(line$points$y, d$z[d$gear == "net"])
  expect_refusal(plot(groups, repl = "spear"), "`repl` must be one of")
  expect_silent(plot(groups, pictures))
  cube <- rspde.lattice(0:3 / 3, 0:3 / 3, 0:3 / 3)
  box <- quick_fit(z ~ 1, loc = ~ x + y + I(depth / 200), range = 1, mesh = cube)
  expect_match(fit_panels(box, "mean")$mean$note, "depth")
  globe <- quick_fit(z ~ 1, loc = cbind(160 + 40 * d$x, 50 + 20 * d$y), mesh = rspde.globe(6))
  map <- fit_panels(globe, "mean")$mean
  expect_close(range(map$cells$x), c(160, 200), 2)
  expect_equal(map$asp, 2, tolerance = 0.02)
  expect_silent(plot(globe, pictures))
})

test_that("the checks show leave-one-out errors and the variogram", {
  mesh <- fit$model$mesh
  level <- quick_fit(z ~ 0, mesh = mesh, subgrid = FALSE)
  checks <- fit_panels(level, c("residuals", "variogram"))
  without <- predict(quick_fit(z ~ 0, d[-5, ], mesh = mesh, subgrid = FALSE), d[5, ], se.fit = TRUE)
  error <- (d$z[5] - without$fit) / sqrt(without$se.fit^2 + 0.16)
  expect_equal(checks$residuals$points$y[5], unname(error))
  curve <- checks$variogram$lines
  expect_equal(curve$y, 1.16 - exact_matern(curve$x, 1, 0.3))
  near <- dist(d[1:2]) <= max(dist(d[1:2])) / 30
  expect_equal(checks$variogram$points$y[1], mean(dist(d$z)[near]^2) / 2)
  level$model <- update(level$model, H = diag(2))
  averaged <- fit_panels(level, "variogram")$variogram$lines
  expect_close(averaged$y, 1.16 - exact_matern(averaged$x, 1, 0.3), 0.15)
})

test_that("other families are mapped on the scale of the link", {
  d$count <- round(exp(d$z / 2))
  counts <- rspde.fit(count ~ 1, d, ~ x + y, fit$model, family = poisson())
  map <- fit_panels(counts, "mean")$mean
  expect_match(map$title, "^Predicted log\\(mean of count\\)\n.*type = \"mean\"")
  expect_equal(map$cells$value, unname(predict(counts, map$cells)))
  expect_silent(plot(counts, pictures[1:3]))
  shown <- fit_panels(counts, "residuals")$residuals$points$y
  expect_equal(shown, unname(residuals(counts, "quantile", seed = 1)))
  expect_refusal(plot(counts, "variogram"), "gaussian")
  expect_equal(augment(counts, type.predict = "response")$.fitted, unname(fitted(counts)))
  expect_equal(tidy(counts)$estimate, unname(coef(counts)))
  expect_equal(glance(counts)$AIC, AIC(counts))
  skip_if_not_installed("emmeans")
  means <- summary(emmeans::emmeans(counts, ~1, type = "response"))
  expect_equal(means$rate, exp(coef(counts)[[1]]))
})

test_that("a model's correlation lies beside the exact Matern", {
  line <- rspde.matern(unit_interval(400), nu = 0.8, range = 0.1, sigma = 1)
  stretched <- rspde.matern(unit_square(50), nu = 1.5, range = 0.1, sigma = 1, H = diag(c(4, 1)))
  for (model in list(line, line + update(line, nu = 2, sigma = 2), stretched)) {
    curves <- correlation_panel(model, NULL)$lines
    expect_close(curves$y[curves$label == "model"], curves$y[curves$label != "model"], 0.05)
  }
  expect_equal(tail(curves$y, 1), exact_matern(0.3, 1.5, 0.2))
  expect_refusal(plot(line, from = 3), "`from`.*outside")
  expect_refusal(plot(rspde.matern(nu = 1)), "no mesh")
})

test_that("maps are to scale, and the layout is put back", {
  before <- par("mfrow", "mar", "mgp")
  expect_identical(plot(fit, pictures), fit)
  expect_equal(par("mfrow", "mar", "mgp"), before)
  plot(fit, "se", main = "A title")
  scales <- diff(par("usr"))[c(1, 3)] / par("pin")
  expect_equal(scales[1], scales[2])
  expect_refusal(plot(fit, "cook"), "`which`")
})

test_that("autoplot() draws the same numbers", {
  skip_if_not_installed("ggplot2")
  plots <- ggplot2::autoplot(fit, pictures)
  expect_equal(plots$se$layers[[1]]$data, fit_panels(fit, "se")$se$cells)
  expect_equal(plots$mean$coordinates$ratio, 1)
  expect_silent(print(plots))
  expect_equal(nrow(ggplot2::layer_data(ggplot2::autoplot(unit_square(3)))), 16)
  curves <- ggplot2::layer_data(ggplot2::autoplot(fit$model))
  expect_equal(curves$y, correlation_panel(fit$model, NULL)$lines$y)
})

test_that("a map can be drawn again in a smaller window, and its frame fits it", {
  fit <- quick_fit(data = survey())
  withr::local_pdf(NULL, width = 12, height = 8)
  dev.control("enable")
  plot(fit)
  drawn <- recordPlot()
  withr::local_pdf(NULL, width = 5, height = 4)
  expect_no_error(replayPlot(drawn))
  par(mfrow = c(1, 1), mar = c(4, 4, 1, 1))
  shape_region(c(3, 1))
  expect_equal(par("pin"), c(4, 4 / 3))
})
