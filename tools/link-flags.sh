#!/bin/sh
# Prints the linker's flags that keep the symbols of the Rust archive out of the library's exports, and
# drop its unused code. On Windows, src/fracspde-win.def lists the exports.
case $(uname -s) in
  Darwin) echo -Wl,-exported_symbol,_R_init_fracspde -Wl,-exported_symbol,_fracspde_cgeneric -Wl,-dead_strip ;;
  Linux | FreeBSD) echo -Wl,--exclude-libs,ALL -Wl,--gc-sections ;;
esac
