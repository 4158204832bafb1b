"""Measurements as tasks: one for each block and pass, then a tree of merges."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from .._core import run
from .._core.histograms import ChannelCounts
from .._core.measure import Measure, add_up
from .._core.plan import Plan
from .._core.pointwise import POINT_METHODS
from .._core.progress import Progress
from .._core.ranges import range_measure
from .._core.run import Key, Part, Ranges
from .._core.source import Source
from .blocks import Blocks, Index
from .graphs import Graph, call, kept_name

CONCLUSIONS = "conclusions"

# For each column of blocks, a task's argument: a value, or a reference to another task.
ByColumn = Callable[[Index], Any]
MakeMeasure = Callable[[Plan, Part, Ranges], Measure | None]
Totals = dict[Key, tuple[Measure, Any]]

_FAN_IN = 8
_SAMPLE_BLOCKS = 8
_SAMPLE_PIXELS = (1 << 21, 1 << 25)  # worth more blocks below the first; never above the second


def nothing(column: Index) -> None:
    """Stand for an argument that is not needed."""


def _range_measure(plan: Plan, part: Part, ranges: Ranges) -> Measure:
    return range_measure(plan, part.channels)


def _point_measure(plan: Plan, part: Part, ranges: Ranges) -> Measure | None:
    method = POINT_METHODS[plan.method](part.lane(plan, ranges))
    return None if method.idle else method


def _histogram_measure(plan: Plan, part: Part, ranges: Ranges) -> Measure:
    return ChannelCounts.of(part.lane(plan, ranges))


def _add_up(
    make: MakeMeasure, by_group: bool, source: Source, ranges: Ranges, known: dict[Key, Any] | None
) -> Totals:
    totals: Totals = {}
    for part in run.parts(source.plan, source.data.box, by_group=by_group):
        if (measure := make(source.plan, part, ranges)) is not None:
            before = known[part.key] if known else None
            totals[part.key] = measure, add_up(measure, source, part.box, before, Progress())
    return totals


def _merge(first: Totals, *others: Totals) -> Totals:
    merged = dict(first)
    for other in others:
        for key, (measure, total) in other.items():
            merged[key] = measure, measure.merge(merged[key][1], total)
    return merged


def _conclude(totals: Totals, known: dict[Key, Any] | None) -> dict[Key, Any]:
    return {
        key: measure.conclude(total, known[key] if known else None)
        for key, (measure, total) in totals.items()
    }


def _one_pass(
    graph: Graph,
    name: str,
    blocks: Blocks,
    indices: list[Index],
    make: MakeMeasure,
    *,
    by_group: bool,
    ranges: ByColumn = nothing,
    known: ByColumn = nothing,
) -> ByColumn:
    adding, merging = kept_name("add", name), kept_name("merge", name)
    waiting: dict[Index, list[Any]] = defaultdict(list)
    for index in indices:
        column = blocks.column(index)
        key: Any = (adding, *index)
        source = blocks.source(index)
        graph[key] = call(key, _add_up, make, by_group, source, ranges(column), known(column))
        waiting[column if by_group else ()].append(key)
    for column, keys in waiting.items():
        while len(keys) > 1:
            batches = [keys[i : i + _FAN_IN] for i in range(0, len(keys), _FAN_IN)]
            keys = [(merging, *column, len(batches), i) for i in range(len(batches))]
            for key, batch in zip(keys, batches, strict=True):
                graph[key] = call(key, _merge, *map(TaskRef, batch))
        key = (name, 0, *column)
        graph[key] = call(key, _conclude, TaskRef(keys[0]), known(column))
    return lambda column: TaskRef((name, 0, *(column if by_group else ())))


def ranges(graph: Graph, blocks: Blocks, *, sampled: bool = False) -> ByColumn:
    """Add the tasks that measure the input ranges, unless those are known."""
    plan = blocks.plan
    if (known := run.known_ranges(plan)) is not None:
        return lambda column: known
    indices = sample(blocks) if sampled else blocks.indices
    name = kept_name("range", blocks.identity, sampled)
    by_group = not plan.step.shared_range
    return _one_pass(graph, name, blocks, indices, _range_measure, by_group=by_group)


def conclusions(graph: Graph, blocks: Blocks, ranges: ByColumn) -> ByColumn:
    """Add the tasks that measure what a global method needs to know of each group."""
    known: ByColumn = nothing
    for remaining in reversed(range(POINT_METHODS[blocks.plan.method].passes(blocks.plan))):
        name = kept_name("search" if remaining else CONCLUSIONS, blocks.identity, remaining)
        known = _one_pass(
            graph, name, blocks, blocks.indices, _point_measure,
            by_group=True, ranges=ranges, known=known,
        )  # fmt: skip
    return known


def histogram(graph: Graph, blocks: Blocks) -> ByColumn:
    """Add the tasks that count the whole image."""
    name, measured = kept_name("histogram", blocks.identity), ranges(graph, blocks)
    return _one_pass(
        graph, name, blocks, blocks.indices, _histogram_measure, by_group=False, ranges=measured
    )


def spread(counts: tuple[int, ...], pixels_each: float) -> list[Index]:
    """Choose a few cells of a grid, evenly spread along every axis."""
    total = math.prod(counts)
    few = max(min(_SAMPLE_BLOCKS, total // 4), min(total // 16, _SAMPLE_PIXELS[0] / pixels_each))
    wanted = max(int(min(few, _SAMPLE_PIXELS[1] / pixels_each)), 1)
    # The longest axis is stepped evenly, the others by irrational strides, which never line up.
    strides = [math.sqrt(2 + 3 * axis) for axis in range(len(counts))]
    strides[counts.index(max(counts))] = 1 / wanted
    middle = (wanted - 1) / 2
    places = (0.5 + np.outer(np.arange(wanted) - middle, strides)) % 1 * counts
    return sorted({tuple(place) for place in places.astype(int).tolist()})


def sample(blocks: Blocks) -> list[Index]:
    """Choose the blocks from which to estimate the range."""
    return spread(blocks.array.numblocks, blocks.array.size / blocks.array.npartitions)
