# Usage: shrink-figures.R FILES
# Gives each picture in these web pages a palette, which keeps the tarball under CRAN's 5 MB.
prefix <- "data:image/png;base64,"

with_palette <- function(picture) {
  file <- tempfile(fileext = ".png")
  on.exit(unlink(file))
  writeBin(xfun::base64_decode(substring(picture, nchar(prefix) + 1, nchar(picture))), file)
  stopifnot(system2("pngquant", c("--nofs", "--force", "--ext", ".png", shQuote(file))) == 0)
  paste0(prefix, xfun::base64_encode(file))
}

for (page in commandArgs(trailingOnly = TRUE)) {
  lines <- readLines(page)
  found <- gregexpr(paste0(prefix, "[A-Za-z0-9+/=]+"), lines, perl = TRUE)
  regmatches(lines, found) <- lapply(regmatches(lines, found), vapply, with_palette, "")
  writeLines(lines, page)
}
