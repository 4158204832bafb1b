"""Computing results. Dask is imported only for lazy images, as it is slow to load."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import run as core
from .._core import stages
from .._core.boxes import Array, Box
from .._core.plan import Plan
from .._core.progress import Monitor, portion
from .._core.source import Source
from .._settings import Step
from .inputs import Inputs, crop, is_lazy, prepare


def run(
    image: Any, steps: Sequence[Step], *, mask: Any = None, monitor: Monitor | None = None
) -> Any:
    """Apply steps in turn. A lazy image gives a dask array at once."""
    for number, step in enumerate(steps):
        inputs = prepare(image, step, mask)
        if is_lazy(inputs.image):
            from .._lazy import run as lazy

            image = lazy.apply(*inputs)
        else:
            own = portion(monitor, number / len(steps), (number + 1) / len(steps))
            image = _in_memory(inputs, inputs.plan.box, own)
            if isinstance(image, np.ma.MaskedArray) and image.dtype == inputs.image.dtype:
                image.fill_value = inputs.image.fill_value
    return image


def run_region(
    image: Any, step: Step, region: Box, *, mask: Any = None, monitor: Monitor | None = None
) -> Array:
    """Compute one region of the result of an image in memory, from no more than it depends on.

    The region has a slice with start and stop for each axis, and takes all channels.
    """
    inputs = prepare(image, step, mask)
    return _in_memory(inputs, inputs.plan.arrange_box(region), monitor)


def source_of(inputs: Inputs) -> Source:
    """Wrap a whole image in memory."""
    return Source.of(*inputs, inputs.plan.box)


def range_share(plan: Plan) -> float:
    """Return about how much of a run's time goes into measuring the range."""
    if plan.known_ranges is not None:
        return 0.0
    return 0.01 if plan.method == "sliding" else 0.1


def _in_memory(inputs: Inputs, box: Box, monitor: Monitor | None) -> Array:
    plan = inputs.plan
    if not inputs.image.size:
        return np.empty_like(inputs.image, plan.out_dtype)
    if plan.method == "auto_enhance":
        return _auto_enhance(inputs, box, monitor)
    source, share = source_of(inputs), range_share(plan)
    ranges = core.measure_ranges(source, box, portion(monitor, 0, share))
    return core.apply(source, ranges, box, monitor=portion(monitor, share, 1))


def smoothed(inputs: Inputs, groups: Box, monitor: Monitor | None) -> Source:
    """Return the first stage of auto_enhance for some whole groups, ready for its second."""
    plan, region = inputs.plan, inputs.plan.restore_box(groups)
    smooth, equalize, _ = stages.auto_enhance_plans(plan)
    image, mask = inputs.image[region], crop(inputs.mask, region)
    if plan.step.ignore_value is not None:
        counted = stages.not_ignored(image, plan)
        mask = counted if mask is None else np.logical_and(counted, mask)
    source = Source.of(smooth, image, mask, groups)
    image = core.apply(source, core.measure_ranges(source, groups), groups, monitor=monitor)
    return Source.of(equalize, image, mask, groups)


def _auto_enhance(inputs: Inputs, box: Box, monitor: Monitor | None) -> Array:
    plan = inputs.plan
    needs_all = plan.known_ranges is None and plan.step.shared_range
    groups = plan.box if needs_all else plan.whole_groups(box)
    source = smoothed(inputs, groups, portion(monitor, 0, 0.5))
    ranges = core.measure_ranges(source, groups)
    equalized = core.apply(source, ranges, groups, monitor=portion(monitor, 0.5, 0.75))
    ranges = stages.equalized_ranges(source.plan, ranges)
    mask = None if source.mask is None else plan.restore(source.mask.array)
    source = Source.of(stages.auto_enhance_plans(plan)[2], equalized, mask, groups)
    return core.apply(source, ranges, box, monitor=portion(monitor, 0.75, 1))
