pinned <- readRDS(test_path("fixtures", "pinned.rds"))
d <- pinned_data()

test_that("fits keep their pinned estimates, intervals, predictions, scores and draws", {
  cases <- pinned_cases(d)
  expect_named(pinned, names(cases))
  for (name in names(cases)) {
    found <- pinned_values(pinned_fit(cases[[name]], d), d)
    expect_equal(found, pinned[[name]], tolerance = 1e-4, label = name)
  }
})

test_that("saved fits of format 2 give the values that they gave when they were made", {
  fits <- readRDS(test_path("fixtures", "fits-2.rds"))
  for (name in names(fits)) {
    expect_identical(fits[[name]]$format, 2L)
    expect_equal(pinned_values(fits[[name]], d), pinned[[name]], tolerance = 1e-6, label = name)
  }
})
