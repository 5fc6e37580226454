# Usage: vendored-crates.R FOLDER FILE
# Trims the crates in the folder to what a build reads, and lists authors and licences in the file.
arguments <- commandArgs(trailingOnly = TRUE)
crates <- list.dirs(arguments[1], recursive = FALSE)

trim <- function(crate) {
  sources <- list.files(file.path(crate, "src"), "\\.rs$", recursive = TRUE, full.names = TRUE)
  code <- unlist(lapply(sources, readLines, warn = FALSE))
  included <- grep("include(_str|_bytes)?!|#\\[path", code, value = TRUE, useBytes = TRUE)
  for (folder in c("tests", "benches", "examples", "images", ".github")) {
    if (!any(grepl(folder, included, fixed = TRUE, useBytes = TRUE))) {
      unlink(file.path(crate, folder), recursive = TRUE)
    }
  }
  # Cargo would miss the removed files. The checksum of the crate as a whole stays.
  checksums <- file.path(crate, ".cargo-checksum.json")
  listed <- readLines(checksums, warn = FALSE)
  writeLines(sub('"files":\\{[^}]*\\}', '"files":{}', listed), checksums)
}

credit <- function(crate) {
  manifest <- paste(readLines(file.path(crate, "Cargo.toml"), encoding = "UTF-8"), collapse = "\n")
  field <- function(key) {
    pattern <- paste0("\n", key, ' = (\\[[^]]*\\]|"[^\n]*")')
    entry <- regmatches(manifest, regexpr(pattern, manifest, perl = TRUE))
    values <- unlist(regmatches(entry, gregexpr('"[^"]+"', entry)))
    if (length(values) > 0) paste(gsub('"| *<[^>]*>', "", values), collapse = ", ")
  }
  name <- field("name")
  sprintf(
    "%s %s\n  Authors: %s\n  Licence: %s\n", name, field("version"),
    c(field("authors"), paste("the", name, "developers"))[1],
    c(field("license"), paste("see the crate's", field("license-file")))[1]
  )
}

for (crate in crates) trim(crate)
heading <- paste0(
  "fracspde is built with these Rust crates, whose authors hold their copyright. A release\n",
  "tarball has their sources and licence files in src/rust/vendor.tar.xz.\n"
)
writeLines(c(heading, vapply(crates, credit, "")), arguments[2], useBytes = TRUE)
