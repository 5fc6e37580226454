#!/bin/sh
# Prints the Rust target that links with this R on Windows. Rtools has GCC on x86_64, and LLVM on ARM.
set -eu
arch=$("${R_HOME}/bin${R_ARCH_BIN:-}/Rscript" --vanilla -e "cat(R.version[['arch']])")
case $arch in
  x86_64) echo x86_64-pc-windows-gnu ;;
  aarch64) echo aarch64-pc-windows-gnullvm ;;
  *)
    echo "fracspde needs R for x86_64 or aarch64, not for $arch." >&2
    exit 1
    ;;
esac
