d <- survey(60)
d[1:4] <- round(d[1:4], 3)
lines <- utils::capture.output(utils::write.csv(d, row.names = FALSE, quote = FALSE))
fit_lines <- function(lines, formula = z ~ depth + gear, ...) {
  quick_fit(formula, utils::read.csv(text = lines, ...))
}
fit_cell <- function(column, value, ...) {
  table <- with_value(d, column, 7, value)
  fit_lines(utils::capture.output(utils::write.csv(table, row.names = FALSE)), ...)
}
expected <- coef(quick_fit(data = d))

test_that("empty rows and spaces everywhere leave the fit as it is", {
  expect_equal(coef(fit_lines(append(lines, c("", ",,,,"), 9))), expected)
  expect_equal(coef(fit_lines(append(lines, ",,,,", 9), stringsAsFactors = TRUE)), expected)
  expect_equal(unname(coef(fit_lines(gsub(",", " , ", lines)))), unname(expected))
})

test_that("numbers read as text are refused, with the cause", {
  for (column in c("x", "depth", "z")) {
    expect_refusal(fit_cell(column, "0,5"), paste0("`", column, "`.*Row 7.*decimal commas"))
    expect_refusal(fit_cell(column, "n/a"), paste0("`", column, "`.*Row 7.*na.strings"))
  }
  expect_refusal(fit_cell("depth", "<10", stringsAsFactors = TRUE), "`depth` is a factor.*\"<10\"")
  expect_refusal(fit_cell("depth", "-", z ~ log(depth)), "`depth`.*na.strings")
  expect_refusal(fit_lines(append(lines, lines[1], 20)), "Row 20.*repeated header")
  expect_refusal(quick_fit(data = transform(d, depth = as.character(depth))), "`depth`.*as.numeric")
  expect_refusal(predict(quick_fit(), transform(d, depth = "1,5")), "`depth` of `newdata`.*commas")
  expect_refusal(quick_fit(data = with_value(d, "depth", 7, "\uff11")), "`depth`.*plain number")
  expect_refusal(quick_fit(data = transform(d, depth = NA)), "`depth` is NA throughout")
  expect_refusal(fit_cell("depth", "1,374"), "`depth`.*separate thousands")
  semicolons <- chartr(",.", ";,", lines)
  expect_refusal(fit_lines(semicolons, sep = ";"), "`x`.*decimal commas")
  expect_refusal(fit_lines(gsub(",", ";", lines)), "not to have been split")
  expect_refusal(fit_lines(c("Survey,,,,", lines)), "`skip` any title")
})

test_that("labels that are numbers are still labels", {
  d$year <- rep(c("2019", "2020", "2021"), each = 20)
  d$age <- rep_len(c("1", "2", "3", "4+"), 60)
  d$note <- as.character(d$depth)
  expect_named(coef(quick_fit(z ~ year + age, d)), names(coef(lm(z ~ year + age, d))))
  expect_named(coef(quick_fit(z ~ . - note, d)), names(coef(lm(z ~ . - note, d))))
})

test_that("blanks and slips do not become levels in silence", {
  d$gear <- as.character(d$gear)
  expect_refusal(quick_fit(data = with_value(d, "gear", 7, "")), "`gear` is blank in row 7")
  expect_warning(quick_fit(data = with_value(d, "gear", 7, "Net")), "\"Net\" in row 7.*\"net\"")
  for (marked in c("<b>net</b>&nbsp;", "**net**", "\033[32mnet\033[0m", "'net'")) {
    expect_warning(quick_fit(data = with_value(d, "gear", 7, marked)), "in row 7.*from \"net\"")
  }
  expect_silent(quick_fit(data = transform(d, gear = c("AA", "Aa", "aa"))))
})

test_that("a spoilt name is pointed out, even if a variable of the right name exists elsewhere", {
  x <- rev(d$x)
  for (name in c("X.U.FEFF.x", "X...x", "\u00ef..x", "\ufeffx", "x.")) {
    spoilt <- stats::setNames(d, c(name, names(d)[-1]))
    expect_refusal(quick_fit(data = spoilt, loc = ~ x + y), "no column `x`.*byte-order mark")
  }
  expect_refusal(quick_fit(z ~ Depth), "Use `depth`")
  expect_refusal(quick_fit(data = cbind(d, depth = 1)), "two columns named `depth`")
})

test_that("a code for a missing value gets a warning", {
  expect_warning(fit_cell("depth", -9999), "`depth` is -9999 in row 7", class = "fracspde_warning")
  expect_silent(quick_fit(data = with_value(transform(d, depth = -depth), "depth", 7, -99)))
})
