name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
          fetch-depth: 0 # pip cannot install from a shallow clone
      - uses: actions/setup-python@v6
        with:
          python-version: |
            3.10
            3.13
            3.11
      - run: bash .ci/run

  core:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-2022, macos-15-intel, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install --upgrade pip && python -m pip install --group native
      # The same libomp as in the wheels. Homebrew no longer has bottles for Intel Macs.
      - if: runner.os == 'macOS'
        uses: mamba-org/setup-micromamba@d7c9bd84e824b79d2af72a2d4196c7f4300d3476 # v3.0.0
        with:
          micromamba-version: 2.3.3-0
          init-shell: none
      - if: runner.os == 'macOS'
        run: |
          micromamba create --yes --prefix /tmp/openmp --channel conda-forge llvm-openmp=11.1.0
          echo "OpenMP_ROOT=/tmp/openmp" >> "$GITHUB_ENV"
      # On Windows, CMake's default generator uses Microsoft's compiler.
      - run: >-
          cmake -S . -B build -DCATEBOUNDS_TESTS=ON -DCATEBOUNDS_WERROR=ON
          -DCMAKE_REQUIRE_FIND_PACKAGE_OpenMP=ON
          -DPython_EXECUTABLE="$(python -c 'import sys; print(sys.executable)')"
      - run: cmake --build build --config Release --parallel
      - run: ctest --test-dir build --build-config Release --verbose --no-tests=error

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      # For before-all in pyproject.toml.
      - if: runner.os == 'macOS'
        uses: mamba-org/setup-micromamba@d7c9bd84e824b79d2af72a2d4196c7f4300d3476 # v3.0.0
        with:
          micromamba-version: 2.3.3-0
          init-shell: none
      - run: python -m pip install "cibuildwheel>=4.4" build
      - run: python -m cibuildwheel --output-dir wheelhouse
      - if: matrix.os == 'ubuntu-24.04'
        run: python -m build --sdist --outdir wheelhouse
      - uses: actions/upload-artifact@v7
        with:
          name: wheels-${{ matrix.os }}
          path: wheelhouse/*
