"""The project's own rules: which way imports run, and that the manual's examples are true."""

import ast
import doctest
import importlib.util
import re
import shlex

import pytest
import tifffile

import napari_histeq as nh
from tests.pictures import twelve_bit
from tests.processes import HISTEQ, ROOT, python, run

PACKAGE = ROOT / "src" / "napari_histeq"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# A part may import only from the lines above its own.
LAYERS = [
    ["_settings", "_text", "_aside", "_samples"],
    ["_core", "_recipe"],
    ["_lazy"],
    ["_engine"],
    ["_api", "_files"],
    ["_cli", "_widgets"],
]
ONLY_IN = {
    "numba": {"_core"},
    "llvmlite": {"_core"},
    "dask": {"_lazy", "_engine", "_files"},
    "typer": {"_cli"},
    **{name: {"_widgets"} for name in ("qtpy", "napari", "magicgui", "pyqtgraph")},
}


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    height = {part: number for number, parts in enumerate(LAYERS) for part in parts}
    for path in PACKAGE.glob("_[!_]*/**/*.py"), PACKAGE.glob("_[!_]*.py"):
        for each in path:
            own = each.relative_to(PACKAGE).parts[0].removesuffix(".py")
            for top, part, *_ in (f"{name}.".split(".") for name in imports(each)):
                assert own in ONLY_IN.get(top, {own}), (each, top)
                if top == "napari_histeq" and part != own:
                    assert height[part] < height[own], (each, part)


def test_the_library_loads_neither_qt_nor_napari_nor_dask():
    code = """
import sys, napari_histeq as nh
nh.brighten([1], 1)
print(list({"qtpy", "PyQt6", "PySide6", "napari", "dask", "numba"} & set(sys.modules)))
"""
    assert python(code) == "['numba']"


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "definitions.md").read_text(encoding="utf-8")
    assert [name for name in nh.__all__ if not re.search(rf"\b{name}\b", manual)] == []


@pytest.mark.parametrize(
    "name", [name for name in nh.__all__ if name.islower() and "threads" not in name]
)
def test_docstring_examples(name):
    test = doctest.DocTestFinder().find(
        getattr(nh, name), globs={name: getattr(nh, name), "clahe": nh.clahe}
    )[0]
    failed, attempted = doctest.DocTestRunner().run(test)
    assert (failed, attempted > 0) == (0, True)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "pycon") and p.stem != "panels"], ids=lambda p: p.name
)
def test_the_manual_s_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    assert doctest.DocTestRunner().run(test).failed == 0


def test_the_manual_s_commands(tmp_path):
    (tmp_path / "raw").mkdir()
    for name in ("cells.tif", "raw/a.tif"):
        tifffile.imwrite(tmp_path / name, twelve_bit(64, 64))
    tifffile.imwrite(tmp_path / "stack.ome.tif", twelve_bit(9, 64, 64), metadata={"axes": "ZYX"})
    (tmp_path / "recipe.json").write_text(blocks(ROOT / "docs" / "definitions.md", "json")[0])
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = {line for line in lines if line.startswith("histeq ") and "--scheduler" not in line}
    assert len(commands) > 4
    for command in sorted(commands):
        done = run(HISTEQ, *shlex.split(command, comments=True)[1:], cwd=tmp_path)
        assert done.returncode == 0, (command, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_s_links(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
