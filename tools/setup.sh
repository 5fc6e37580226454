#!/bin/sh
# Installs what is missing on Debian and Ubuntu, and names it on other systems.
# Usage: setup.sh [--suggests] [--linters] [--dist] [--check] [--portable] [further R packages]
set -eu
. ./tools/rust.sh
mkdir -p .build/lib

has() { command -v "$1" >/dev/null 2>&1; }

fail() {
  echo "$*" >&2
  exit 1
}

apt_get() {
  if [ "$(id -u)" -eq 0 ]; then
    DEBIAN_FRONTEND=noninteractive apt-get "$@"
  elif has sudo; then
    sudo env DEBIAN_FRONTEND=noninteractive apt-get "$@"
  else
    fail "Run this as root, then try again: apt-get $*"
  fi
}

refreshed=
refresh() {
  [ -n "$refreshed" ] || apt_get update -qq || echo "Going on with apt's old package lists." >&2
  refreshed=yes
}

# The version of a package that apt would install, without its epoch; nothing if there is none.
candidate() {
  LC_ALL=C apt-cache policy "$1" | sed -n 's/^ *Candidate: \([0-9]*:\)\{0,1\}\([0-9]\)/\2/p'
}

apt_install() {
  refresh
  apt_get install -y -qq --no-install-recommends --no-remove "$@"
}

# need PROGRAM DEBIAN_PACKAGE...
need() {
  program=$1
  shift
  has "$program" && return
  has apt-get || fail "Install $program with your system's package manager, then try again."
  apt_install "$@"
}

# Debian 12 keeps its recent Rust in packages with the suffix -web; later systems have rustup.
install_rust() {
  has apt-get || return 0
  refresh
  for suffix in "" -web; do
    if candidate "rustc$suffix" | is_recent; then
      apt_install ca-certificates "rustc$suffix" "cargo$suffix"
      return
    fi
  done
  if ! has rustup && [ -n "$(candidate rustup)" ]; then
    apt_install ca-certificates rustup && rustup default stable
  fi
}

has_rust_linters() { cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1; }

install_rust_linters() {
  if has rustup; then
    rustup component add rustfmt clippy
  elif has apt-get && dpkg -s rustc-web >/dev/null 2>&1; then
    apt_install rustfmt-web rust-web-clippy
  elif has apt-get; then
    apt_install rustfmt rust-clippy
  fi
}

wanted= linters=
need make make
need cc build-essential
need Rscript r-base-core r-base-dev
for argument; do
  case $argument in
    --suggests) need pandoc pandoc; need xz xz-utils; wanted="$wanted Suggests" ;;
    --linters) need bash bash; linters=yes; wanted="$wanted lintr pkgload" ;;
    --check) need qpdf qpdf; need checkbashisms devscripts ;;
    --dist) need pngquant pngquant ;;
    --portable)
      need qemu-aarch64 qemu-user
      need aarch64-linux-gnu-gcc gcc-aarch64-linux-gnu libc6-dev-arm64-cross
      need wine wine wine64
      need x86_64-w64-mingw32-gcc gcc-mingw-w64-x86-64-win32
      ;;
    *) wanted="$wanted $argument" ;;
  esac
done

rust_is_ready || install_rust || true
rust_is_ready || fail "$(rust_advice)"
if [ -n "$linters" ]; then
  has_rust_linters || install_rust_linters || true
  has_rust_linters || fail "Install rustfmt and clippy (rustup component add rustfmt clippy)."
fi

missing=$(Rscript tools/missing-packages.R $wanted)
if [ -n "$missing" ] && has apt-get; then
  refresh
  set --
  for package in $(echo "$missing" | tr '[:upper:]' '[:lower:]'); do
    [ -z "$(candidate "r-cran-$package")" ] || set -- "$@" "r-cran-$package"
  done
  [ $# -eq 0 ] || apt_install "$@"
  missing=$(Rscript tools/missing-packages.R $wanted)
fi
[ -z "$missing" ] || fail "Run this in R, then try again:
  install.packages(c(\"$(echo "$missing" | sed 's/ /", "/g')\"))"
