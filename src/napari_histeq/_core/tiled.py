"""Tiled equalization in three stages: count the tiles, clip them into curves, blend the curves.

Each stage works on any box of the image. Here they are run on threads; dask runs the same three.
"""

import math
import threading
from functools import reduce
from typing import NamedTuple

import numpy as np

from .boxes import (
    Array,
    Box,
    Placed,
    cached_by_box,
    cut,
    kernel_input,
    kernel_output,
    overlap,
    shape_of,
    size_of,
    split,
    within,
)
from .curves import curve_tables
from .grid import TileAxis, blend, tile_cuts
from .kernels import blending, counting
from .kernels.vectors import LANES
from .lane import Lane
from .plan import Plan
from .progress import Progress
from .source import Source
from .threads import for_each, for_each_outer

PASSES = 2
_SLAB_COUNTERS = 1 << 20  # tiles times bins held at once: 4 MB of counts and as much of curves
_BATCH_COUNTERS = 1 << 18  # the same for a batch of small groups, which should stay in the cache
_BLEND_PIXELS = 1 << 20  # blending is the longest stage, and smaller blocks share out more evenly
_LONGEST_SIDE = 1 << 14  # of a block, whose layout holds a weight for each pixel along it
_UNIT_AXIS = TileAxis(1, 1)


class Tiles(NamedTuple):
    """Counts or curves of shape (*groups, *tiles, bins), for a box of tiles."""

    data: Array
    box: Box


def gather(parts: list[Tiles], box: Box) -> Tiles:
    """Return the sum of some parts within a box of tiles."""
    if len(parts) == 1 and parts[0].box == box:
        return parts[0]
    total = Tiles(np.zeros((*shape_of(box), parts[0].data.shape[-1]), parts[0].data.dtype), box)
    for part in parts:
        _add(total, part)
    return total


def _add(total: Tiles, part: Tiles) -> None:
    shared = overlap(total.box, part.box)
    if size_of(shared):
        total.data[within(shared, total.box)] += part.data[within(shared, part.box)]


class _Layout(NamedTuple):
    """A block as kernels take it: (groups, z, y, x), with missing spans one pixel long."""

    shape: tuple[int, ...]
    tiles: Box
    tiles_shape: tuple[int, ...]
    along_axes: list[Array]  # what its kernel takes for z, y and x


def _in_3d(plan: Plan, box: Box) -> list[tuple[TileAxis, int, int]]:
    axes = plan.grid.axes
    spans = [(a, side.start, side.stop) for a, side in zip(axes, box[-len(axes) :], strict=True)]
    return [(_UNIT_AXIS, 0, 1)] * (3 - len(axes)) + spans


def _layout(plan: Plan, block: Box, tiles: Box, along_axes: list[Array]) -> _Layout:
    shape, tiles_shape = (
        (-1, *[stop - start for _, start, stop in _in_3d(plan, box)]) for box in (block, tiles)
    )
    return _Layout(shape, tiles, tiles_shape, along_axes)


@cached_by_box
def _counting_layout(plan: Plan, block: Box) -> _Layout:
    cuts = [tile_cuts(*span) for span in _in_3d(plan, block)]
    return _layout(plan, block, plan.grid.convert(TileAxis.tiles_of, block), cuts)


@cached_by_box
def _blending_layout(plan: Plan, block: Box) -> _Layout:
    blends = [part for span in _in_3d(plan, block) for part in blend(*span)]
    return _layout(plan, block, plan.grid.convert(TileAxis.tiles_blended, block), blends)


@cached_by_box
def _tile_sizes(plan: Plan, tiles: Box) -> Array:
    cuts = _counting_layout(plan, plan.grid.convert(TileAxis.pixels_of_tiles, tiles)).along_axes
    return np.asarray(reduce(np.multiply.outer, map(np.diff, cuts)))


def _blocks(box: Box, pixels: int) -> list[Box]:
    if max(shape_of(box)) <= _LONGEST_SIDE:
        return split(box, pixels)
    return [block for part in cut(box, [_LONGEST_SIDE] * len(box)) for block in split(part, pixels)]


def _no_counts(lane: Lane, tiles: Box) -> Tiles:
    fullest = lane.depth * math.prod([a.length // a.tiles + 1 for a in lane.plan.grid.axes])
    dtype = np.int32 if fullest < 1 << 31 else np.int64
    return Tiles(np.zeros((*shape_of(tiles), lane.bins.count), dtype), tiles)


def count(lane: Lane, source: Source, box: Box, progress: Progress) -> Tiles:
    """Count a box's pixels into the tiles that it touches."""

    def count_block(block: Box) -> Tiles:
        shape, tiles, tiles_shape, (z_cuts, y_cuts, x_cuts) = _counting_layout(lane.plan, block)
        part = _no_counts(lane, tiles)
        signal = lane.signal(source.read(block, lane.channels))
        values, levels, floats = lane.bins.locate(signal.values)
        counts = part.data.reshape(*tiles_shape, lane.bins.count)
        for channel in range(lane.depth):
            line = kernel_input(values[channel], *shape), levels, floats
            if signal.counted is not None:
                counted = kernel_input(signal.counted[channel], *shape)
                counting.count_tiles(*line, counted, z_cuts, y_cuts, x_cuts, counts)
            elif counting.pairs_pay(line[0].size // counts[..., 0].size, lane.bins.count):
                counting.count_in_pairs(*line, z_cuts, y_cuts, x_cuts, counts)
            else:
                counting.count_tiles(*line, None, z_cuts, y_cuts, x_cuts, counts)
        progress.advance(size_of(block))
        return part

    blocks = _blocks(box, lane.block_size)
    if len(blocks) == 1:
        return count_block(box)
    total, lock = _no_counts(lane, _counting_layout(lane.plan, box).tiles), threading.Lock()

    def add_block(block: Box) -> None:
        part = count_block(block)
        with lock:
            _add(total, part)

    for_each(add_block, blocks)
    return total


def clip(lane: Lane, counts: Tiles) -> Tiles:
    """Turn whole tiles' counts into curves."""
    sizes = _tile_sizes(lane.plan, counts.box) * lane.depth
    return Tiles(curve_tables(lane, counts.data, sizes, np.float32), counts.box)


def write(
    lane: Lane, source: Source, curves: Tiles, box: Box, out: Placed, progress: Progress
) -> None:
    """Write a box's result, from curves that cover the tiles it blends."""
    plain = lane.plan.step.strength == 1 and not lane.plan.lightness
    direct = lane.output.kernel_scale() if plain else None
    scale, offset = direct or (1.0, 0.0)

    def write_block(block: Box) -> None:
        signal = lane.signal(source.read(block, lane.channels))
        values, levels, floats = lane.bins.locate(signal.values, fractions=lane.bins.fractional)
        shape, tiles, tiles_shape, blends = _blending_layout(lane.plan, block)
        fractions = np.zeros(shape[-1] + LANES, np.float32) if lane.bins.fractional else None
        own = curves.data if tiles == curves.box else curves.data[within(tiles, curves.box)]
        tables = kernel_input(own, *tiles_shape, lane.bins.count + 1)

        def blend_into(result: Array) -> None:
            for channel in range(lane.depth):
                line = kernel_input(values[channel], *shape), levels, floats, fractions
                target = result[channel].reshape(shape)
                blending.blend_tiles(*line, tables, tuple(blends), scale, offset, target)

        if direct:
            with kernel_output(out.at(block, lane.channels)) as result:
                blend_into(result)
                lane.write_uncounted(signal.pixels, result)
        else:
            blend_into(unit := np.empty(values.shape, np.float32))
            lane.finish(signal, unit, out.at(block, lane.channels))
        progress.advance(size_of(block))

    for_each(write_block, _blocks(box, min(lane.block_size, _BLEND_PIXELS)))


@cached_by_box
def needed(plan: Plan, box: Box) -> Box:
    """Return the pixels that a box's result depends on."""
    grid = plan.grid
    return grid.convert(TileAxis.pixels_of_tiles, grid.convert(TileAxis.tiles_blended, box))


def run(lane: Lane, source: Source, box: Box, out: Placed, progress: Progress) -> None:
    """Write a box's result, in slabs whose counts and curves take little memory."""

    def run_slab(slab: Box) -> None:
        curves = clip(lane, count(lane, source, needed(lane.plan, slab), progress))
        write(lane, source, curves, slab, out, progress)

    slabs = _slabs(lane, box)
    blocks_each = size_of(slabs[0]) / lane.block_size
    # A slab for each thread keeps its pixels in the cache, but few slabs would not share out well.
    for_each_outer(run_slab, slabs, large=len(slabs) < 8 and blocks_each > 2)


@cached_by_box
def _slabs(lane: Lane, box: Box) -> list[Box]:
    grid = lane.plan.grid
    cells = grid.convert(TileAxis.cells_of, box)
    group_cells = size_of(cells[-len(grid.axes) :])
    group_pixels = size_of(box[-len(grid.axes) :])
    batch = min(lane.block_size // group_pixels, _BATCH_COUNTERS // group_cells // lane.bins.count)
    most = min(max(batch, 1) * group_cells, max(_SLAB_COUNTERS // lane.bins.count, 1))
    return [overlap(grid.convert(TileAxis.pixels_of_cells, run), box) for run in split(cells, most)]
