pinned <- readRDS(test_path("fixtures", "pinned.rds"))
d <- pinned_data()

test_that("fits keep their pinned values without `subgrid`, and stay near them with it", {
  cases <- pinned_cases(d)
  expect_named(pinned, names(cases))
  for (name in names(cases)) {
    fit <- pinned_fit(cases[[name]], d)
    if (!fit$subgrid) {
      expect_equal(pinned_values(fit, d), pinned[[name]], tolerance = 1e-4, label = name)
      next
    }
    effects <- pinned[[name]]$summary$coefficients
    expect_lt(max(abs(coef(fit) - effects[, 1]) / effects[, 2]), 0.5, name)
  }
})

test_that("saved fits of format 2 keep their estimates, and without `subgrid` all their values", {
  fits <- readRDS(test_path("fixtures", "fits-2.rds"))
  for (name in names(fits)) {
    expect_identical(fits[[name]]$format, 2L)
    kept <- if (fits[[name]]$subgrid) c("loglik", "summary") else names(pinned[[name]])
    found <- pinned_values(fits[[name]], d)
    expect_equal(found[kept], pinned[[name]][kept], tolerance = 1e-6, label = name)
  }
})
