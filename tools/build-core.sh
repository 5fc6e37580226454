#!/bin/sh
# Builds libfracspde.a. Makevars runs this in src/.
# FRACSPDE_TARGET_DIR keeps cargo's output between installs; without it nothing is left behind.
set -eu
. ../tools/rust.sh
target_dir=${FRACSPDE_TARGET_DIR:-rust/target}
trap 'rm -rf rust/target rust/unpacked libgcc_eh.a' EXIT
choose_toolchain
triple=$(sh ../tools/rust-target.sh)

set -- --lib --release --locked --manifest-path=rust/Cargo.toml --target-dir="$target_dir"
[ -z "$triple" ] || set -- "$@" --target="$triple"

# A release tarball brings its crates. Any other build keeps the user's own cargo configuration.
if [ -f rust/vendor.tar.xz ]; then
  mkdir -p rust/unpacked
  "${R_HOME}/bin/Rscript" --vanilla -e \
    "untar('rust/vendor.tar.xz', exdir = 'rust/unpacked', tar = 'internal')"
  CARGO_HOME="$(pwd)/rust/unpacked/home"
  export CARGO_HOME
  set -- "$@" --offline --jobs=2 \
    --config "source.crates-io.replace-with='vendored'" \
    --config "source.vendored.directory='rust/unpacked/vendor'"
fi

cargo build "$@"
cp "$target_dir/$triple/release/libfracspde.a" libfracspde.a
