# .ci/run: all checks on the oldest JAX that we support, and those that touch JAX on the newest.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 5 * * 1"  # weekly, since a release of JAX can break us without any commit

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        id: newest
        with:
          python-version: "3.13"
      - uses: actions/setup-python@v5  # the last one becomes python3
        with:
          python-version: "3.11"
      - uses: julia-actions/setup-julia@v2  # in place of .ci/install-julia, which needs micromamba
        with:
          version: "1.12"
      - run: .ci/run
        env:
          NEWEST_PYTHON: ${{ steps.newest.outputs.python-path }}
          ALL_JAX_TESTS: 1
