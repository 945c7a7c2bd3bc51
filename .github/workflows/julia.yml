# The tests that need POMDPs.jl, MCTS.jl and juliacall. .ci/run has all the others.
name: Julia

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        julia: [lts, "1"]
    env:
      GSS_BENCH_REQUIRE_JULIA: packages
    steps:
      - uses: actions/checkout@v4
      # juliapkg pairs Julia's OpenSSL with Python's, and Julia 1.12 needs OpenSSL 3.5, which conda-forge's Python has.
      - uses: conda-incubator/setup-miniconda@v3
        with:
          miniforge-version: latest
          python-version: "3.12"
      - uses: julia-actions/setup-julia@v2
        with:
          version: ${{ matrix.julia }}
      - name: Install
        shell: bash -el {0}
        run: |
          python -m pip install -e ".[test]"
          PYTHON_JULIAPKG_EXE="$(command -v julia)" gss-bench setup-julia
          gss-bench doctor
      - name: Test the Julia package on its own
        run: julia --project=julia -e 'using Pkg; Pkg.test()' && rm julia/Manifest.toml
      - name: Test the export and the bridge
        shell: bash -el {0}
        run: >-
          pytest tests/gss/compiler tests/baselines/trees/test_julia_*.py
          tests/benchmarks/commands/test_check.py tests/benchmarks/commands/test_doctor.py
