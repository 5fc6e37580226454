# Usage: vendored-crates.R FOLDER BUILT FILE
# Trims the crates in the folder to what a build reads, and lists authors and licences in the file.
# BUILT has a line "name vVERSION" for each crate that some platform compiles.
arguments <- commandArgs(trailingOnly = TRUE)
crates <- list.dirs(arguments[1], recursive = FALSE)

manifest_field <- function(crate, key) {
  manifest <- paste(readLines(file.path(crate, "Cargo.toml"), encoding = "UTF-8"), collapse = "\n")
  pattern <- paste0("\n", key, ' = (\\[[^]]*\\]|"[^\n]*")')
  entry <- regmatches(manifest, regexpr(pattern, manifest, perl = TRUE))
  values <- unlist(regmatches(entry, gregexpr('"[^"]+"', entry)))
  if (length(values) > 0) paste(gsub('"| *<[^>]*>', "", values), collapse = ", ")
}

is_built <- function(crate) {
  label <- paste0(manifest_field(crate, "name"), " v", manifest_field(crate, "version"))
  label %in% sub(" [(].*", "", readLines(arguments[2]))
}

# Cargo wants the manifest of every crate in Cargo.lock, even of one that it never compiles.
hollow <- function(crate) {
  files <- list.files(crate, full.names = TRUE)
  unlink(files[basename(files) != "Cargo.toml"], recursive = TRUE)
  dir.create(file.path(crate, "src"))
  file.create(file.path(crate, "src", "lib.rs"))
}

trim <- function(crate) {
  sources <- list.files(file.path(crate, "src"), "\\.rs$", recursive = TRUE, full.names = TRUE)
  code <- unlist(lapply(sources, readLines, warn = FALSE))
  included <- grep("include(_str|_bytes)?!|#\\[path", code, value = TRUE, useBytes = TRUE)
  extras <- c("tests", "test_data", "fixtures", "benches", "examples", "images", ".github")
  histories <- list.files(crate, "^(changelog|changes|releases)", ignore.case = TRUE)
  for (folder in c(extras, histories, "Cargo.lock", "Cargo.toml.orig")) {
    if (!any(grepl(folder, included, fixed = TRUE, useBytes = TRUE))) {
      unlink(file.path(crate, folder), recursive = TRUE)
    }
  }
  # Pictures are included by the documentation alone, so they must exist but may be empty.
  file.create(list.files(crate, "\\.(svg|img|jpg|png)$", recursive = TRUE, full.names = TRUE))
  # Cargo would miss the removed files. The checksum of the crate as a whole stays.
  checksums <- file.path(crate, ".cargo-checksum.json")
  listed <- readLines(checksums, warn = FALSE)
  writeLines(sub('"files":\\{[^}]*\\}', '"files":{}', listed), checksums)
}

credit <- function(crate) {
  field <- function(key) manifest_field(crate, key)
  name <- field("name")
  sprintf(
    "%s %s\n  Authors: %s\n  Licence: %s\n", name, field("version"),
    c(field("authors"), paste("the", name, "developers"))[1],
    c(field("license"), paste("see the crate's", field("license-file")))[1]
  )
}

built <- Filter(is_built, crates)
for (crate in setdiff(crates, built)) hollow(crate)
for (crate in crates) trim(crate)
heading <- paste0(
  "fracspde is built with these Rust crates, whose authors hold their copyright. A release\n",
  "tarball has their sources and licence files in src/rust/vendor.tar.xz.\n"
)
writeLines(c(heading, vapply(built, credit, "")), arguments[3], useBytes = TRUE)
