#!/bin/bash
# Runs every test and linter, whatever fails, and ends with the counts. A test counts once, and so
# does a linter. `make test` sets the library and cargo's target folder.
set -uo pipefail
logs=.build/steps
rm -rf "$logs"
mkdir -p "$logs"

# step NAME COMMAND...: keeps what the command prints, and marks its success.
step() {
  local name=$1
  shift
  echo "== $name"
  "$@" 2>&1 | tee "$logs/$name.log" && touch "$logs/$name.ok"
}

# The profile and folder of the package's own build, so that the crates are compiled once.
shared=(--release --locked --manifest-path=src/rust/Cargo.toml --target-dir="$FRACSPDE_TARGET_DIR")

# Most steps keep one core busy, so they run side by side, each series with a log of its own. Idle
# threads of the BLAS would spin on the cores that the others need.
export OPENBLAS_NUM_THREADS=1
{
  step "Rust tests" R CMD cargo test --workspace --no-fail-fast "${shared[@]}"
  step "rustfmt" cargo fmt --all --check --manifest-path=src/rust/Cargo.toml
  # This is `cargo check` too.
  step "clippy" R CMD cargo clippy --workspace --all-targets "${shared[@]}" -- -D warnings
} >"$logs/rust" &
step "set-up" sh tools/setup.sh --suggests

# These take what the compiler leaves idle.
{
  step "layers" nice Rscript tools/layers.R
  step "lintr" nice Rscript tools/lint.R
} >"$logs/linters" &

# A failed install must not leave an older package to be tested.
rm -rf .build/lib/fracspde
step "install" R CMD INSTALL --clean --library=.build/lib .
step "other R tests" Rscript tools/testthat.R 2 >"$logs/other" &
step "R tests" Rscript tools/testthat.R 1
wait
cat "$logs/other" "$logs/rust" "$logs/linters"

# The steps print their counts in cargo's form. One that fails without counting a failure counts as
# one.
passed=0 failed=0 skipped=0
broken=()
for name in set-up install "R tests" "other R tests" "Rust tests" rustfmt clippy lintr layers; do
  status=0
  [ -e "$logs/$name.ok" ] || status=1
  read -r good bad left < <(
    cat "$logs/$name.log" |
      awk '/^test result: / { p += $4; f += $6; s += $8 } END { print p + 0, f + 0, s + 0 }'
  )
  case $name in
    *tests) ((good > 0)) || status=1 ;;
    set-up) ;;
    *) good=$((1 - status)) ;;
  esac
  ((status == 0 || bad > 0)) || bad=1
  ((bad == 0)) || broken+=("$name")
  passed=$((passed + good)) failed=$((failed + bad)) skipped=$((skipped + left))
done

echo
((failed == 0)) || printf 'Failed: %s\n' "${broken[@]}"
((skipped == 0)) || echo "Skipped tests: $skipped"
echo "$passed passed, $failed failed"
((failed == 0))
