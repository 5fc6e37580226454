# R CMD check --as-cran of the release tarball on each system.
#
# This workflow has not been run yet. Its commands have been run by hand on Linux for x86_64 only;
# for the other systems, only what `make portable` checks has been run.
name: check

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tarball:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: make dist
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: fracspde_*.tar.gz

  check:
    needs: tarball
    name: ${{ matrix.os }}, R ${{ matrix.r }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, r: release }
          - { os: ubuntu-latest, r: devel }
          - { os: ubuntu-22.04, r: "4.2" }
          - { os: ubuntu-24.04-arm, r: release }
          - { os: macos-latest, r: release }
          - { os: windows-latest, r: release, target: x86_64-pc-windows-gnu }
    defaults:
      run:
        shell: bash
    env:
      # An old R cannot install today's version of every suggested package.
      _R_CHECK_FORCE_SUGGESTS_: ${{ matrix.r != '4.2' }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: ${{ matrix.r }}
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          dependencies: ${{ matrix.r == '4.2' && '"hard"' || '"all"' }}
          extra-packages: any::knitr, any::rmarkdown, any::testthat, any::withr
      - if: matrix.target
        run: rustup target add ${{ matrix.target }}
      - run: sh tools/check.sh R --no-manual
      - if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: check-${{ matrix.os }}-${{ matrix.r }}
          path: |
            .build/check-*/fracspde.Rcheck/00*
            .build/check-*/fracspde.Rcheck/tests/*.fail
          include-hidden-files: true
