"""The kernel of sliding equalization, after Perreault and Hebert's constant-time median filter.

Each column of pixels keeps its own histogram. Moving the window one pixel to the right adds one
column and takes one away, whatever the window's size. All sums are integers, so a pixel's result
does not depend on where its block began.

Clipping is as in `clipping`: cut the bins at a height, then lift all of them alike.
"""

from typing import Any, NamedTuple

import numpy as np

from ..planning.boxes import Array
from .arguments import Clipping
from .background import background_curve
from .clipping import clipped_curve
from .compiling import helper, kernel

_narrow: Any = np.int32  # see `locating`


class _Sums(NamedTuple):
    columns: Array  # a histogram for each
    totals: Array  # their pixels
    first_window: Array
    depth: int  # of a window
    width: int


@helper
def _add_line(bins: Array, counted: Array | None, z: int, y: int, sign: int, sums: _Sums) -> None:
    """Add a line of pixels to the columns and to the row's first window, or take it away."""
    columns, totals, first_window, depth, width = sums
    for channel in range(len(bins)):
        for layer in range(z, z + depth):
            line = bins[channel, layer, y]
            for x in range(len(line)):
                step = sign if counted is None else sign * counted[channel, layer, y, x]
                columns[x, line[x]] += step
                totals[x] += step
                if x < width:
                    first_window[line[x]] += step


@helper
def _move(window: Array, entering: Array, leaving: Array) -> None:
    for i in range(len(window)):
        window[i] += entering[i] - leaving[i]


@helper
def _cut_at(window: Array, height: int, end: int) -> tuple[int, int, int, int]:
    """Return the pixels that a cut keeps and the bins it cuts: in all, and before bin `end`."""
    level, stop = _narrow(height), _narrow(end)
    kept = cut = kept_before = cut_before = _narrow(0)
    for i in range(len(window)):
        low, over = min(window[i], level), _narrow(window[i] > level)
        before = _narrow(i) < stop
        kept, cut = _narrow(kept + low), _narrow(cut + over)
        kept_before = _narrow(kept_before + (low if before else _narrow(0)))
        cut_before = _narrow(cut_before + (over if before else _narrow(0)))
    return kept, cut, kept_before, cut_before


@helper
def _rank(window: Array, index: int, fraction: float, pixels: int) -> float:
    stop, before = _narrow(index), _narrow(0)
    for i in range(len(window)):  # a loop of fixed length beats one that ends at the bin
        before = _narrow(before + (window[i] if _narrow(i) < stop else _narrow(0)))
    return float(before + fraction * window[index]) / pixels


@helper
def _clipped_rank(
    window: Array, index: int, fraction: float, pixels: int, limit: float, once: bool, whole: int
) -> tuple[float, int]:
    """Return a pixel's value and the cut's whole height, which is the next pixel's first guess."""
    bins = len(window)
    level = limit * pixels / bins
    top = int(level)
    whole = top if once else min(whole, top)
    room = pixels * (limit - 1)
    while True:
        kept, cut, kept_before, cut_before = _cut_at(window, whole, index)
        if once:
            part = level - whole
            lift = (pixels - kept - cut * part) / bins
            break
        # Newton's method. It stops at the one whole height that passes this test in integers.
        spare, slope = int(room) - (bins * whole - kept), bins - cut
        if spare >= 0 and (spare < slope or whole == top):
            part = min((room - (bins * whole - kept)) / slope, level - whole) if slope else 0.0
            lift = level - whole - part
            break
        whole = min(whole + spare // slope, top) if slope else top
    own = min(window[index], whole + part)
    below = kept_before + cut_before * part + index * lift
    return (below + fraction * (own + lift)) / pixels, whole


@helper
def _window_table(
    window: Array, size: int, rule: Clipping, fallback: Array, room: Array, table: Array
) -> None:
    if rule.background:
        background_curve(window, size, rule, room, table)
    else:
        clipped_curve(window, size, rule, 0.0, table)
    uncounted = 1 - table[-1]
    for i in range(len(table)):
        table[i] += uncounted * fallback[i]


@helper
def _read(table: Array, bins: int, position: float) -> float:
    share = table[-1] + 1e-300
    if len(table) > bins + 1:
        position = min(max(position - table[-2] / share, 0.0), bins)
    index = min(int(position), bins - 1)
    return float((table[index] + (position - index) * (table[index + 1] - table[index])) / share)


@kernel
def equalize(
    bins: Array,
    counted: Array | None,
    fractions: Array,
    rule: Clipping,
    fallback: Array | None,
    columns: Array,
    out: Array,
) -> None:
    """Equalize a block of shape (channels, z, y, x), whose bins are padded by its windows.

    With a `fallback`, each window's whole curve is made, and that table stands in for the pixels
    that are not counted. If it is all zeros, the counted ones decide alone.
    """
    limit, once = rule.limit, rule.once
    channels, planes, rows, pixels_across = out.shape
    depth = bins.shape[1] - planes + 1
    height = bins.shape[2] - rows + 1
    width = bins.shape[3] - pixels_across + 1
    first_window = np.empty(columns.shape[1], np.int32)
    window = np.empty_like(first_window)
    totals = np.empty(len(columns), np.int32)
    sums, whole = _Sums(columns, totals, first_window, depth, width), 0
    if fallback is not None:
        table, room = np.empty(len(fallback)), np.empty((3, len(window) + 1))
        size = channels * depth * height * width
    for z in range(planes):
        columns[:], totals[:], first_window[:] = 0, 0, 0
        for y in range(height - 1):
            _add_line(bins, counted, z, y, 1, sums)
        for y in range(rows):
            last = y + height - 1
            _add_line(bins, counted, z, last, 1, sums)
            pixels = 0
            for i in range(len(window)):
                window[i] = first_window[i]
                pixels += window[i]
            for x in range(pixels_across):
                if x:
                    _move(window, columns[x + width - 1], columns[x - 1])
                    pixels += totals[x + width - 1] - totals[x - 1]
                centre = (z + (depth - 1) // 2, y + (height - 1) // 2, x + (width - 1) // 2)
                if fallback is not None:
                    _window_table(window, size, rule, fallback, room, table)
                for channel in range(channels):
                    index = bins[channel, centre[0], centre[1], centre[2]]
                    fraction = fractions[channel, z, y, x]
                    if fallback is not None:
                        value = _read(table, len(window), index + np.float64(fraction))
                    elif pixels == 0:
                        value = 0.0
                    elif limit == np.inf:
                        value = _rank(window, index, fraction, pixels)
                    else:
                        value, whole = _clipped_rank(
                            window, index, fraction, pixels, limit, once, whole
                        )
                    out[channel, z, y, x] = value
            _add_line(bins, counted, z, y, -1, sums)
