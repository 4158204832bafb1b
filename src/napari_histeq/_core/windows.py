"""The methods that give each pixel its own window: sliding equalization and the box average."""

import math
from collections.abc import Callable

import numpy as np

from .boxes import Array, Box, Placed, cut, kernel_input, overlap, size_of, split, within
from .curves import slope_limit
from .kernels import sliding
from .lane import Lane
from .output import saturate, shift
from .plan import Plan
from .progress import Progress
from .source import Source
from .threads import for_each

_COLUMN_COUNTERS = 1 << 18  # block width times bins: the column histograms should stay in the cache


def reach(plan: Plan, box: Box) -> Box:
    """Return the pixels of a box's windows, some of which may lie outside the image."""
    sizes = (1,) * len(plan.group_axes) + plan.window
    pairs = zip(box, sizes, strict=True)
    return tuple(slice(side.start - (size - 1) // 2, side.stop + size // 2) for side, size in pairs)


def needed(plan: Plan, box: Box) -> Box:
    """Return the pixels that a box's result depends on."""
    return overlap(reach(plan, box), plan.box)


def mirrored(plan: Plan, box: Box, array: Array) -> Array:
    """Extend an array of shape (channels, *needed) to the box's whole reach."""
    pairs = zip(reach(plan, box), needed(plan, box), strict=True)
    missing = [(inner.start - outer.start, outer.stop - inner.stop) for outer, inner in pairs]
    return np.pad(array, [(0, 0), *missing], mode="symmetric") if np.any(missing) else array


def _blocks(plan: Plan, box: Box, lengths: tuple[int, ...], pixels: int = 1) -> list[Box]:
    """Cut the spans to `lengths`, and put groups together up to a number of `pixels`."""
    groups, spans = len(plan.group_axes), len(plan.span_axes)
    parts = cut(box[groups:], ((1,) * spans + lengths)[-spans:])
    together = max(pixels // size_of(parts[0]), 1)
    return [batch + part for batch in split(box[:groups], together) for part in parts]


def equalize(lane: Lane, source: Source, box: Box, out: Placed, progress: Progress) -> None:
    """Write a box's result of sliding equalization."""
    plan, bins = lane.plan, lane.bins
    depth, height, width = (1, 1, *plan.window)[-3:]
    column_dtype = np.uint16 if lane.depth * depth * height < 1 << 16 else np.int32
    if lane.depth * math.prod(plan.window) >= 1 << 31:
        raise ValueError("This window is too large for so many channels; use color='each'.")

    def in_3d(array: Array) -> Array:
        return kernel_input(array, lane.depth, *(1, 1, *array.shape[-len(plan.window) :])[-3:])

    def write_block(block: Box) -> None:
        around = lane.signal(source.read(needed(plan, block), lane.channels))
        around_bins = bins.locate(around.values).bins(bins.count)
        padded = in_3d(mirrored(plan, block, around_bins))
        counted = None if around.counted is None else in_3d(mirrored(plan, block, around.counted))
        signal = lane.signal(source.read(block, lane.channels))
        fractions = np.full(signal.values.shape, bins.tie, np.float32)
        if bins.fractional:
            own_bins, parts = bins.split(signal.values)
            core = (slice(None), *within(block, needed(plan, block)))
            fractions[...] = parts + (own_bins - around_bins[core])  # they may differ on an edge
        fractions = in_3d(fractions)
        unit = np.empty(fractions.shape, np.float32)
        sliding.equalize(
            padded,
            counted,
            fractions,
            slope_limit(lane),
            plan.step.redistribute == "once",
            np.empty((padded.shape[-1], bins.count), column_dtype),
            unit,
        )
        lane.finish(signal, unit.reshape(signal.values.shape), out.at(block, lane.channels))
        progress.advance(size_of(block))

    # Each block first fills its columns, so it should not be much smaller than the window.
    columns = max(width, _COLUMN_COUNTERS // bins.count // (1 if depth == 1 else 4))
    rows = 128 if bins.count <= 4096 else 16
    for_each(write_block, _blocks(plan, box, (min(depth, 4), rows, columns)))


def average(lane: Lane, source: Source, box: Box, out: Placed, progress: Progress) -> None:
    """Write a box's result of the mean filter. Only counted pixels are averaged or changed."""
    from scipy import ndimage  # slow to import

    plan = lane.plan

    def write_block(block: Box) -> None:
        core = (slice(None), *within(block, needed(plan, block)))

        def window_sums(array: Array) -> Array:
            # Direct sums: a running one would round differently from each block's start.
            sums = mirrored(plan, block, array).astype(np.float64)
            for axis, size in enumerate(plan.window, start=-len(plan.window)):
                sums = ndimage.correlate1d(sums, np.ones(size), axis, mode="constant")
                inside = slice(size // 2, sums.shape[axis] - (size - 1) // 2)
                sums = sums[(..., inside, *[slice(None)] * (-1 - axis))]
            return sums

        values, counted = source.read(needed(plan, block), lane.channels)
        if counted is None:
            means = _means(window_sums, values, np.float64(math.prod(plan.window)), plan)
        else:
            pixels = np.maximum(window_sums(counted), 1)
            means = _means(window_sums, np.where(counted, values, 0), pixels, plan)
            means = np.where(counted[core], means, saturate(values[core], plan.out_dtype))
        out.at(block, lane.channels)[...] = means
        progress.advance(size_of(block))

    lengths = (16, 64, 256) if len(plan.window) > 2 else (128, 1024)
    for_each(write_block, _blocks(plan, box, tuple(max(n, *plan.window) for n in lengths), 1 << 17))


def _means(
    window_sums: Callable[[Array], Array], values: Array, pixels: Array | np.float64, plan: Plan
) -> Array:
    if values.dtype.kind == "f":
        shrink = 2.0**-32 if values.dtype == np.float64 else 1.0  # or the sums could overflow
        return saturate(window_sums(values * shrink) / pixels / shrink, plan.out_dtype)
    if values.itemsize < 8 or plan.out_dtype.kind == "f":
        return saturate(window_sums(values) / pixels, plan.out_dtype)
    # Beyond 2**53, float64 cannot hold the sums: divide in three parts, as on paper.
    count = np.asarray(pixels).astype(np.int64)
    means, rest = np.zeros(1, np.int64), np.zeros(1, np.int64)
    for part in (values >> 48, values >> 24 & 0xFFFFFF, values & 0xFFFFFF):
        digits, rest = np.divmod((rest << 24) + window_sums(part).astype(np.int64), count)
        means = (means << 24) + digits
    return shift((means + (2 * rest >= count)).astype(values.dtype), 0, plan.out_dtype)
