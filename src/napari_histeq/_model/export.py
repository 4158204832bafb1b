"""Writing layers to files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari.layers import Layer

from .. import _engine
from .._engine import Monitor, portion
from .._files import units
from .._files.picture import Channel, Extra, Picture, Spacing, with_distinct_axes
from .._recipe import METADATA_KEY, stored_steps
from .._settings import Step
from . import layers
from .request import Request


def picture_of(layer: Layer, step: Step) -> Picture:
    """Describe a layer for a file. An axis with no telling label is named by its place."""
    data = _engine.as_array(layers.levels(layer)[0])
    channel = _engine.plan_for(data, step).channel_axis
    letters = ["Q"] * layer.ndim + ["S"] * layer.rgb
    free = [axis for axis in range(layer.ndim) if axis != channel]
    for axis in free:
        label = str(layer.axis_labels[axis]).lower()
        letters[axis] = {"t": "T", "time": "T", "z": "Z"}.get(label, "Q")
    letters[free[-2]], letters[free[-1]] = "Y", "X"
    if channel is not None and not layer.rgb:
        letters[channel] = "C"
    names = [units.named(unit) for unit in layer.units]
    for axis in reversed(free):
        guess = "Z" if units.metres(names[axis]) else "T" if units.symbol(names[axis]) else "Q"
        if letters[axis] == "Q" and guess not in letters:
            letters[axis] = guess
    axes, sizes = with_distinct_axes("".join(letters)), layers.pixel_sizes(layer)
    corner = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    along = np.diag([layer.data_to_world(step) - corner for step in np.eye(layer.ndim)])
    upright = np.allclose(np.abs(along), sizes)
    sizes = along if upright else sizes
    steps = {axes[a]: Spacing(float(sizes[a]), names[a], float(corner[a])) for a in free}
    red, green, blue = np.rint(255 * layer.colormap.colors[-1, :3]).astype(int).tolist()
    tinted = channel is None and len(layer.colormap.colors) == 2 and not red == green == blue
    return Picture(
        data,
        axes,
        rgb=layer.rgb,
        alpha=step.alpha,
        spacing={axis: each for axis, each in steps.items() if each != Spacing(1)},
        channels=(Channel(layer.name, (red, green, blue)),) if tinted else (),
        name=layer.name,
        steps=stored_steps(layer.metadata.get(METADATA_KEY)),
        pyramid=layer.multiscale,
        extras={} if upright else {"rotation": Extra("the rotation and shear")},
    )


def write_file(
    picture: Picture, request: Request | None, path: Path, opened: Sequence[Path], monitor: Monitor
) -> str:
    """Write a picture, or a request's exact result on it, and say what the file does not keep."""
    from .._files import images  # slow to import

    if any(images.would_change(path, file) for each in opened for file in images.files_of(each)):
        raise ValueError(f"{path.name} is open in the viewer. Choose another name.")
    share = 0.0
    if request is not None:
        steps, mask = (*request.earlier, request.resolved(monitor).step), request.mask_at(0)
        images.check_writable([picture.as_result_of(steps)], path)
        share = 0.2 if request.lazy else 0.7
        pinned, data = _engine.pin_all(
            picture.data, steps, mask=mask, monitor=portion(monitor, 0, share)
        )
        picture = replace(picture, data=data, steps=picture.steps + pinned)
    return images.write([picture], path, overwrite=True, monitor=portion(monitor, share, 1))
