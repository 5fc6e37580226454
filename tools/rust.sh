# Functions that check the Rust toolchain. Source this file from the package's top folder or from src/.
PATH="$PATH:$HOME/.cargo/bin"
if command -v cygpath >/dev/null 2>&1; then PATH="$PATH:$(cygpath "$USERPROFILE")/.cargo/bin"; fi
RUST_NEEDED=$(cat src/rust/Cargo.toml rust/Cargo.toml 2>/dev/null | sed -n 's/^rust-version = "\([0-9.]*\)".*/\1/p')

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

rust_host() { rustc -vV | sed -n 's/^host: //p'; }

# Whether rustc can link a program for its own system, as it must for the crates' build scripts.
rust_links() (
  folder=$(mktemp -d)
  trap 'rm -rf "$folder"' EXIT
  cd "$folder" && echo 'fn main() {}' >probe.rs && rustc probe.rs >/dev/null 2>&1
)

# rustup's toolchain for Windows that needs no Visual Studio.
gnu_toolchain() {
  case $(rust_host) in
    aarch64-*) echo stable-aarch64-pc-windows-gnullvm ;;
    *) echo stable-x86_64-pc-windows-gnu ;;
  esac
}

# Keeps the default toolchain if it links, or else on Windows takes that one if it is installed. Its
# linker call names libgcc_eh, which Rtools folds into libgcc, so an empty archive stands in.
choose_toolchain() {
  case $(rust_host) in
    *windows*) ;;
    *) rust_links; return ;;
  esac
  printf '!<arch>\n' >libgcc_eh.a
  export LIBRARY_PATH="${LIBRARY_PATH:+$LIBRARY_PATH;}$(cygpath -m "$PWD")"
  rust_links && return
  rustup toolchain list 2>/dev/null | grep -q "^$(gnu_toolchain)" || return
  RUSTUP_TOOLCHAIN=$(gnu_toolchain)
  export RUSTUP_TOOLCHAIN
  rust_is_ready && rust_links
}

linker_advice() {
  echo "Rust for $(rust_host) cannot link a program on this machine. Run this, then try again:"
  case $(rust_host) in
    *windows*)
      echo "  rustup toolchain install $(gnu_toolchain)"
      echo "fracspde then uses that toolchain, which needs no Visual Studio. Your default stays as it is."
      ;;
    *darwin*) echo "  xcode-select --install" ;;
    *) echo "  sudo apt-get install build-essential, or your system's command for a C compiler" ;;
  esac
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
  Windows                         winget install Rustlang.Rustup
  any system                      follow https://rustup.rs
If an older Rust stays installed, put the new one before it in PATH.
END
}
