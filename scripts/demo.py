"""Open napari with both docks, and Auto beside a plain stretch."""

import argparse
import sys
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

from napari_histeq._files import images
from napari_histeq._model.worker import MAILBOX


def add_file(viewer, path):
    """Open a file with its axes and pixel size, which napari's own reader leaves out."""
    picture = images.read(path)[0]
    order = [axis for axis in picture.axes if axis not in "YX"]
    colours = picture.axes[picture.channel_axis] if picture.rgb else ""
    picture = picture.arranged("".join(order).replace(colours, "") + "YX" + colours)
    axes = picture.axes.removesuffix(colours)
    steps = [picture.spacing.get(axis) for axis in axes]
    viewer.add_image(
        picture.array,
        name=path.stem,
        rgb=picture.rgb,
        scale=[step.size if step else 1 for step in steps],
        units=[(step and step.unit) or "pixel" for step in steps],
        axis_labels=list(axes.replace("S", "C" if "C" not in axes else "S").lower()),
    )


def wait(done):
    while not done():
        QApplication.processEvents()
        time.sleep(0.01)


def let_it_draw():
    drawn = time.monotonic() + 0.5
    wait(lambda: time.monotonic() > drawn)


def settle():
    for _ in range(3):  # the panel, then the histogram
        wait(lambda: not MAILBOX.busy)
        let_it_draw()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", type=Path)
    parser.add_argument("--screenshot", type=Path, help="save the window here, and exit")
    arguments = parser.parse_args()

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    if arguments.image is None:
        viewer.open_sample("napari-histeq", "nuclei")
    else:
        try:
            add_file(viewer, arguments.image)
        except (OSError, ValueError) as error:
            sys.exit(f"{arguments.image}: {error}")
    _, panel = viewer.window.add_plugin_dock_widget("napari-histeq", "Equalize (HE / AHE / CLAHE)")
    viewer.window.add_plugin_dock_widget("napari-histeq", "Histogram")
    # The source is displayed with a plain stretch, as Fiji's auto-contrast would.
    layer = viewer.layers[0]
    plane = np.asarray(layer.data[viewer.dims.current_step[:-2]])
    low, high = np.nanpercentile(plane, (0.175, 99.825))
    if low < high:
        layer.contrast_limits = low, high
    panel["auto"]()
    panel["split"].value = panel["split"].max // 2
    viewer.canvas.overlays.scale_bar.visible = True
    let_it_draw()
    viewer.fit_to_view()
    if arguments.screenshot is None:
        napari.run()
        return
    settle()
    arguments.screenshot.parent.mkdir(parents=True, exist_ok=True)
    viewer.window.screenshot(str(arguments.screenshot), flash=False)
    print(f"Saved a screenshot to {arguments.screenshot}")
    failure = (
        len(viewer.layers) < 2 and "This image could not be enhanced; the screenshot says why."
    )
    viewer.window.remove_dock_widget("all")
    sys.exit(failure or None)


if __name__ == "__main__":
    main()
