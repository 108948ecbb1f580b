name: Full test

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm # for Debian's chromium
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - run: .ci/run

  others:
    name: The book and all tests on ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python run.py book --all
      - run: python run.py test --full
        env:
          EPICORE_SITE: _build/html
