"""Measuring images: ranges for recipes, histograms, mean shifts and explanations."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import histograms
from .._core import run as core
from .._core.histograms import ChannelCounts
from .._core.lane import Lane
from .._core.measure import take
from .._core.pointwise import AlignMean
from .._core.progress import Monitor, Progress, portion
from .._core.records import Explanation, Histogram, MeanShifts
from .._core.source import Source
from .._settings import OPERATIONS, Step, default
from .inputs import Inputs, as_array, crop, is_lazy, prepare, read
from .running import run, smoothed, source_of


def _ranges(inputs: Inputs, monitor: Monitor | None, *, sampled: bool = False) -> core.Ranges:
    plan = inputs.plan
    if (known := core.known_ranges(plan)) is not None:
        return known
    if not math.prod(plan.shape):
        return {(index, ()): None for index in range(len(plan.lanes))}
    if is_lazy(inputs.image):
        from .._lazy import run as lazy

        return lazy.measure_ranges(*inputs, monitor, sampled=sampled)
    if plan.method == "auto_enhance":
        return core.measure_ranges(smoothed(inputs, plan.box, monitor), plan.box)
    return core.measure_ranges(source_of(inputs), plan.box, monitor)


def pin(
    image: Any,
    step: Step,
    *,
    mask: Any = None,
    monitor: Monitor | None = None,
    sampled: bool = False,
) -> Step:
    """Spell out a step's defaults and its measured range, as a recipe stores them.

    With `sampled`, a lazy image's range is estimated from a few chunks. A range that differs from
    group to group, or has no counted pixel to come from, stays a rule.
    """
    inputs = prepare(image, step, mask)
    plan = inputs.plan
    pinned = plan.step.replace()
    if plan.channel_axis is None and "color" in OPERATIONS[step.op].settings:
        pinned = pinned.replace(color=default("color", step.op))  # grey says nothing of colour
    has_own_ranges = plan.known_ranges is None and not step.shared_range
    if "in_range" not in OPERATIONS[step.op].settings or has_own_ranges:
        return pinned
    if step.op == "align_mean" and step.target is not None and not plan.lightness:
        return pinned  # it has no use for a range
    ranges = _ranges(inputs, monitor, sampled=sampled)
    pairs = tuple(ranges[index, ()] for index in range(len(plan.lanes)))
    if not any(pairs):
        return pinned
    # A flat range leaves a channel unchanged, just as having no counted pixel does.
    pairs = tuple(pair or (0, 0) for pair in pairs)
    return pinned.replace(in_range=pairs[0] if len(set(pairs)) == 1 else pairs)


def pin_all(
    image: Any, steps: Sequence[Step], *, mask: Any = None, monitor: Monitor | None = None
) -> tuple[tuple[Step, ...], Any]:
    """Pin and apply steps in turn; return them with the result, which is lazy if the image is."""
    pinned = []
    for number, step in enumerate(steps):
        own = portion(monitor, number / len(steps), (number + 1) / len(steps))
        share = 1.0 if is_lazy(image) else 0.05
        pinned.append(pin(image, step, mask=mask, monitor=portion(own, 0, share)))
        image = run(image, pinned[-1:], mask=mask, monitor=portion(own, share, 1))
    return tuple(pinned), image


def histogram(
    image: Any, *, mask: Any = None, monitor: Monitor | None = None, **settings: Any
) -> Histogram:
    """Count every channel of a whole image, in the bins of one range."""
    image = as_array(image)
    step = Step.of("he", color="joint", **settings)
    axes = list(range(len(image.shape)))
    if step.channel_axis is not None and -len(axes) <= step.channel_axis < len(axes):
        del axes[step.channel_axis]
    inputs = prepare(image, step.replace(axes=axes or None), mask)
    plan, pixels = inputs.plan, math.prod(inputs.plan.span_shape)
    if is_lazy(image) and pixels * plan.channels:
        from .._lazy import run as lazy

        return lazy.histogram(*inputs, monitor)
    ends = _ranges(inputs, portion(monitor, 0, 0.3))[0, ()]
    measure = ChannelCounts.of(Lane(plan, plan.colours, ends))
    if not pixels * plan.channels:
        return measure.conclude(measure.empty(), None)
    progress = Progress(portion(monitor, 0.3, 1), pixels)
    counted: Histogram = take(measure, 1, source_of(inputs), plan.box, progress)
    return counted


def mean_shifts(
    image: Any, step: Step, *, mask: Any = None, monitor: Monitor | None = None
) -> MeanShifts:
    """Return what an `align_mean` step adds to each channel of each group."""
    inputs = prepare(image, step, mask)
    plan = inputs.plan
    shifts = np.zeros((*[plan.shape[axis] for axis in plan.group_axes], len(plan.lanes)))
    if not math.prod(plan.shape):
        return MeanShifts(shifts)
    ranges = _ranges(inputs, portion(monitor, 0, 0.5))
    if is_lazy(inputs.image):
        from .._lazy import run as lazy

        known = lazy.conclusions(*inputs, ranges, portion(monitor, 0.5, 1))
    else:
        known = core.conclusions(source_of(inputs), ranges, plan.box)
    for part in core.parts(plan, plan.box, by_group=True):
        if part.key in known:
            lane, group = part.key
            shifts[*group, lane] = AlignMean(part.lane(plan, ranges)).in_data_units(known[part.key])
    return MeanShifts(shifts)


def explain(
    image: Any, step: Step, point: Sequence[int], *, mask: Any = None, most_pixels: int = 1 << 26
) -> Explanation | None:
    """Return how a pinned `he`, `ahe` or `clahe` step treats the region of one pixel.

    None if nothing there is equalized, or if more than `most_pixels` would have to be read.
    """
    inputs = prepare(image, step, mask)
    plan = inputs.plan
    pixel = plan.arrange_box(tuple(slice(index, index + 1) for index in point))
    box = histograms.region_of(plan, pixel)
    if plan.known_ranges is None:
        box = plan.whole_groups(box) if not step.shared_range else plan.box
    region = plan.restore_box(box)
    if math.prod(side.stop - side.start for side in region) > most_pixels:
        return None
    mask = None if inputs.mask is None else read(crop(inputs.mask, region))
    source = Source.of(plan, read(crop(inputs.image, region)), mask, box)
    channel = 0 if plan.channel_axis is None else point[plan.channel_axis]
    candidates = core.parts(plan, pixel, by_group=True)
    part = candidates[min(channel, len(candidates) - 1)]
    return histograms.explain(part.lane(plan, core.measure_ranges(source, pixel)), source, pixel)
