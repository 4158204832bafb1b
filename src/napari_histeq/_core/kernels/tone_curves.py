"""Line functions, as in `lines`, that give the bins of floats after a piecewise linear curve.

The curve is a sum of clamped ramps, one for each segment, which fills vectors where a search for
the segment would not. Neighbouring pixels lie in few segments, so each run of them starts from the
sum of the ramps that are complete for all, and stops before those that none has reached. That
leaves every bit of the sum as it is.

The constants are the low and high of the curve's domain, the number of bins, the number of
segments, and then each segment's start, inverse width, rise, and the sum before it.
"""

from typing import Any

import numpy as np

from ..planning.boxes import Array
from .compiling import section
from .lines import Pointer
from .transferring import new_line

_narrow: Any = np.int32
_RUN = 128  # pixels
_HEADER, _COLUMNS = 4, 4


def constants(low: float, high: float, bins: int, knots: Array, heights: Array) -> Array:
    """Return the constants for a curve whose knots count from `low` at 0 to `high` at 1."""
    rises = np.diff(heights)
    sums = np.cumsum([heights[0], *rises[:-1]])
    segments = np.column_stack([knots[:-1], 1 / np.maximum(np.diff(knots), 1e-300), rises, sums])
    return np.concatenate([[low, high, bins, len(rises)], segments.ravel()])


@section
def _curve_of_run(values: Pointer, start: int, count: int, given: Pointer, total: Array) -> None:
    """Write the curve's height at `count` values into `total`; NaN gets any height."""
    unit, low, high = new_line(np.float64), given[0], given[1]
    for i in range(count):
        value = np.float64(values[np.uint64(start + i)])
        unit[i] = ((high if value > high else value if value > low else low) - low) / (high - low)
    # Floats from zero up are ordered as their bits are, and only integer extrema are vectorised.
    bits = unit.view(np.int64)
    least = greatest = bits[0]
    for i in range(count):
        least, greatest = min(least, bits[i]), max(greatest, bits[i])
    ends = new_line(np.int64)
    ends[0], ends[1] = least, greatest
    lowest, highest = ends.view(np.float64)[0], ends.view(np.float64)[1]

    at, last = _HEADER, _HEADER + _COLUMNS * (int(given[3]) - 1)
    while at < last and (lowest - given[at]) * given[at + 1] >= 1:
        at += _COLUMNS
    before = given[at + 3]
    for i in range(_RUN):
        total[i] = before
    while at <= last and highest > given[at]:
        begin, inverse, rise = given[at], given[at + 1], given[at + 2]
        for i in range(_RUN):
            part = (unit[i] - begin) * inverse
            part = part if part > 0 else 0.0
            total[i] += rise * (part if part < 1 else 1.0)
        at += _COLUMNS


def bins(values: Pointer, count: int, out: Pointer, _: Pointer, given: Pointer) -> None:
    """Give the bins."""
    heights, total = new_line(np.float64), given[2]
    for start in range(0, count, _RUN):
        run = min(_RUN, count - start)
        _curve_of_run(values, start, run, given, heights)
        for i in range(run):
            position = heights[i] * total
            out[np.uint64(start + i)] = _narrow(total - 1 if position > total - 1 else position)


def fractions(values: Pointer, count: int, out: Pointer, parts: Pointer, given: Pointer) -> None:
    """Give the bins, and how far into its bin each value lies."""
    heights, total = new_line(np.float64), given[2]
    for start in range(0, count, _RUN):
        run = min(_RUN, count - start)
        _curve_of_run(values, start, run, given, heights)
        for i in range(run):
            position = heights[i] * total
            position = total if position > total else position
            whole = _narrow(total - 1 if position > total - 1 else position)
            out[np.uint64(start + i)], parts[np.uint64(start + i)] = whole, position - whole
