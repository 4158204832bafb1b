"""Results for pyramids and for lazy images that are too large to measure while someone waits."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from .._core.plan import Plan
from .._core.pointwise import POINT_METHODS
from .._core.progress import Monitor
from .._lazy import graphs, measuring
from .._lazy import run as lazy
from .._lazy.blocks import as_dask, chunks_of
from .._settings import Step
from .inputs import Inputs, crop, plan_for, prepare

_LEAST_WINDOW = 16  # pixels; a smaller one has too few for a histogram that looks like the finest
_LEAST_REFERENCE_PIXELS = 1 << 16


def step_for_level(step: Step, finest: Any, level: Any) -> Step:
    """Shrink a pinned step's window along with the image, so that a coarse level looks the same."""
    if tuple(level.shape) == tuple(finest.shape):
        return step
    plan = plan_for(finest, step)
    if step.op not in ("ahe", "clahe", "mean_filter"):
        return step
    floor = 1 if step.op == "mean_filter" else _LEAST_WINDOW
    sizes = tuple(
        max(round(size * level.shape[axis] / finest.shape[axis]), min(size, floor))
        for axis, size in zip(plan.span_axes, plan.window, strict=True)
    )
    if step.op == "mean_filter":
        return step.replace(size=sizes)
    return step.replace(kernel_size=sizes, tiles=None)


def reference_level(levels: Sequence[Any], step: Step) -> int:
    """Return the level to estimate from: the coarsest that still has some detail."""
    axes = plan_for(levels[0], step).span_axes
    pixels = [math.prod(level.shape[axis] for axis in axes) for level in levels]
    ample = [n for n, count in enumerate(pixels) if count >= _LEAST_REFERENCE_PIXELS]
    return min(max([1, *ample]), len(levels) - 1)


def is_global(plan: Plan) -> bool:
    """Tell whether any pixel of a group's result depends on the whole group."""
    method = POINT_METHODS.get(plan.method)
    return plan.method == "auto_enhance" or (method is not None and method.passes(plan) > 0)


def _sample(inputs: Inputs) -> lazy.StandIn:
    """Put a few chunks of each group side by side."""
    plan, chunks = inputs.plan, chunks_of(inputs.image)
    counts = tuple(len(chunks[axis]) for axis in plan.span_axes)
    places = np.array(measuring.spread(counts, math.prod(plan.span_shape) / math.prod(counts)))
    regions = [list(plan.restore_box(plan.box)) for _ in places]
    for axis, along in zip(plan.span_axes, places.T, strict=True):
        length = min(max(chunks[axis]), plan.shape[axis])
        for region, index in zip(regions, along, strict=True):
            start = min(sum(chunks[axis][:index]), plan.shape[axis] - length)
            region[axis] = slice(start, start + length)
    pieces = [crop(inputs.image, tuple(region)) for region in regions]
    image = da.concatenate(pieces, plan.span_axes[-1])
    if inputs.mask is None:
        return lazy.StandIn(image, None)
    shape = [1 if axis == plan.channel_axis else n for axis, n in enumerate(pieces[0].shape)]
    masks = [da.broadcast_to(crop(inputs.mask, tuple(region)), shape) for region in regions]
    return lazy.StandIn(image, da.concatenate(masks, plan.span_axes[-1]))


def run_estimated(image: Any, step: Step, mask: Any, coarse: tuple[Any, Any] | None) -> da.Array:
    """Run a global method with curves from a coarse level and its mask, or from a few chunks."""
    inputs = prepare(as_dask(image), step, mask)
    if coarse is not None:
        small = prepare(coarse[0], step, coarse[1])
        if all(small.plan.shape[a] == inputs.plan.shape[a] for a in inputs.plan.group_axes):
            return lazy.apply(*inputs, lazy.StandIn(small.image, small.mask))
    return lazy.apply(*inputs, _sample(inputs))


def settled(result: da.Array, monitor: Monitor | None) -> da.Array:
    """Measure a global method's curves now, so that looking at a part reads only that part."""
    return graphs.settle(result, measuring.CONCLUSIONS, monitor)
