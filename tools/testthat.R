# Runs the R tests on the package in .build/lib, and prints their counts in cargo's form. The files
# are in two sets, for two processes; the argument `beside` takes the smaller.
library(fracspde, lib.loc = ".build/lib")
Sys.setenv(NOT_CRAN = "true")
results <- testthat::test_dir(
  "tests/testthat",
  filter = "^(malformed|search|pinned)$", invert = !"beside" %in% commandArgs(TRUE),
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
