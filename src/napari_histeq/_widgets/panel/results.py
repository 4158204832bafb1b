"""Results: as new layers, and as files."""

import dataclasses
import weakref
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import _engine
from ..._engine import Monitor, portion
from ..._files import units
from ..._files.picture import Channel, Picture, Spacing, with_distinct_axes
from ..._recipe import METADATA_KEY, stored_steps, to_recipe
from ..._settings import Step
from .. import layers
from ..layers import Layer, Viewer
from ..link import Origin, origins
from ..request import Pinned, Request

_MASK_KEY, _ESTIMATE_KEY = "histeq_mask", "histeq_estimated"


class Result(NamedTuple):
    """A finished request."""

    request: Request
    pinned: Pinned
    steps: tuple[Step, ...]
    levels: list[Any]


def compute(requests: Sequence[Request], monitor: Monitor) -> list[Result]:
    """Finish requests one after the other, off the GUI thread."""
    results = []
    for number, request in enumerate(requests):
        if request.lazy:
            request.warm_up()  # napari computes a lazy layer's slices on the GUI thread
        own = portion(monitor, number / len(requests), (number + 1) / len(requests))
        levels = request.results(own)
        results.append(Result(request, request.pinned(None), request.steps(None), levels))
    return results


def _chained(source: Layer, steps: tuple[Step, ...], masked: bool) -> tuple[Step, ...]:
    """Return the source's own steps and new ones, marking those without the others' mask."""
    before, was_masked = (
        stored_steps(source.metadata.get(METADATA_KEY)),
        _MASK_KEY in source.metadata,
    )
    if masked and not was_masked:
        before = tuple(dataclasses.replace(step, skips_mask=True) for step in before)
    if was_masked and not masked:
        steps = tuple(dataclasses.replace(step, skips_mask=True) for step in steps)
    return before + steps


def add_layer(viewer: Viewer, source: Layer, result: Result) -> Layer:
    """Add a result over its source."""
    request, pinned = result.request, result.pinned
    metadata = dict(source.metadata)
    metadata[METADATA_KEY] = to_recipe(_chained(source, result.steps, request.mask is not None))
    if request.mask is not None:
        metadata[_MASK_KEY] = request.mask.name
    if request.has_large_curves(0) and not request.exact:
        metadata[_ESTIMATE_KEY] = "curve"
    elif pinned.estimated:
        metadata.setdefault(_ESTIMATE_KEY, "range")
    layer = viewer.add_image(
        result.levels if source.multiscale else result.levels[0],
        name=" ".join([source.name, *[step.operation.label for step in result.steps]]),
        multiscale=source.multiscale,
        contrast_limits=pinned.contrast_limits(tuple(source.contrast_limits)),
        metadata=metadata,
        **layers.look(source),
        **layers.geometry(source),
    )
    origins[layer] = Origin(
        weakref.ref(source), replace(request, arrays=(), step=pinned.step, memory={}), pinned
    )
    return layer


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
    corner = layer.data_to_world(np.zeros(layer.ndim))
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
    )


def write_file(
    request: Request, picture: Picture, path: Path, sources: Sequence[Path], monitor: Monitor
) -> None:
    """Write the exact result at full resolution, as the command would."""
    from ..._files import images

    if any(images.would_change(path, source) for source in sources):
        raise ValueError(f"{path.name} is open in the viewer. Choose another name.")
    steps, mask = (*request.earlier, request.step), request.mask_at(0)
    images.check_writable([picture.as_result_of(steps)], path)
    share = 0.2 if request.lazy else 0.7
    pinned, data = _engine.pin_all(
        picture.data, steps, mask=mask, monitor=portion(monitor, 0, share)
    )
    result = replace(picture, data=data, steps=picture.steps + pinned)
    images.write([result], path, overwrite=True, monitor=portion(monitor, share, 1))
