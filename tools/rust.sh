# Functions that check the Rust toolchain. Source this file from the package's top folder.
PATH="$PATH:$HOME/.cargo/bin"
RUST_NEEDED=$(sed -n 's/^rust-version = "\([0-9.]*\)".*/\1/p' src/rust/Cargo.toml)

# Whether the first version number on standard input is at least RUST_NEEDED.
is_recent() {
  sed -n 's/^[^0-9]*\([0-9][0-9]*\)\.\([0-9][0-9]*\).*/\1 \2/p' | {
    read -r major minor &&
      [ $((major * 1000 + minor)) -ge $((${RUST_NEEDED%.*} * 1000 + ${RUST_NEEDED#*.})) ]
  }
}

rust_is_ready() {
  cargo --version 2>/dev/null | is_recent && rustc --version 2>/dev/null | is_recent
}

rust_advice() {
  cat <<END
fracspde needs cargo and rustc $RUST_NEEDED or later. This machine has:
  $(cargo --version 2>/dev/null || echo "no cargo")
  $(rustc --version 2>/dev/null || echo "no rustc")
Get them in one of these ways, then try again:
  with rustup already installed   rustup update stable
  Debian 12                       sudo apt-get install cargo-web
  Fedora                          sudo dnf install cargo
  macOS                           brew install rust
  any system                      follow https://rustup.rs
If an older Rust stays installed, put the new one before it in PATH.
END
}
