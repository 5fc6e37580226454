#!/bin/sh
# Builds a source tarball that holds the crates it needs, and lists them in inst/AUTHORS.
# Arguments go to R CMD build.
set -eu
top=$(pwd)
tarball="fracspde_$(sed -n 's/^Version: *//p' DESCRIPTION).tar.gz"
work="$top/.build/dist"
rm -rf "$work"
mkdir -p "$work/source"
tar -cf - --exclude=./.build --exclude=./.git --exclude=./src/rust/target . |
  tar -xf - -C "$work/source"

# The crates are added afterwards, so that building the vignettes reuses the compiled ones.
cd "$work"
R CMD build "$@" source
tar -xzf "$tarball"
[ ! -d fracspde/inst/doc ] || Rscript "$top/tools/shrink-figures.R" fracspde/inst/doc/*.html

cd fracspde/src/rust
awk '/^\[/ { skip = /^\[dev-dependencies\]/ } !skip' core/Cargo.toml >"$work/Cargo.toml"
mv "$work/Cargo.toml" core/Cargo.toml
# This also drops the tests' crates from Cargo.lock; the versions of the others stay.
cargo vendor --quiet --respect-source-config "$work/vendor" >/dev/null
for system in unknown-linux-gnu unknown-linux-musl unknown-freebsd apple-darwin pc-windows-gnullvm; do
  cargo tree --quiet --edges=normal,build --prefix=none --target="x86_64-$system" \
    --target="aarch64-$system" --target=x86_64-pc-windows-gnu
done >"$work/built"

cd "$work"
Rscript "$top/tools/vendored-crates.R" vendor built "$top/inst/AUTHORS"
cp "$top/inst/AUTHORS" fracspde/inst/AUTHORS
# The tarball lacks the pages that these links lead to.
sed -E 's/\[([^]]*)\]\((docs\/|CONTRIBUTING)[^)]*\)/\1/g' source/README.md >fracspde/README.md
tar -cf - vendor | xz -9e >fracspde/src/rust/vendor.tar.xz
tar -czf "$top/$tarball" fracspde
cd "$top"
rm -rf "$work"
echo "Wrote $tarball"
