d <- survey(60)
d$gear <- rep_len(c("net", "fil\u00e9", "long line"), 60)
model <- rspde.matern(unit_square(6), nu = 1, range = 0.4, sigma = 1)
fit_to <- function(formula, data, ...) rspde.fit(formula, data, ~ x + y, model, sigma.e = 1, ...)
spellings <- list(
  "1" = c("\uff4e\uff45\uff54", " net ", "net\u00a0", "\ufeffnet", "ne\u200bt"),
  "2" = c("file\u0301", "fil\xe9", "fil\u00e9\t"), "3" = c("long\u00a0line", "long  line")
)

test_that("every spelling of a label is one level, with a message", {
  fit <- fit_to(z ~ gear, d)
  for (row in 1:3) {
    for (spelling in spellings[[row]]) {
      odd <- with_value(d, "gear", row, spelling)
      said <- paste0("`gear`.*row ", row)
      expect_message(other <- fit_to(z ~ gear, odd), said, class = "fracspde_message")
      expect_equal(coef(other), coef(fit))
      expect_message(expect_equal(predict(fit, odd[1:3, ]), fitted(fit)[1:3]), said)
    }
  }
  odd <- with_value(d, "gear", 1:2, c("net ", "file\u0301"))
  expect_message(other <- fit_to(z ~ gear, transform(odd, gear = factor(gear))), "rows 1, 2")
  expect_equal(coef(other), coef(fit))
  expect_message(other <- fit_to(z ~ I(gear == "net"), odd), "rows 1, 2")
  expect_equal(coef(other), coef(fit_to(z ~ I(gear == "net"), d)))
  expect_refusal(predict(fit, with_value(d, "gear", 4, "file")), "new level \"file\" in row 4")
})

test_that("a label with one spelling keeps it", {
  squared <- transform(d, gear = c("m\u00b2", " a"))
  expect_named(coef(expect_silent(fit_to(z ~ gear, squared))), names(coef(lm(z ~ gear, squared))))
})

test_that("replicates, totals and folds merge spellings too", {
  odd <- with_value(d, "gear", 1:2, c("\uff4e\uff45\uff54", "file\u0301"))
  fit <- fit_to(z ~ 1, d, repl = "gear")
  expect_message(expect_equal(logLik(fit_to(z ~ 1, odd, repl = "gear")), logLik(fit)), "`gear`")
  expect_message(expect_equal(predict(fit, odd), fitted(fit)), "`gear` of `newdata`")
  fit$repl.table <- NULL
  expect_message(expect_equal(predict(fit, odd), fitted(fit)), "`gear` of `newdata`")
  fit <- fit_to(z ~ 1, d)
  total <- function(data) rspde.total(fit, data, by = ~gear, nsim = 5, seed = 1)
  expect_message(expect_equal(total(odd), total(d)), "`gear`")
  expect_message(expect_equal(rspde.cv(fit, odd$gear), rspde.cv(fit, d$gear)), "`folds`")
})

test_that("a grouping is matched by its label, whatever its type", {
  skip_if_not_installed("bit64")
  ids <- rep_len(c(100000, 7, -2000000), 60)
  types <- list(ids, as.integer(ids), factor(ids), sprintf("%.0f", ids), bit64::as.integer64(ids))
  for (fitted in types) {
    d$id <- fitted
    fits <- list(fit_to(z ~ factor(id), d), fit_to(z ~ 1, d, repl = ~id))
    for (new in types) {
      d$id <- new
      for (fit in fits) {
        expect_equal(expect_no_warning(suppressMessages(predict(fit, d[9:1, ]))), fitted(fit)[9:1])
      }
    }
  }
})

test_that("labels that differ stay apart", {
  skip_if_not_installed("bit64")
  text <- c("9007199254740993", "9007199254740992", "-1")
  long <- bit64::as.integer64(text)
  expect_identical(as.character(read_labels(long, "id")), text)
  expect_identical(as.integer(read_labels(long, "id", rev(text))), 3:1)
  expect_identical(as.integer(read_labels(c(7, 8, NA), "id", c("007", "08", "8.0"))), c(1L, 4L, NA))
  expect_identical(as.integer(read_labels("1.10", "id", "1.1")), 2L)
  expect_identical(levels(read_labels(c(10, 9, NA), "id")), c("9", "10"))
  expect_length(levels(read_labels(c("fil\xe9", "fil\xe8"), "id")), 2)
  d$id <- rep(long, 20)
  expected <- logLik(fit_to(z ~ 1, d, repl = "gear"))
  expect_equal(logLik(fit_to(z ~ 1, d, repl = "id")), expected)
  expect_equal(logLik(fit_to(z ~ factor(id), d)), logLik(fit_to(z ~ gear, d)))
  # Pasted together, the first two pairs would both be "1.5.2".
  d[c("a", "b")] <- list(c(1.5, 1, 1), c(2, 5.2, 2))
  fit <- fit_to(z ~ 1, d, repl = ~ a + b)
  expect_equal(logLik(fit), expected)
  expect_equal(predict(fit, d[9:1, ]), fitted(fit)[9:1])
  expect_equal(nrow(rspde.total(fit, d, by = ~ a + b, nsim = 2)), 3)
  expect_equal(nrow(rspde.total(fit, d, by = ~id, nsim = 2)), 3)
  expect_equal(unlist(rspde.cv(fit, d$id)), unlist(rspde.cv(fit, d$gear)))
})
