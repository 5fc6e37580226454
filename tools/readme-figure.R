# Runs the README's examples, and draws each one's picture into the file that follows it there.
# Run from the package's root, with fracspde and fields installed.
lines <- readLines("README.md")
fences <- which(lines == "```")
for (start in which(lines == "```r")) {
  end <- min(fences[fences > start])
  file <- sub(".*[(](.*)[)]$", "\\1", lines[end + 2])
  png(file, width = 900, height = 360, res = 96)
  eval(parse(text = lines[(start + 1):(end - 1)]))
  invisible(dev.off())
}
