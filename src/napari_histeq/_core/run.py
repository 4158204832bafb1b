"""Running a plan on pixels in memory: the whole image, a region of it, or one of dask's chunks."""

import itertools
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._settings.checks import Range
from . import tiled, windows
from .boxes import Array, Box, Placed, shape_of, size_of, split
from .lane import Lane
from .measure import take
from .output import pass_alpha
from .plan import Plan
from .pointwise import POINT_METHODS
from .progress import Monitor, Progress
from .ranges import range_measure
from .source import Pixels, Source
from .threads import for_each, for_each_outer

# A lane's index, and one group's position or () for all groups.
Key = tuple[int, tuple[int, ...]]
Ranges = Mapping[Key, Range | None]

_LARGE_GROUP = 1 << 21  # pixels; smaller groups get a thread each


class Part(NamedTuple):
    """One lane of one group, or of all groups, within a box."""

    key: Key
    channels: slice
    box: Box

    def lane(self, plan: Plan, ranges: Ranges) -> Lane:
        """Return the part's lane, with its own range or the shared one."""
        key = self.key if self.key in ranges else (self.key[0], ())
        return _lane(plan, key[0], ranges[key])


@lru_cache(maxsize=32)
def _lane(plan: Plan, index: int, ends: Range | None) -> Lane:
    """Share a lane, and the tables that it has made, among groups and calls."""
    return Lane(plan, plan.lanes[index], ends)


def parts(plan: Plan, box: Box, *, by_group: bool) -> list[Part]:
    """List a box's lanes, for each group if asked."""
    groups = len(plan.group_axes) if by_group else 0
    return [
        Part((index, group), channels, tuple(slice(i, i + 1) for i in group) + box[groups:])
        for group in itertools.product(*[range(side.start, side.stop) for side in box[:groups]])
        for index, channels in enumerate(plan.lanes)
    ]


def known_ranges(plan: Plan) -> Ranges | None:
    """Return the input ranges if they need no measuring."""
    if plan.known_ranges is None:
        return None
    return {(index, ()): ends for index, ends in enumerate(plan.known_ranges)}


def _for_each_part(work: Callable[[Part], None], listed: list[Part]) -> None:
    large = bool(listed) and size_of(listed[0].box) >= _LARGE_GROUP
    for_each_outer(work, listed, large=large or len(listed) == 1)


def measure_ranges(source: Source, box: Box, monitor: Monitor | None = None) -> Ranges:
    """Return the input ranges that a box's result needs."""
    plan = source.plan
    if (known := known_ranges(plan)) is not None:
        return known
    shared = plan.step.shared_range
    box = plan.box if shared else plan.whole_groups(box)
    progress = Progress(monitor, size_of(box) * len(plan.lanes))
    ranges: dict[Key, Range | None] = {}

    def measure(part: Part) -> None:
        ranges[part.key] = take(range_measure(plan, part.channels), 1, source, part.box, progress)

    _for_each_part(measure, parts(plan, box, by_group=not shared))
    return ranges


def conclusions(source: Source, ranges: Ranges, box: Box) -> dict[Key, Any]:
    """Return what a global method concludes for each group in a box."""
    plan = source.plan
    found: dict[Key, Any] = {}

    def measure(part: Part) -> None:
        method = POINT_METHODS[plan.method](part.lane(plan, ranges))
        if not method.idle:
            found[part.key] = take(method, method.passes(plan), source, part.box, Progress())

    _for_each_part(measure, parts(plan, plan.whole_groups(box), by_group=True))
    return found


def apply(
    source: Source,
    ranges: Ranges,
    box: Box,
    known: Mapping[Key, Any] | None = None,
    monitor: Monitor | None = None,
) -> Array:
    """Return a box's result, with the image's own order of axes.

    `known` holds the curves or conclusions if the source does not cover what they are made from.
    """
    plan = source.plan
    result = np.empty(shape_of(plan.restore_box(box)), plan.out_dtype)
    out = Placed(plan.arrange(result), box)
    point_method = POINT_METHODS.get(plan.method)
    passes = point_method.passes(plan) if point_method else 0
    work = size_of(box) * (tiled.PASSES if plan.method == "tiled" else 1)
    progress = Progress(
        monitor, (work + passes * size_of(plan.whole_groups(box))) * len(plan.lanes)
    )

    def write_blocks(write: Callable[[Pixels, Array], None], lane: Lane, region: Box) -> None:
        def write_block(block: Box) -> None:
            write(source.read(block, lane.channels), out.at(block, lane.channels))
            progress.advance(size_of(block))

        for_each(write_block, split(region, lane.block_size))

    def write_part(part: Part) -> None:
        lane = part.lane(plan, ranges)
        method = point_method(lane) if point_method else None
        if method.idle if method else lane.flat:
            write_blocks(lane.write_unchanged, lane, part.box)
        elif method is not None:
            if known is None:
                conclusion = take(method, passes, source, plan.whole_groups(part.box), progress)
            else:
                conclusion = known[part.key]
            write_blocks(method.writer(conclusion, size_of(part.box)), lane, part.box)
        elif plan.method == "tiled" and known is not None:
            tiled.write(lane, source, known[part.key], part.box, out, progress)
        else:
            _NEIGHBOURHOOD_METHODS[plan.method](lane, source, part.box, out, progress)

    if result.size:
        _for_each_part(write_part, parts(plan, box, by_group=by_group(plan)))
        if plan.colours.stop < plan.channels:
            alpha = slice(plan.colours.stop, None)
            for block in split(box, 1 << 20):
                pass_alpha(source.data.at(block, alpha), out.at(block, alpha))
    if source.hidden is not None:
        return np.ma.MaskedArray(result, plan.restore(source.hidden.at(box)).copy())
    return result


def by_group(plan: Plan) -> bool:
    """Tell whether groups are worked on one by one, because they have more than curves to keep."""
    if plan.method in POINT_METHODS:
        return POINT_METHODS[plan.method].passes(plan) > 0
    return plan.known_ranges is None and not plan.step.shared_range


_NEIGHBOURHOOD_METHODS = {
    "tiled": tiled.run,
    "sliding": windows.equalize,
    "mean_filter": windows.average,
}
