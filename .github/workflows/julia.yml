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
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: julia-actions/setup-julia@v2
        with:
          version: ${{ matrix.julia }}
      - name: Install
        run: |
          python -m pip install -e ".[test]"
          PYTHON_JULIAPKG_EXE="$(command -v julia)" gss-bench setup-julia
          gss-bench doctor
      - name: Test the Julia package on its own
        run: julia --project=julia -e 'using Pkg; Pkg.test()' && rm julia/Manifest.toml
      - name: Test the export and the bridge
        run: >-
          pytest tests/gss/compiler tests/baselines/trees/test_julia_*.py
          tests/benchmarks/commands/test_check.py tests/benchmarks/commands/test_doctor.py
          tests/gss/adapters/test_julia_model.py tests/benchmarks/test_julia_models.py
