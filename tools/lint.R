# Lints all R code. With the package installed and the tests' helpers loaded, lintr knows the
# functions of other files.
library(fracspde)
library(testthat)
for (helper in Sys.glob("tests/testthat/helper-*.R")) source(helper)
folders <- c("R", "tests", "inst", "tools", "vignettes")
files <- list.files(folders, "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
for (lint in lints) print(lint)
cat(length(lints), "lints in", length(files), "files\n")
quit(status = as.integer(length(lints) > 0))
