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
# Without a network, the checks that look things up on CRAN would stop the whole.
if ! "$r" --vanilla --no-echo -e 'readLines("https://cloud.r-project.org", 1)' >/dev/null 2>&1; then
  echo "CRAN cannot be reached, so the checks that ask it are left out."
  export _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false
fi

output=.build/check-$("$r" --vanilla --no-echo -e 'cat(format(getRversion()))')
mkdir -p "$output"
"$r" CMD check --as-cran --output="$output" "$@" \
  "fracspde_$(sed -n 's/^Version: *//p' DESCRIPTION).tar.gz"
! grep '^Status:.*WARNING' "$output/fracspde.Rcheck/00check.log"
