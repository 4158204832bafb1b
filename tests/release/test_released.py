"""What a release did, later code does: the same pixels, calls and stored files."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from npe2 import PluginManifest
from typer.testing import CliRunner

import napari_histeq as nh
from napari_histeq._cli.commands import app
from tests.release import record

RELEASE = Path(__file__).parent / "5834574"
with np.load(RELEASE / "images.npz") as stored:
    IMAGES = dict(stored)


def recorded(name):
    return [json.loads(line) for line in (RELEASE / f"{name}.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("op", sorted({row[0] for row in recorded("results")}))
def test_the_same_pixels(op):
    for _, name, settings, expected in (row for row in recorded("results") if row[0] == op):
        lazy = [da.from_array(IMAGES[name], (1, 11, 9))] if name == "stack" else []
        for image in (IMAGES[name], *lazy):
            assert record.digest(record.call(op, image, settings, IMAGES)) == expected, (
                name,
                settings,
            )


def test_the_same_measurements():
    found = record.measurements(IMAGES)
    for name, expected in recorded("measurements")[0].items():
        assert found[name] == pytest.approx(expected, rel=1e-9, abs=1e-15), name


def test_the_same_calls():
    released, now = recorded("surface")[0], record.surface()
    for name, parameters in released["functions"].items():
        added = [each for each in now["functions"][name] if each not in parameters]
        assert [each for each in now["functions"][name] if each not in added] == parameters
        assert all("KEYWORD_ONLY" in each and "_empty" not in each for each in added)
    for name, flags in released["commands"].items():
        assert set(flags) <= set(now["commands"][name])
        assert not any("required" in flag for flag in set(now["commands"][name]) - set(flags))
    assert set(released["plugin"]) <= set(now["plugin"])
    assert released["peers"].items() <= now["peers"].items()


def test_stored_recipes_give_the_same_pixels():
    for name, *_, recipe, expected in recorded("recipes") + recorded("layers"):
        assert record.digest(nh.apply_recipe(IMAGES[name], recipe)) == expected, (name, recipe)


def test_a_script_gets_the_same_layers_from_the_panels(make_napari_viewer, npe2pm, qtbot):
    npe2pm.register(PluginManifest.from_distribution("napari-histeq"))
    viewer = make_napari_viewer()
    sources = {name: viewer.add_image(IMAGES[name], name=name) for name in ("stack", "rgba")}
    for name, title, method, _, expected in recorded("layers"):
        _, panel = viewer.window.add_plugin_dock_widget("napari-histeq", title)
        panel.method.value, panel.image.value = method, sources[name]
        panel.apply()
        made = f"{name} {method}"
        qtbot.waitUntil(lambda made=made: made in viewer.layers, timeout=120_000)
        assert record.digest(viewer.layers[made].data) == expected, made
    viewer.window.remove_dock_widget("all")


@pytest.mark.parametrize("row", recorded("files"), ids=lambda row: row[1])
def test_stored_files_open_whole_and_are_written_alike(row, tmp_path):
    source, name, expected = row
    line = ["clahe", str(RELEASE / "files" / source), "-o", str(tmp_path / name)]
    assert CliRunner().invoke(app, line).exit_code == 0
    for path in (RELEASE / "files" / name, tmp_path / name):
        found = record.described(path)
        ((op, settings),), ((released_op, released),) = found.pop("steps"), expected["steps"]
        assert (op, released.items() <= settings.items()) == (released_op, True)
        assert found.items() <= expected.items()
