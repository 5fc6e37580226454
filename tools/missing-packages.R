# Prints the packages that are not installed, among those that fracspde requires and the
# arguments. The argument "Suggests" stands for that field of DESCRIPTION.
wanted <- commandArgs(trailingOnly = TRUE)
fields <- read.dcf("DESCRIPTION", c("Depends", "Imports", intersect("Suggests", wanted)))
listed <- trimws(sub("\\(.*", "", unlist(strsplit(fields[!is.na(fields)], ","))))
packages <- setdiff(c(listed, wanted), c("R", "Suggests"))
cat(Filter(function(package) !nzchar(system.file(package = package)), packages))
