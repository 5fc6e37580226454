test_that("numbers keep their shape and lose their class", {
  expect_identical(as_numbers(c(a = 1L, b = NA), "x"), c(a = 1, b = NA))
  expect_identical(as_numbers(I(cbind(a = 1:2)), "x"), cbind(a = c(1, 2)))
  expect_identical(as_numbers(Matrix::Diagonal(2), "x"), diag(2))
  expect_identical(as_numbers(ts(c(3, NaN)), "x"), c(3, NaN))
  expect_identical(as_numbers(NA, "x"), NA_real_)
  for (wrong in list("1", factor(1), TRUE, Sys.Date(), list(1), 1i, sum)) {
    expect_refusal(as_numbers(wrong, "depth"), "`depth`")
  }
  expect_refusal(as_numbers(structure(1, class = "packed"), "depth"), "`depth`.*class packed")
})

test_that("64-bit integers and units give their values", {
  skip_if_not_installed("bit64")
  skip_if_not_installed("units")
  expect_identical(as_numbers(bit64::as.integer64(c(-5, NA, 2^40)), "x"), c(-5, NA, 2^40))
  km <- units::set_units(2, "km")
  expect_identical(as_numbers(km, "x"), 2)
  for (unit in list("m", units::set_units(7, "m")[0], units(units::set_units(7, "m")))) {
    expect_equal(as_numbers(km, "x", unit), 2000)
  }
  expect_equal(as_numbers(as.difftime(36, units = "hours"), "x", "days"), 1.5)
  expect_equal(as_numbers(as.difftime(2, units = "weeks"), "x", "h"), 336)
  expect_equal(as_numbers(units::set_units(36, "h"), "x", "days"), 1.5)
  expect_equal(read_lengths(1 / km, "kappa", "m", power = -1), 5e-4)
  expect_refusal(as_numbers(km, "x", "kg"), "`x`.*km cannot be converted to kg")
  expect_refusal(read_lengths(km, "range", NULL), "`range` has a unit")
})
