#!/bin/sh
# Checks the Rust for other systems, as far as Linux on x86_64 can. It type-checks everything for
# Windows and macOS, and runs the core's tests for ARM under qemu and for Windows under Wine.
# RUST_PREFIX may name a toolchain, as conda-forge installs one; otherwise rustup adds the targets.
set -eu
[ -z "${RUST_PREFIX:-}" ] || PATH="$RUST_PREFIX/bin:$PATH"
. ./tools/rust.sh
export CARGO_TARGET_DIR="$PWD/.build/portable"
cd src/rust
rustc --version

has_target() {
  [ -d "$(rustc --print target-libdir --target "$1")" ] ||
    { [ -z "${RUST_PREFIX:-}" ] && rustup target add "$1"; }
}

for target in x86_64-pc-windows-msvc aarch64-apple-darwin aarch64-unknown-linux-gnu; do
  has_target "$target" || {
    echo "Rust lacks the target $target. CONTRIBUTING.md says how to get it." >&2
    exit 1
  }
  echo "== types for $target"
  cargo check --quiet --locked --workspace --all-targets --target "$target"
done

core_tests() { cargo test --quiet --release --locked --package fracspde-core --lib --tests "$@"; }

echo "== tests for ARM, under qemu"
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
# Emulation is about 40 times slower, so each property gets fewer random cases.
(export PROPTEST_CASES="${PROPTEST_CASES:-8}" && core_tests --target aarch64-unknown-linux-gnu)

echo "== tests for Windows, under Wine"
target=x86_64-pc-windows-gnu
export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine WINEPREFIX="$CARGO_TARGET_DIR/wine" WINEDEBUG=-all
if has_target "$target"; then
  # Rust's hash maps ask Windows 10 for random bytes, by a library that Wine 8 lacks.
  export WINEPATH="$CARGO_TARGET_DIR"
  x86_64-w64-mingw32-gcc -shared -o "$WINEPATH/bcryptprimitives.dll" -x c - <<'C'
#include <windows.h>
#include <ntsecapi.h>
BOOL ProcessPrng(PBYTE bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
C
  core_tests --target "$target"
else
  echo "Left out: Rust lacks the target $target."
fi
