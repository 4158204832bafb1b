name: test
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
        qt: [pyqt6]
        include:
          - { python: "3.11", qt: pyside6 }
    env:
      HISTEQ_QT: ${{ matrix.qt }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: matrix.python == '3.11' && matrix.qt == 'pyqt6'
        run: scripts/lint
      - run: scripts/test
