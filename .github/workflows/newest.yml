name: Newest dependencies

on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  newest:
    runs-on: ubuntu-latest
    container: python:3.13-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - run: apt-get update -qq && apt-get install -qq --no-install-recommends chromium firefox-esr
      - run: pip install --editable ".[book,test,dev]"
      - run: jupyter-book build . -W -n --keep-going --all
      - run: pytest -n auto
        env:
          EPICORE_SITE: _build/html
