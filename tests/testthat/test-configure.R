# The scripts that find Rust, run against a mock of R and of rustup's toolchains.

top <- test_path("../..")
skip_if_not(file.exists(file.path(top, "tools/rust-target.sh")), "the sources are not at hand")
skip_on_os("windows")

# Runs `script` from `folder` of a copy of the sources. The default toolchain is for the `host`; one
# links unless it is for MSVC, and has the `targets` beside its own.
run_with <- function(script, platform, host, targets = "", toolchains = "", version = "1.85.0",
                     folder = ".") {
  home <- withr::local_tempdir()
  for (path in c("bin", "src/rust", "lib/none", file.path("lib", c(host, targets)))) {
    dir.create(file.path(home, path), recursive = TRUE, showWarnings = FALSE)
  }
  file.copy(file.path(top, c("configure", "configure.win", "tools")), home, recursive = TRUE)
  file.copy(file.path(top, "src/rust/Cargo.toml"), file.path(home, "src/rust"))
  programs <- c(
    Rscript = paste("printf", platform), cygpath = "echo .", rustup = paste("echo", toolchains),
    cargo = sprintf("echo cargo %s ${RUSTUP_TOOLCHAIN:-default} \"$@\"", version),
    rustc = sprintf(paste(
      "host=${RUSTUP_TOOLCHAIN:-%s}; host=${host#stable-}; case $1 in --version) echo rustc %s;;",
      "-vV) echo host: $host;; --print) echo %s/lib/$4;; *) [ ${host##*-} != msvc ];; esac"
    ), host, version, home)
  )
  for (name in names(programs)) {
    writeLines(c("#!/bin/sh", programs[[name]]), file.path(home, "bin", name))
  }
  Sys.chmod(file.path(home, "bin", names(programs)), "755")
  withr::local_dir(file.path(home, folder))
  withr::local_envvar(R_HOME = home, USERPROFILE = home, RUSTUP_TOOLCHAIN = NA)
  withr::local_path(file.path(home, "bin"))
  printed <- suppressWarnings(system2("sh", script, stdout = TRUE, stderr = TRUE))
  paste(c(if (is.null(attr(printed, "status"))) "passed" else "failed", printed), collapse = " ")
}

build_with <- function(...) run_with("../tools/build-core.sh", ..., folder = "src")

test_that("Windows without Visual Studio is told of another toolchain, and then uses it", {
  windows <- list("x86_64-w64-mingw32", "x86_64-pc-windows-msvc", "x86_64-pc-windows-gnu")
  gnu <- "stable-x86_64-pc-windows-gnu"
  expect_match(
    do.call(run_with, c("configure.win", windows)), paste("^failed.*rustup toolchain install", gnu)
  )
  expect_match(
    do.call(run_with, c("configure.win", windows, gnu)), "^passed.*for x86_64-pc-windows-gnu"
  )
  expect_match(do.call(build_with, c(windows, gnu)), paste(gnu, "build"))
  expect_match(run_with("configure.win", "i386-w64-mingw32", windows[[3]]), "^failed.*not for i386")
})

test_that("an Intel R with an ARM Rust gets an Intel archive", {
  mac <- list("x86_64-apple-darwin20", "aarch64-apple-darwin")
  expect_match(
    do.call(run_with, c("configure", mac)), "^failed.*rustup target add x86_64-apple-darwin"
  )
  expect_match(do.call(run_with, c("configure", mac, "x86_64-apple-darwin")), "^passed")
  expect_match(do.call(build_with, c(mac, "x86_64-apple-darwin")), "--target=x86_64-apple-darwin")
  expect_false(grepl("--target=", build_with("aarch64-apple-darwin20", mac[[2]])))
  expect_match(
    run_with("configure", "x86_64-conda-linux-gnu", "x86_64-unknown-linux-musl"), "^passed"
  )
})

test_that("an old Rust is refused with advice", {
  found <- run_with(
    "configure", "x86_64-pc-linux-gnu", "x86_64-unknown-linux-gnu", version = "1.84.1"
  )
  expect_match(found, "^failed.*1.85 or later.*rustup update")
})

test_that("the library exports only what R and INLA look for", {
  skip_on_os(c("mac", "solaris"))
  skip_if(!nzchar(Sys.which("nm")), "nm is not at hand")
  symbols <- system2(
    "nm", c("-D --defined-only", shQuote(getLoadedDLLs()[["fracspde"]][["path"]])), stdout = TRUE
  )
  expect_setequal(
    sub(
      ".* ", "", grep(" _(init|fini|end|edata|_bss_start)$", symbols, invert = TRUE, value = TRUE)
    ),
    c("R_init_fracspde", "fracspde_cgeneric")
  )
})
