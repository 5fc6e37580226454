#!/bin/sh
# Runs R CMD check --as-cran on the tarball of `make dist`, and fails on an error or a warning.
# Usage: check.sh R [arguments of R CMD check]
set -eu
r=$(command -v "$1") || {
  echo "There is no R at $1." >&2
  exit 1
}
shift
# That R may bring its own compilers, and must not see packages that were built for another.
PATH="$(dirname "$r"):$PATH"
unset R_LIBS
command -v pdflatex >/dev/null || set -- --no-manual "$@"

output=.build/check-$("$r" --vanilla --no-echo -e 'cat(format(getRversion()))')
mkdir -p "$output"
"$r" CMD check --as-cran --output="$output" "$@" \
  "fracspde_$(sed -n 's/^Version: *//p' DESCRIPTION).tar.gz"
! grep '^Status:.*WARNING' "$output/fracspde.Rcheck/00check.log"
