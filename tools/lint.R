# Lints the files that are named, or all R code. With the package's R code and the tests' helpers
# loaded, lintr knows the functions of other files. It needs no compiled core.
suppressWarnings(pkgload::load_all(compile = FALSE, quiet = TRUE))
routines <- c("C_prepare", paste0("wrap__", c("start", "wait", "take", "end", "cores")))
for (routine in routines) assign(routine, NULL)
linters <- eval(str2lang(read.dcf(".lintr")[, "linters"]), asNamespace("lintr"))

# Graphs of the control flow would take half of the time. The `k`th branch of an expression adds at
# most `k` to its complexity, and a loop counts as two. With four it is at most 11, under the limit.
branches <- c("if", "&&", "||", "return", "break", "next", rep(c("for", "while", "repeat"), 2))
complexity <- linters$cyclocomp_linter
if (!is.null(complexity)) {
  linters$cyclocomp_linter <- lintr::Linter(name = "cyclocomp_linter", function(expression) {
    if (sum(outer(expression$parsed_content$text, branches, `==`)) > 4) complexity(expression)
  })
}

folders <- c("R", "tests", "inst", "tools", "vignettes")
files <- list.files(folders, "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
if (length(commandArgs(TRUE)) > 0) files <- commandArgs(TRUE)
lints <- unlist(lapply(files, lintr::lint, linters = linters), recursive = FALSE)
for (lint in lints) print(lint)
cat(length(lints), "lints in", length(files), "files\n")
quit(status = as.integer(length(lints) > 0))
