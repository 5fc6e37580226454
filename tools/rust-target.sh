#!/bin/sh
# Prints the Rust target that links with this R, or nothing if Rust's own does. They differ where an
# Intel R runs on an ARM Mac, and on Windows, where Rtools has GCC on x86_64 and LLVM on ARM.
set -eu
. "$(dirname "$0")/rust.sh"
platform=$("${R_HOME}/bin${R_ARCH_BIN:-}/Rscript" --vanilla -e "cat(R.version[['platform']])")
arch=${platform%%-*}
host=$(rust_host)
case $platform in
  x86_64-*mingw*) target=x86_64-pc-windows-gnu ;;
  aarch64-*mingw*) target=aarch64-pc-windows-gnullvm ;;
  *mingw*)
    echo "fracspde needs R for x86_64 or aarch64, not for $arch." >&2
    exit 1
    ;;
  x86_64-* | aarch64-*) target=$arch-${host#*-} ;;
  *) target=$host ;;
esac
[ "$target" = "$host" ] || echo "$target"
