d <- matern_data(1600, nu = 0.8, range = 0.08)
whole <- rspde.fit(z ~ depth, d, ~ x + y)
tiled <- update(whole, control = list(tiles = 4))
line <- data.frame(x = seq(0.01, 0.99, length.out = 600), y = 0.37, depth = 100)

test_that("tiles share out the points evenly, and their boxes fill the plane", {
  points <- rbind(scatter(700), scatter(300, seed = 2) / 20)
  tiles <- cut_tiles(points, 7)
  expect_equal(sort(unlist(tiles$rows)), 1:1000)
  expect_close(lengths(tiles$rows), rep(1000 / 7, 7), 2)
  probes <- rbind(points, 40 * scatter(200, seed = 3) - 20)
  find <- box_finder(probes, seq_len(1200))
  found <- lapply(1:7, function(at) find(tiles$lower[at, ], tiles$upper[at, ]))
  expect_equal(sort(unlist(found)), 1:1200)
  expect_equal(lapply(found, function(at) at[at <= 1000]), tiles$rows)
  expect_length(cut_tiles(points[rep(1:3, 50), ], 5)$rows, 1)
})

test_that("the likelihood of tiles is the sum of their dense ones", {
  field <- coef(tiled, type = "field")
  of_tile <- function(at) {
    covariance <- exact_matern(as.matrix(dist(d[at, 1:2])), field[["nu"]], field[["range"]])
    covariance <- field[["sigma"]]^2 * covariance + diag(sigma(tiled)^2, length(at))
    x <- cbind(1, d$depth[at])
    list(dense_loglik(d$z[at] - x %*% coef(tiled), covariance), crossprod(x, solve(covariance, x)))
  }
  dense <- Reduce(add_answers, lapply(cut_tiles(as.matrix(d[1:2]), 4)$rows, of_tile))
  expect_equal(as.numeric(logLik(tiled)), dense[[1]], tolerance = 1e-7)
  expect_equal(vcov(tiled), solve(dense[[2]]), tolerance = 1e-5, ignore_attr = TRUE)
  expect_output(print(logLik(tiled)), "omposite")
  expect_output(print(summary(tiled)), "4 tiles")
})

test_that("tiles on either engine estimate and predict as the whole does, without seams", {
  expected <- predict(whole, line, se.fit = TRUE)
  gap_of <- function(found) (found$fit - expected$fit) / expected$se.fit
  exact <- predict(tiled, line, se.fit = TRUE)
  expect_close(gap_of(exact), numeric(600), 0.15)
  expect_close(diff(gap_of(exact)), numeric(599), 0.03)
  expect_close(exact$se.fit / expected$se.fit, rep(1, 600), 0.06)
  meshed <- update(whole, control = list(tiles = 4, engine = "mesh"))
  expect_output(print(meshed), "meshes in 4 tiles.*order \\d")
  found <- predict(meshed, line, se.fit = TRUE)
  expect_close(gap_of(found), numeric(600), 0.5)
  expect_close(found$se.fit / expected$se.fit, rep(1, 600), 0.15)
  # A subgrid field has small steps of its own, and those near a border are no larger.
  steps <- split(abs(diff(gap_of(found))), abs(line$x[-1] - 0.5) < 0.05)
  expect_lt(max(steps[["TRUE"]]), max(steps[["FALSE"]]))
  errors <- summary(whole)$field
  for (fit in list(tiled, meshed)) {
    expect_close((summary(fit)$field[, 1] - errors[, 1]) / errors[, 2], numeric(nrow(errors)), 1)
  }
  expect_close(fitted(tiled), fitted(whole), 0.05)
  expect_equal(is.na(predict(tiled, with_value(line[1:3, ], "x", 2, NA))), 1:3 == 2,
    ignore_attr = TRUE
  )
})

test_that("counts in tiles are as the whole's", {
  d$count <- withr::with_seed(1, rpois(1600, exp(d$z - 2)))
  counts <- rspde.fit(count ~ depth, d, ~ x + y, rspde.matern(nu = 0.5), poisson())
  parted <- update(counts, control = list(tiles = 4))
  expect_close((coef(parted) - coef(counts)) / sqrt(diag(vcov(counts))), c(0, 0), 0.5)
  found <- lapply(list(parted, counts), predict, line, type = "response", se.fit = TRUE)
  expect_close((found[[1]]$fit - found[[2]]$fit) / found[[2]]$se.fit, numeric(600), 0.15)
  expect_close(found[[1]]$se.fit / found[[2]]$se.fit, rep(1, 600), 0.1)
})

test_that("tiles predict with the parameters of their family", {
  few <- transform(d[1:220, ], amount = exp(z - mean(z)))
  fit <- function(...) {
    suppressWarnings(rspde.fit(amount ~ 1, few, ~ x + y, rspde.matern(nu = 0.5), Gamma("log"), ...))
  }
  halves <- fit(control = list(tiles = 2))
  expect_close(predict(halves, few[1:20, ]), predict(fit(), few[1:20, ]), 0.1)
})

test_that("tiles that are small beside the range warn", {
  smooth <- matern_data(800, nu = 1, range = 0.8)
  expect_warning(rspde.fit(z ~ 1, smooth, ~ x + y, control = list(tiles = 8)), "fewer `tiles`")
})

test_that("what tiles cannot do is refused", {
  d$boat <- gl(8, 1, 1600)
  expect_refusal(update(tiled, z ~ (1 | boat), data = d), "tiles.*groupings")
  expect_refusal(update(tiled, model = NULL), "tiles.*without a field")
  expect_refusal(update(tiled, model = rspde.matern(unit_square(9))), "tiles.*given mesh")
  expect_refusal(update(tiled, control = list(tiles = 17)), "at most 16")
  expect_refusal(update(tiled, control = list(tiles = 0)), "control\\$tiles")
  expect_refusal(anova(tiled, whole), "tiles")
  for (verb in list(simulate, rspde.cv, rspde.mcmc)) expect_refusal(verb(tiled), "tiles")
  expect_refusal(rspde.total(tiled, line, area = 1), "tiles")
})

test_that("a fit that is refused for lack of memory names tiles", {
  withr::local_options(fracspde.memory = 1e7)
  expect_refusal(update(whole), "control\\$tiles")
})
