"""Tiled equalization in three stages: count the tiles, clip them into curves, blend the curves.

Each stage works on any box of the image. Here they are run on threads; dask runs the same three.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from .boxes import (
    Array,
    Box,
    Placed,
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
from .lane import Lane
from .plan import Plan
from .progress import Progress
from .source import Source
from .threads import for_each, for_each_outer

PASSES = 2
_SLAB_COUNTERS = 1 << 20  # tiles times bins held at once: 4 MB of counts and as much of curves
_BATCH_COUNTERS = 1 << 17  # the same for a batch of small groups, which should stay in the cache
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


def _no_counts(lane: Lane, pixels: Box) -> Tiles:
    grid = lane.plan.grid
    tiles = grid.convert(TileAxis.tiles_of, pixels)
    fullest = lane.depth * math.prod(axis.length // axis.count + 1 for axis in grid.axes)
    dtype = np.int32 if fullest < 1 << 31 else np.int64
    return Tiles(np.zeros((*shape_of(tiles), lane.bins.count), dtype), tiles)


def _in_3d(lane: Lane, box: Box) -> list[tuple[TileAxis, int, int]]:
    """Kernels take (groups, z, y, x); return the three spans, with missing ones one pixel long."""
    axes = lane.plan.grid.axes
    spans = [(a, side.start, side.stop) for a, side in zip(axes, box[-len(axes) :], strict=True)]
    return [(_UNIT_AXIS, 0, 1)] * (3 - len(axes)) + spans


def _shape_in_3d(lane: Lane, box: Box) -> tuple[int, ...]:
    return (-1, *[stop - start for _, start, stop in _in_3d(lane, box)])


def count(lane: Lane, source: Source, box: Box, progress: Progress) -> Tiles:
    """Count a box's pixels into the tiles that it touches."""

    def count_block(block: Box) -> Tiles:
        part = _no_counts(lane, block)
        signal = lane.signal(source.read(block, lane.channels))
        bins, _ = lane.bins.locate(signal.values)
        shape = _shape_in_3d(lane, block)
        cuts = [tile_cuts(*span) for span in _in_3d(lane, block)]
        counts = part.data.reshape(*_shape_in_3d(lane, part.box), lane.bins.count)
        for channel in range(lane.depth):
            counted = signal.counted
            counted = None if counted is None else kernel_input(counted[channel], *shape)
            counting.count_tiles(kernel_input(bins[channel], *shape), counted, *cuts, counts)
        progress.advance(size_of(block))
        return part

    blocks = split(box, lane.block_size)
    if len(blocks) == 1:
        return count_block(box)
    total, lock = _no_counts(lane, box), threading.Lock()

    def add_block(block: Box) -> None:
        part = count_block(block)
        with lock:
            _add(total, part)

    for_each(add_block, blocks)
    return total


def clip(lane: Lane, counts: Tiles) -> Tiles:
    """Turn whole tiles' counts into curves."""
    sizes = lane.plan.grid.tile_sizes(counts.box) * lane.depth
    return Tiles(curve_tables(lane, counts.data, sizes, np.float32), counts.box)


def write(
    lane: Lane, source: Source, curves: Tiles, box: Box, out: Placed, progress: Progress
) -> None:
    """Write a box's result, from curves that cover the tiles it blends."""
    plain = lane.plan.step.strength == 1 and not lane.plan.lightness
    direct = lane.output.blend_scale() if plain else None
    scale, offset = direct or (1.0, 0.0)

    def write_block(block: Box) -> None:
        signal = lane.signal(source.read(block, lane.channels))
        bins, fractions = lane.bins.locate(signal.values, np.float32)
        shape = _shape_in_3d(lane, block)
        tiles = lane.plan.grid.convert(TileAxis.tiles_blended, block)
        tables = kernel_input(
            curves.data[within(tiles, curves.box)], *_shape_in_3d(lane, tiles), lane.bins.count + 1
        )
        blends = [part for span in _in_3d(lane, block) for part in blend(*span)]
        target = out.at(block, lane.channels)
        result = kernel_output(target) if direct else np.empty(bins.shape, np.float32)
        for channel in range(lane.depth):
            blending.blend_tiles(
                kernel_input(bins[channel], *shape),
                None if fractions is None else kernel_input(fractions[channel], *shape),
                tables,
                *blends,
                scale,
                offset,
                result[channel].reshape(shape),
            )
        if direct:
            lane.write_uncounted(signal.pixels, result)
            if result is not target:
                target[...] = result
        else:
            lane.finish(signal, result, target)
        progress.advance(size_of(block))

    for_each(write_block, split(box, lane.block_size))


def needed(plan: Plan, box: Box) -> Box:
    """Return the pixels that a box's result depends on."""
    grid = plan.grid
    return grid.convert(TileAxis.pixels_of_tiles, grid.convert(TileAxis.tiles_blended, box))


def run(lane: Lane, source: Source, box: Box, out: Placed, progress: Progress) -> None:
    """Write a box's result, in slabs whose counts and curves take little memory."""
    grid = lane.plan.grid
    cells = grid.convert(TileAxis.cells_of, box)
    group_cells = size_of(cells[-len(grid.axes) :])
    group_pixels = size_of(box[-len(grid.axes) :])
    batch = min(lane.block_size // group_pixels, _BATCH_COUNTERS // group_cells // lane.bins.count)
    most = min(max(batch, 1) * group_cells, max(_SLAB_COUNTERS // lane.bins.count, 1))
    slabs = [
        overlap(grid.convert(TileAxis.pixels_of_cells, part), box) for part in split(cells, most)
    ]

    def run_slab(slab: Box) -> None:
        curves = clip(lane, count(lane, source, needed(lane.plan, slab), progress))
        write(lane, source, curves, slab, out, progress)

    large = len(slabs) < 8 and size_of(slabs[0]) > 2 * lane.block_size
    for_each_outer(run_slab, slabs, large=large or size_of(slabs[0]) > 32 * lane.block_size)
