# Writes NAMESPACE and the help pages. The sources are read without compiling and without attaching
# Matrix, whose S4 generics would hide from roxygen that print() and update() are S3 generics.
read_sources <- function(path) {
  sources <- new.env(parent = globalenv())
  methods::setPackageName("fracspde", sources)
  for (file in list.files(file.path(path, "R"), full.names = TRUE)) sys.source(file, sources)
  sources
}

suppressMessages(roxygen2::roxygenise(load_code = read_sources))
