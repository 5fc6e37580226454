# Runs the R tests on the package in .build/lib, and prints their counts in cargo's form. The
# argument 1 or 2 takes every second file, for one of two processes.
library(fracspde, lib.loc = ".build/lib")
Sys.setenv(NOT_CRAN = "true")
files <- sub("^test-(.*)[.]R$", "\\1", list.files("tests/testthat", "^test-.*[.]R$"))
second <- paste0("^(", paste(files[c(FALSE, TRUE)], collapse = "|"), ")$")
results <- testthat::test_dir(
  "tests/testthat",
  filter = second, invert = commandArgs(TRUE) == "1",
  package = "fracspde", load_package = "installed", reporter = "summary", stop_on_failure = FALSE
)

# An error outside any test_that() is a result of its own, so it is counted too.
has <- function(kinds) {
  vapply(results, function(test) any(vapply(test$results, inherits, NA, kinds)), NA)
}
failed <- has(c("expectation_failure", "expectation_error"))
skipped <- has("expectation_skip") & !failed
cat(sprintf(
  "\ntest result: %s. %d passed; %d failed; %d ignored\n",
  if (any(failed)) "FAILED" else "ok", sum(!failed & !skipped), sum(failed), sum(skipped)
))
quit(status = as.integer(any(failed)))
