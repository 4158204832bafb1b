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
        run: scripts/lint && scripts/docs
      - run: scripts/test
  other-systems:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: windows-latest, python: '.venv\Scripts\python' }
          - { system: macos-latest, python: .venv/bin/python }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: runner.os == 'Windows' # whose runners have no OpenGL
        uses: pyvista/setup-headless-display-action@v4
      - run: python -m venv .venv
      - run: ${{ matrix.python }} -m pip install -e ".[test]" "napari[pyqt6]"
      - run: ${{ matrix.python }} -m pytest --numprocesses auto
