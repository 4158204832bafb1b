"""Running stages on pixels in memory: a whole image, a region of it, or one of dask's chunks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._settings import Range
from .measuring.passes import take
from .measuring.ranges import measure_range
from .methods.base import Job, Stage
from .pixels.output import pass_alpha
from .pixels.parts import Key, Part, Ranges, known_ranges, parts
from .pixels.source import Source
from .planning.boxes import Array, Box, Subarray, shape_of, size_of, split
from .progress import Monitor, Progress, portion
from .threads import for_each_outer

ByPart = Mapping[Key, Any]

_LARGE_GROUP = 1 << 21  # pixels; smaller groups get a thread each
_RANGE_SHARE = 0.05  # of a stage's progress


def _for_each_part(work: Callable[[Part], None], listed: list[Part]) -> None:
    large = bool(listed) and size_of(listed[0].box) >= _LARGE_GROUP
    for_each_outer(work, listed, large=large or len(listed) == 1)


def measure_ranges(source: Source, box: Box, monitor: Monitor | None = None) -> Ranges:
    """Return the input ranges that a box's result needs."""
    plan = source.plan
    if (known := known_ranges(plan)) is not None:
        return known
    box = plan.whole_groups(box) if plan.has_own_ranges else plan.box
    progress = Progress(monitor, size_of(box) * len(plan.channel_sets))
    ranges: dict[Key, Range | None] = {}

    def measure(part: Part) -> None:
        ranges[part.key] = measure_range(source, part.channels, part.box, progress)

    _for_each_part(measure, parts(plan, box, by_group=plan.has_own_ranges))
    return ranges


def measure_statistics(
    stage: Stage, source: Source, ranges: Ranges, box: Box, monitor: Monitor | None = None
) -> ByPart:
    """Return the statistics of the groups in a box."""
    plan, passes = stage.plan, stage.method.passes(stage.plan)
    progress = Progress(monitor, passes * size_of(box) * len(plan.channel_sets))
    found: dict[Key, Any] = {}

    def measure(part: Part) -> None:
        method = stage.method(part.channel_set(plan, ranges))
        if not method.idle:
            found[part.key] = take(method.measure(), passes, source, part.box, progress)

    _for_each_part(measure, parts(plan, box, by_group=True))
    return found


def apply_stage(
    stage: Stage,
    source: Source,
    ranges: Ranges,
    box: Box,
    statistics: ByPart | None = None,
    curves: ByPart | None = None,
    pooled: Any = None,
    monitor: Monitor | None = None,
) -> Array:
    """Return a box's result, with the image's own order of axes.

    What was measured is given if the source does not cover the pixels that it comes from.
    """
    plan, passes = stage.plan, stage.method.passes(stage.plan)
    statistics = statistics or {}
    if pooled is None and (compared := stage.method.compared(plan, box)):
        statistics = measure_statistics(stage, source, ranges, compared, portion(monitor, 0, 0.4))
        pooled, monitor = stage.method.pool(plan, statistics), portion(monitor, 0.4, 1)
    result = np.empty(shape_of(plan.restore_box(box)), plan.out_dtype)
    out = Subarray(plan.arrange(result), box)
    work = size_of(box) * stage.method.sweeps + passes * size_of(plan.whole_groups(box))
    progress = Progress(monitor, work * len(plan.channel_sets))

    def write_part(part: Part) -> None:
        method = stage.method(part.channel_set(plan, ranges))
        if method.idle:
            unchanged = method.channel_set.write_unchanged
            method.write_blocks(Job(source, out, progress), part.box, unchanged)
            return
        found = statistics.get(part.key)
        if passes and part.key not in statistics:
            found = take(method.measure(), passes, source, plan.whole_groups(part.box), progress)
        job = Job(source, out, progress, found, curves and curves[part.key], pooled)
        method.write(job, part.box)

    if result.size:
        _for_each_part(write_part, parts(plan, box, by_group=stage.method.by_group(plan)))
        if plan.colours.stop < plan.channels:
            alpha = slice(plan.colours.stop, None)
            for block in split(box, 1 << 20):
                pass_alpha(source.data.at(block, alpha), out.at(block, alpha))
    if source.hidden is not None:
        return np.ma.MaskedArray(result, plan.restore(source.hidden.at(box)).copy())
    return result


def input_of_last(
    stages: Sequence[Stage], source: Source, box: Box, monitor: Monitor | None
) -> tuple[Source, Ranges]:
    """Run all stages but the last; return the pixels and ranges with which that writes a box."""
    *earlier, last = stages
    if not earlier:
        if source.plan is not last.plan:  # ignore_value names pixels of the source alone
            source = replace(source, plan=last.plan, mask=source.mask_with_ignored(source.data.box))
        return source, measure_ranges(source, box, monitor)
    needed, share = last.needed(box), 1 / len(earlier)
    source, ranges = input_of_last(earlier, source, needed, portion(monitor, 0, 1 - share))
    own = portion(monitor, 1 - share, 1)
    pixels = apply_stage(earlier[-1], source, ranges, needed, monitor=own)
    source = Source.holding(last.plan, pixels, source.mask, needed)
    return source, last.carried(ranges) if last.carried else measure_ranges(source, box)


def apply(stages: Sequence[Stage], source: Source, box: Box, monitor: Monitor | None) -> Array:
    """Return a box's result, from no more than it depends on."""
    share = 1 - 1 / len(stages) or _RANGE_SHARE * (source.plan.known_ranges is None)
    source, ranges = input_of_last(stages, source, box, portion(monitor, 0, share))
    return apply_stage(stages[-1], source, ranges, box, monitor=portion(monitor, share, 1))
