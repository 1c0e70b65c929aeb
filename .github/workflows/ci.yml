name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0 # .ci/run installs from a clone of the checkout
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run
  versions:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.10", resolution: lowest-direct } # the oldest that pyproject.toml allows
          - { python: "3.14", resolution: highest }
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: pip install uv
      - run: uv pip compile pyproject.toml --resolution ${{ matrix.resolution }} -o versions.txt
      - run: uv pip install --system --constraint versions.txt -e ".[test]"
      - run: pytest
