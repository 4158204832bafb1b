"""Measuring the input range in one pass.

The percentiles that find hot and dead pixels lie within the outermost 0.01 % of the values, and
so does everything beyond them. Keeping just those two tails gives the exact answer for any type.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._settings import Range
from .. import kernels
from ..pixels.bins import Located
from ..pixels.lookup import codes
from ..pixels.source import Pixels
from ..planning.boxes import Array, kernel_input, size_of
from ..planning.plan import Plan
from .passes import Measure
from .percentiles import rank

_OUTLIER_PERCENTILES = (0.01, 99.99)
_LONG_TAIL = 1 << 15


class Tails(NamedTuple):
    """Some values in rising order, with their middle left out."""

    pixels: int
    ends: Array


@dataclass(frozen=True)
class _TailsMeasure:
    channels: slice
    tail: int  # values to keep at each end
    block_size: int

    def add(self, total: Tails | None, pixels: Pixels, known: None) -> Tails:
        values = kernel_input(pixels.counted_values())
        total = total or Tails(0, values[:0])
        while len(values):
            # In growing pieces: each raises the bar for the next, so few values are left to sort.
            length = 12 * max(total.pixels, self.tail, 1024)
            piece, values = values[:length], values[length:]
            outside = piece
            if total.pixels >= 2 * self.tail:
                found = np.empty(len(piece) + 1, piece.dtype)
                low, high = total.ends[self.tail - 1], total.ends[self.tail]
                outside = found[: kernels.counting.collect_outside(piece, low, high, found)]
            total = self.merge(total, Tails(len(piece), outside))
        return total

    def merge(self, first: Tails, second: Tails) -> Tails:
        values, tail = np.concatenate([first.ends, second.ends]), self.tail
        if len(values) > max(32 * tail, 1 << 15):
            values.partition(tail)
            values[tail:].partition(-tail)
            values = np.concatenate([values[:tail], values[-tail:]])
        values.sort()
        if len(values) > 2 * tail:
            values = np.concatenate([values[:tail], values[-tail:]])
        return Tails(first.pixels + second.pixels, values)

    def finalize(self, total: Tails, known: None) -> Range | None:
        pixels, ends = total
        if pixels == 0:
            return None
        low, high = (0, pixels - 1) if self.tail == 1 else _outlier_ranks(pixels)
        return _within_fences(ends, ends[low], ends[high - pixels])


@dataclass(frozen=True)
class _LevelsMeasure:
    """For 8- and 16-bit images so large that counting every level is less work than the tails."""

    channels: slice
    dtype: np.dtype[Any]
    block_size: int

    def add(self, total: Array | None, pixels: Pixels, known: None) -> Array:
        total = np.zeros(256**self.dtype.itemsize, np.int64) if total is None else total
        Located(codes(pixels.counted_values())).add_to(total, None)
        return total

    def merge(self, first: Array, second: Array) -> Array:
        return np.asarray(first + second)

    def finalize(self, total: Array, known: None) -> Range | None:
        levels = np.sort(np.flatnonzero(total).astype(f"u{self.dtype.itemsize}").view(self.dtype))
        if not len(levels):
            return None
        below = total[codes(levels)].cumsum()
        p, q = levels[np.searchsorted(below, _outlier_ranks(int(below[-1])), side="right")]
        return _within_fences(levels, p, q)


def range_measure(plan: Plan, channels: slice) -> Measure:
    """Return the measurement of some channels' input range: None if nothing is counted."""
    depth = channels.stop - channels.start
    block_size = max((1 << 23) // max(plan.dtype.itemsize, 2) // depth, 1)
    if plan.step.in_range != "auto" or plan.step.operation.keeps_outliers:
        return _TailsMeasure(channels, 1, block_size)
    pixels = size_of(plan.box) if plan.step.shared_range else math.prod(plan.span_shape)
    tail = pixels * depth // 10_000 + 3
    if tail > _LONG_TAIL and plan.dtype.kind != "f" and plan.dtype.itemsize <= 2:
        return _LevelsMeasure(channels, plan.dtype, block_size)
    return _TailsMeasure(channels, tail, block_size)


def _outlier_ranks(pixels: int) -> list[int]:
    return [rank(percent, pixels) for percent in _OUTLIER_PERCENTILES]


def _within_fences(rising: Array, low: np.generic, high: np.generic) -> Range:
    """Return the least and greatest value within one span of two percentiles."""
    p, q = _exact(low), _exact(high)
    first, last = 0, len(rising) - 1
    if p != q:
        first = bisect_left(rising, 2 * p - q, key=_exact)
        last = bisect_right(rising, 2 * q - p, key=_exact) - 1
    return rising[first].item() + 0, rising[last].item() + 0  # the 0 turns -0.0 into 0.0


def _exact(value: np.generic) -> Fraction:
    return Fraction(value.item())
