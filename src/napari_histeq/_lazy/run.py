"""Running a plan on a lazy image."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import Task

from .._core import run, stages
from .._core.boxes import Array, Box
from .._core.plan import Plan, make_plan
from .._core.pointwise import POINT_METHODS
from .._core.progress import Monitor
from .._core.records import Histogram
from .._core.run import Key, Ranges
from .._core.source import Source
from . import graphs, measuring, neighbours
from .blocks import Blocks, Index, as_dask, block_chunking, chunks_of
from .graphs import Graph, call
from .measuring import ByColumn


class StandIn(NamedTuple):
    """A smaller image with the same groups, from which a global method estimates its curves."""

    image: Any
    mask: Any


def _blocks(plan: Plan, image: Any, mask: Any) -> Blocks:
    chunking = block_chunking(plan, chunks_of(image), neighbours.rim_widths(plan))
    return Blocks(plan, image, mask, chunking)


def _write(source: Source, box: Box, ranges: Ranges | None, known: dict[Key, Any] | None) -> Array:
    return run.apply(source, ranges or run.measure_ranges(source, box), box, known)


def apply(plan: Plan, image: Any, mask: Any, stand_in: StandIn | None = None) -> da.Array:
    """Return the lazy result."""
    if not math.prod(plan.shape):
        empty: da.Array = da.empty(plan.shape, dtype=plan.out_dtype, chunks=chunks_of(image))
        return empty
    if plan.method == "auto_enhance":
        return _auto_enhance(plan, image, mask, stand_in)
    blocks = _blocks(plan, image, mask)
    graph = dict(blocks.graph)
    alone = blocks.hold_whole_groups and stand_in is None and not plan.step.shared_range
    ranges = measuring.nothing if alone else measuring.ranges(graph, blocks)
    return _result(graph, blocks, ranges, stand_in)


def _result(graph: Graph, blocks: Blocks, ranges: ByColumn, stand_in: StandIn | None) -> da.Array:
    plan, identity = blocks.plan, blocks.identity
    source: neighbours.ByBlock = blocks.source
    known: Callable[[Index], Any] = measuring.nothing
    if plan.method in POINT_METHODS and (stand_in or not blocks.hold_whole_groups):
        measured = blocks if stand_in is None else _stand_in_blocks(blocks, stand_in)
        graph |= measured.graph
        identity += measured.identity
        conclusions = measuring.conclusions(graph, measured, ranges)

        def known(index: Index, /) -> Any:
            return conclusions(blocks.column(index))

    elif not blocks.hold_whole_groups:
        if neighbours.shares_counts(plan):
            known = neighbours.tile_curves(graph, blocks, ranges)
        else:
            source = neighbours.widened_sources(graph, blocks)
    name = f"histeq-{plan.step.op}-{tokenize(identity)}"
    for index in blocks.indices:
        arguments = source(index), blocks.box(index), ranges(blocks.column(index)), known(index)
        graph[name, *index] = call((name, *index), _write, *arguments)
    return graphs.to_array(graph, name, blocks.array, plan.out_dtype)


def _stand_in_blocks(blocks: Blocks, stand_in: StandIn) -> Blocks:
    plan, shape = blocks.plan, stand_in.image.shape
    chunking = tuple(
        blocks.array.chunks[axis] if axis in plan.group_axes else (length,)
        for axis, length in enumerate(shape)
    )
    return Blocks(make_plan(plan.step, shape, plan.dtype), *stand_in, chunking)


def _smoothed(plan: Plan, image: Any, mask: Any) -> StandIn:
    """Return the first stage of auto_enhance, and the mask for all its stages."""
    if plan.step.ignore_value is not None:
        whole_pixels = _blocks(plan, image, None).array
        chunks = [(1,) if a == plan.channel_axis else c for a, c in enumerate(whole_pixels.chunks)]
        counted = whole_pixels.map_blocks(
            stages.not_ignored, plan, chunks=tuple(chunks), meta=np.empty((0,) * len(chunks), bool)
        )
        if mask is not None:
            cut = tuple(c if n > 1 else (1,) for c, n in zip(chunks, mask.shape, strict=True))
            counted &= as_dask(mask, cut).astype(bool)
        mask = counted
    return StandIn(apply(stages.auto_enhance_plans(plan)[0], image, mask), mask)


def _auto_enhance(plan: Plan, image: Any, mask: Any, stand_in: StandIn | None) -> da.Array:
    _, equalize, stretch = stages.auto_enhance_plans(plan)
    smooth = _smoothed(plan, image, mask)
    blocks = _blocks(equalize, *smooth)
    graph = dict(blocks.graph)
    ranges = measuring.ranges(graph, blocks)
    if stand_in is not None:
        small_plan = make_plan(plan.step, stand_in.image.shape, plan.dtype)
        stand_in = _smoothed(small_plan, *stand_in)
    equalized = _result(graph, blocks, ranges, stand_in)
    if stand_in is not None:
        small = _stand_in_blocks(blocks, stand_in)
        stand_in = StandIn(_result(graph, small, ranges, stand_in), stand_in.mask)
    blocks = Blocks(stretch, equalized, smooth.mask, equalized.chunks)

    def filled(column: Index) -> Task:
        return Task(None, stages.equalized_ranges, equalize, ranges(column))

    return _result(graph | blocks.graph, blocks, filled, stand_in)


def _computed(graph: Graph, blocks: Blocks, wanted: ByColumn, monitor: Monitor | None) -> Any:
    keys = {wanted(blocks.column(index)).key for index in blocks.indices}
    found = graphs.values(graph, sorted(keys), monitor)
    return {key: value for column in found for key, value in column.items()}


def measure_ranges(
    plan: Plan, image: Any, mask: Any, monitor: Monitor | None, *, sampled: bool
) -> Ranges:
    """Measure the input ranges now, from all blocks or from a few."""
    if plan.method == "auto_enhance":
        image, mask = _smoothed(plan, image, mask)
        plan = stages.auto_enhance_plans(plan)[1]
    blocks = _blocks(plan, image, mask)
    graph = dict(blocks.graph)
    ranges: Ranges = _computed(
        graph, blocks, measuring.ranges(graph, blocks, sampled=sampled), monitor
    )
    return ranges


def conclusions(
    plan: Plan, image: Any, mask: Any, ranges: Ranges, monitor: Monitor | None
) -> dict[Key, Any]:
    """Measure now what a global method concludes for each group."""
    blocks = _blocks(plan, image, mask)
    graph = dict(blocks.graph)
    wanted = measuring.conclusions(graph, blocks, lambda column: ranges)
    return dict(_computed(graph, blocks, wanted, monitor))


def histogram(plan: Plan, image: Any, mask: Any, monitor: Monitor | None) -> Histogram:
    """Count the whole image now."""
    blocks = _blocks(plan, image, mask)
    graph = dict(blocks.graph)
    found: Histogram = _computed(graph, blocks, measuring.histogram(graph, blocks), monitor)[0, ()]
    return found
