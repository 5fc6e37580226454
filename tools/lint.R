# Lints all R code. With the package installed, lintr knows the functions of its other files.
folders <- c("R", "tests", "inst", "tools", "vignettes")
files <- list.files(folders, "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
for (lint in lints) print(lint)
cat(length(lints), "lints in", length(files), "files\n")
quit(status = as.integer(length(lints) > 0))
