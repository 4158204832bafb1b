"""Record what a release does, for `test_released.py` to hold later code to.

Usage: PYTHONPATH=CHECKOUT/src:. python -m tests.release.record FOLDER, on a display.
A folder once recorded is never changed.
"""

import hashlib
import inspect
import json
import subprocess
import sys
from pathlib import Path

import napari
import numpy as np
import tifffile
import typer.main
from npe2 import PluginManifest
from qtpy.QtWidgets import QApplication

import napari_histeq as nh
from napari_histeq._cli.commands import app
from napari_histeq._recipe import VERSIONS
from tests.pictures import culture, discs, photographed
from tests.processes import HISTEQ

DTYPES = ["u1", "i1", "u2", "i2", "u4", "i8", "f2", "f4", "f8"]
COLORS = ["lab", "luv", "ycbcr", "hsv", "hsl", "joint", "each"]
CURVE = [[-0.2, 0], [0, 0.03], [0.11, 0.37], [0.5, 0.7], [1, 0.9], [2.7, 1]]
CALLS = [
    ("he", {}),
    ("he", {"clip_limit": 2.5, "nbins": 50}),
    ("ahe", {"kernel_size": 9}),
    ("ahe", {"kernel_size": 7, "mode": "sliding"}),
    ("clahe", {}),
    ("clahe", {"kernel_size": 7, "mode": "sliding"}),
    ("stretch", {"percentiles": [2, 97]}),
    ("brighten", {"offset": 7}),
    ("align_mean", {}),
    ("mean_filter", {"size": 4}),
    ("auto_enhance", {}),
    ("he", {"background": "dark"}),
    ("clahe", {"background": "dark", "clip_limit": 20, "kernel_size": 9}),
    ("clahe", {"background": "light", "kernel_size": 7, "mode": "sliding", "nbins": 40}),
    ("clahe", {"tone_curve": CURVE, "kernel_size": 9, "nbins": 48}),
    ("clahe", {"tone_curve": CURVE, "background": "dark", "background_share": 0.4, "tiles": 2}),
    ("clahe", {"tone_curve": CURVE, "kernel_size": 7, "mode": "sliding", "nbins": 20}),
]
MATCHES = [
    {"reference": reference, "method": method, "neighbours": 1}
    for reference in ("first", "mean", "running", 2)
    for method in ("histogram", "linear")
]
MATCHES_OF_MOVIES = [
    {"reference": reference, "method": method, "background": background, **more}
    for reference in ("first", "mean")
    for method in ("histogram", "linear")
    for background in (None, "dark", "light")
    for more in ({}, {"trend": True}, {"strength": 0.6})
]
VARIATIONS = [
    {"mask": True},
    {"mask": True, "apply_to": "all"},
    {"ignore_value": 0},
    {"in_range": "image"},
    {"in_range": "dtype"},
    {"in_range": [700, 2000], "out_range": "input"},
    {"shared_range": False},
    {"shared_range": False, "out_range": "input", "dtype": "float32"},
    {"out_range": [10, 200], "dtype": "uint8"},
    {"strength": 0.6},
    {"axes": [0, 1, 2]},
    {"axes": [0, 2]},
    {"channel_axis": 0},
    {"smooth": False, "ties": "average"},
    {"redistribute": "once", "ties": "min"},
    {"tiles": [2, 3], "kernel_size": None},
]
FILES = {
    "out.ome.tif": "in.ome.tif",
    "imagej.tif": "in-imagej.tif",
    "plain.tif": "in-plain.tif",
    "out.ome.zarr": "in.ome.tif",
    "out.png": "in-plain.tif",
    "out.jpg": "in-rgb.tif",
    "auto.ome.tif": "in.ome.tif",
    "auto.ome.zarr": "in.ome.tif",
    "auto.png": "in-plain.tif",
}


def digest(array):
    array = np.ascontiguousarray(array)
    array = (
        np.where(np.isnan(array), array.dtype.type("nan"), array)
        if array.dtype.kind == "f"
        else array
    )
    return f"{array.dtype} {hashlib.sha256(array).hexdigest()[:12]}"


def make_images():
    rng = np.random.default_rng(0)

    def unit(*shape):
        return (
            0.6 * rng.random(shape) ** 2
            + np.linspace(0.1, 0.3, shape[1])[:, *[None] * (len(shape) - 2)]
        )

    def typed(values, dtype):
        if np.dtype(dtype).kind == "f":
            return (values * 20 - 3).astype(dtype)
        span = {1: 250, 2: 4095}.get(np.dtype(dtype).itemsize, 3e6)
        return (values * span - (span / 2 if np.dtype(dtype).kind == "i" else 0)).astype(dtype)

    grey, rgb = unit(22, 27), unit(14, 17, 3)
    images = {dtype: typed(grey, dtype) for dtype in DTYPES}
    images["f8"][3, 4:7] = np.nan, np.inf, -np.inf
    images |= {f"rgb-{dtype}": typed(rgb, dtype) for dtype in ("u1", "u2", "f4")}
    images["rgba"] = np.dstack([images["rgb-u1"], np.full((14, 17), 255, "u1")])
    images["stack"] = typed(unit(3, 22, 27), "u2")
    images["stack"][1], images["stack"][:, :2] = 900, 0
    images["mask"] = grey < 0.6
    # Where the defaults have been corrected since, a stored recipe keeps the old ones.
    field = rng.integers(96, 105, (220, 220)).astype("u2")
    images["spot"], images["patch"], images["column"] = field.copy(), field, images["u2"][..., None]
    images["spot"][50:52, 50:52], images["patch"][:9, :9] = [[900, 800], [850, 950]], 65535
    images["cells"] = photographed(20 + discs(9, 6, (60, 900), (72, 90))[1])
    images["brightfield"] = (255 - images["cells"] // 6).astype("u1")
    images["movie"] = culture(8, 96)[0]
    images["cells-f4"] = (images["cells"] * rng.uniform(0.99, 1.01, (72, 90)) / 7).astype("f4")
    return images


def calls():
    for op, settings in CALLS:
        takes = inspect.signature(getattr(nh, op)).parameters.keys()
        yield from ((op, dtype, settings) for dtype in DTYPES)
        for image in ("rgb-u1", "rgb-u2", "rgb-f4", "rgba"):
            modes = [{"color": each} for each in COLORS if "color" in takes and image != "rgba"]
            yield from ((op, image, settings | {"channel_axis": -1} | m) for m in modes or [{}])
        yield from ((op, "stack", settings | v) for v in VARIATIONS if v.keys() <= takes)
    for settings in MATCHES:
        yield "match_histograms", "stack", settings
        yield "match_histograms", "stack", settings | {"mask": True, "apply_to": "all"}
    yield from (("match_histograms", "movie", settings) for settings in MATCHES_OF_MOVIES)
    each = {"clip_limit": [2, None, 30], "background": ["light", None, "dark"], "channel_axis": 0}
    yield "clahe", "stack", each


def call(op, image, settings, images):
    mask = {"mask": images["mask"]} if "mask" in settings else {}
    return getattr(nh, op)(image, **settings | mask)


def measurements(images):
    """Return what the functions that make no image say."""
    found = nh.histogram(images["rgb-u2"], 20, channel_axis=-1)
    names = "counts", "edges", "centers", "probabilities", "cdf", "mean", "std", "entropy"
    shifts = nh.mean_shifts(images["stack"], channel_axis=0)
    figures = {name: getattr(found, name) for name in names}
    figures |= {"density": found.density(), "shifts": shifts.shifts, "spread": shifts.spread}
    return {name: np.ravel(values).tolist() for name, values in figures.items()}


def surface():
    """Return the functions' parameters, the commands' flags, and napari's contributions."""
    functions = {
        name: [
            f"{each.name} {each.kind.name} {each.default!r}"
            for each in inspect.signature(getattr(nh, name)).parameters.values()
        ]
        for name in nh.__all__
    }
    commands = {
        name: sorted(
            f"{word}{' (required)' * each.required}"
            for each in command.params
            for word in (*each.opts, *each.secondary_opts)
        )
        for name, command in typer.main.get_command(app).commands.items()
    }
    offered = PluginManifest.from_distribution("napari-histeq").contributions
    names = [each.display_name for each in offered.widgets] + [e.key for e in offered.sample_data]
    peers = {
        name: json.loads(json.dumps(getattr(nh, name)())) for name in nh.__all__ if "from_" in name
    }
    return {
        "functions": functions,
        "commands": commands,
        "plugin": names + [each.id for each in offered.commands],
        "peers": peers,
    }


def layer_metadata(images):
    """Yield what each panel's methods store in a result, on a stack and on colour."""
    viewer = napari.Viewer(show=False)
    for name in ("stack", "rgba"):
        source = viewer.add_image(images[name], name=name)
        for title in ("Equalize (HE / AHE / CLAHE)", "Adjust tone"):
            _, panel = viewer.window.add_plugin_dock_widget("napari-histeq", title)
            for method in panel.method.choices:
                if method == "Match histograms" and name != "stack":
                    continue
                panel.image.value, panel.method.value = source, method
                panel.apply()
                while f"{name} {method}" not in viewer.layers:
                    QApplication.processEvents()
                result = viewer.layers[f"{name} {method}"]
                yield [name, title, method, result.metadata["histeq"], digest(result.data)]


def recipes(images):
    """Yield recipes as people write them, which leave much to the defaults, and Auto's."""

    def row(name, recipe):
        return [name, recipe, digest(nh.apply_recipe(images[name], recipe))]

    chain = [{"op": "mean_filter"}, {"op": "clahe", "kernel_size": 8}, {"op": "stretch"}]
    own_ranges = [{"op": "clahe", "in_range": "auto", "shared_range": False}]
    for name in ("stack", "spot", "patch", "column"):
        for steps in (chain, own_ranges, [{"op": "he"}], [{"op": "auto_enhance"}]):
            for version in VERSIONS:
                yield row(name, {"version": version, "steps": steps})
    for name in ("cells", "cells-f4", "brightfield", "stack", "f4", "f8", "rgb-u1", "rgba"):
        for amount in (0.5, 1, 2):
            axis = -1 if "rgb" in name else None
            found = nh.suggest(images[name], channel_axis=axis, amount=amount)
            yield row(name, {"version": VERSIONS[-1], "steps": [{"op": "clahe", **found}]})
    steps = [
        {"op": "clahe", "channel": 0, "kernel_size": 8, "tone_curve": CURVE},
        {"op": "mean_filter", "channel": 2},
        {"op": "stretch", "channel": 2, "mask": None},
    ]
    yield row("stack", {"version": 3, "channels": ["DAPI", "", "GFP"], "steps": steps})


def described(path):
    """Return all that the product reads from a file."""
    from napari_histeq._files import images

    (picture,) = images.read(path)
    return json.loads(
        json.dumps(
            {
                "pixels": None if path.suffix == ".jpg" else digest(np.asarray(picture.array)),
                "sizes": picture.sizes,
                "spacing": dict(picture.spacing),
                "channels": picture.channels,
                "steps": [[step.operation.name, step.settings()] for step in picture.steps],
            }
        )
    )


def write_files(folder, images):
    channels = {"Name": ["DAPI <&>", "GFP", "µ"], "Color": [0x0000FFFF, 0x00FF00FF, -16776961]}
    ome = {"axes": "CYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "Channel": channels}
    imagej = {"axes": "ZYX", "unit": "um", "spacing": 2.0}
    stack = images["stack"]
    tifffile.imwrite(folder / "in.ome.tif", stack, photometric="minisblack", metadata=ome)
    tifffile.imwrite(
        folder / "in-imagej.tif", stack, imagej=True, resolution=(4, 4), metadata=imagej
    )
    tifffile.imwrite(folder / "in-plain.tif", images["u2"], resolution=(400, 400), resolutionunit=3)
    tifffile.imwrite(folder / "in-rgb.tif", images["rgb-u1"])
    for output, source in FILES.items():
        flags = ["--auto"] * output.startswith("auto")
        subprocess.run([HISTEQ, "clahe", source, "-o", output, *flags], cwd=folder, check=True)
        yield [source, output, described(folder / output)]


def write_composite(path, images):
    """Save two channels that Auto has enhanced in the panel, one of them inside a mask."""
    viewer = napari.Viewer(show=False)
    channels = viewer.add_image(images["stack"][::2], channel_axis=0, name=["DAPI", "GFP"])
    mask = viewer.add_labels(images["mask"].astype("u1"), name="cells")
    _, panel = viewer.window.add_plugin_dock_widget("napari-histeq", "Equalize (HE / AHE / CLAHE)")
    for layer, chosen in zip(channels, (None, mask), strict=True):
        panel.image.value, panel.mask.value = layer, chosen
        panel.auto.native.click()
        panel.apply()
        while f"{layer.name} CLAHE" not in viewer.layers:
            QApplication.processEvents()
    viewer.layers.selection = {viewer.layers[f"{layer.name} CLAHE"] for layer in channels}
    viewer.layers.save(str(path), selected=True, plugin="napari-histeq")


def main(folder):
    (folder / "files").mkdir(parents=True)
    images = make_images()
    np.savez_compressed(folder / "images.npz", **images)
    write_composite(folder / "composite.ome.tif", images)
    listed = {
        "results": [
            [op, n, given, digest(call(op, images[n], given, images))] for op, n, given in calls()
        ],
        "recipes": recipes(images),
        "layers": layer_metadata(images),
        "files": write_files(folder / "files", images),
        "surface": [surface()],
        "measurements": [measurements(images)],
    }
    for name, rows in listed.items():
        (folder / f"{name}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
