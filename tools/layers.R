# Checks that calls flow one way: among the files of R/ and their layers, the folders of the core
# and the files of the bridge. It prints its counts in cargo's form.

# From the lowest to the highest, as patterns for the names of files.
layers <- c(
  "base|fracspde", "data", "bridge", "mesh", "model", "family", "term", "fit", "predict",
  "cv|marginals|mcmc|methods|plot", "compat"
)

files <- list.files("R")
is_definition <- function(x) is.call(x) && identical(x[[1]], quote(`<-`))
code <- lapply(file.path("R", files), function(file) Filter(is_definition, as.list(parse(file))))
defined <- lapply(code, vapply, function(x) deparse1(x[[2]]), "")
owner <- stats::setNames(rep(files, lengths(defined)), unlist(defined))

# R keeps the last of two definitions, in silence.
r_twins <- function() {
  twins <- owner[names(owner) %in% names(owner)[duplicated(names(owner))]]
  data.frame(from = unname(twins), to = names(twins))
}

# A row for each part `from` that uses another part `to`.
r_uses <- function() {
  of_file <- function(file, code) {
    globals <- function(x) codetools::findGlobals(eval(call("function", NULL, x[[length(x)]])))
    to <- setdiff(owner[intersect(unlist(lapply(code, globals)), names(owner))], file)
    data.frame(from = rep(file, length(to)), to = to)
  }
  do.call(rbind, Map(of_file, files, code))
}

# The parts of a crate are the files and folders at its top.
rust_uses <- function(folder) {
  files <- setdiff(list.files(folder, "[.]rs$", recursive = TRUE), "lib.rs")
  parts <- sub("(/.*|[.]rs)$", "", files)
  of_file <- function(file, part) {
    text <- paste(sub("//.*", "", readLines(file.path(folder, file))), collapse = " ")
    paths <- regmatches(text, gregexpr("crate::(\\{[^;]*|\\w+)", text))[[1]]
    to <- setdiff(intersect(unlist(strsplit(paths, "\\W+")), parts), part)
    data.frame(from = rep(part, length(to)), to = to)
  }
  do.call(rbind, Map(of_file, files, parts))
}

# The uses that are left once all parts that use nothing, or that nothing uses, are taken away.
cycles <- function(uses) {
  repeat {
    inner <- uses$to %in% uses$from & uses$from %in% uses$to
    if (all(inner)) {
      return(unique(uses))
    }
    uses <- uses[inner, ]
  }
}

upward <- function(uses) {
  layer <- function(file) match(TRUE, vapply(sprintf("^(%s)[-.]", layers), grepl, NA, file))
  rise <- vapply(uses$to, layer, 0L) - vapply(uses$from, layer, 0L)
  uses[is.na(rise) | rise > 0, ]
}

faults <- list(
  "Calls to a higher layer of R/, or files in no layer" = upward(r_uses()),
  "A name that two files of R/ define" = r_twins(),
  "A cycle among the files of R/" = cycles(r_uses()),
  "A cycle among the folders of the core" = cycles(rust_uses("src/rust/core/src")),
  "A cycle among the files of the bridge" = cycles(rust_uses("src/rust/src"))
)
failed <- vapply(faults, nrow, 0L) > 0
for (name in names(faults)[failed]) {
  cat(name, ":\n", sprintf("  %s uses %s\n", faults[[name]]$from, faults[[name]]$to), sep = "")
}
cat(sprintf(
  "test result: %s. %d passed; %d failed; 0 ignored\n", if (any(failed)) "FAILED" else "ok",
  sum(!failed), sum(failed)
))
quit(status = as.integer(any(failed)))
