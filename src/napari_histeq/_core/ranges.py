"""Measuring the input range in one pass.

The percentiles that find hot and dead pixels lie within the outermost 0.01 % of the values, and
so does everything beyond them. Keeping just those two tails gives the exact answer for any type.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._settings.checks import Range
from .boxes import Array, kernel_input
from .kernels import counting
from .percentiles import rank
from .plan import Plan
from .source import Pixels, counted_values

_OUTLIER_PERCENTILES = (0.01, 99.99)


class Tails(NamedTuple):
    """The ends of some values. Once they are full, least[-1] and greatest[0] are innermost."""

    pixels: int
    least: Array
    greatest: Array


@dataclass(frozen=True)
class RangeMeasure:
    """Concludes a lane's input range, or None if nothing is counted."""

    channels: slice
    tail: int  # values to keep at each end
    block_size: int

    @classmethod
    def of(cls, plan: Plan, channels: slice) -> "RangeMeasure":
        """Return the measurement that a plan's in_range asks for."""
        depth = channels.stop - channels.start
        shape = plan.span_shape
        if plan.step.shared_range:
            shape += tuple(plan.shape[axis] for axis in plan.group_axes)
        # For stretch, the percentiles alone say what saturates.
        drops_outliers = plan.step.in_range == "auto" and plan.step.op != "stretch"
        tail = math.prod(shape) * depth // 10_000 + 3 if drops_outliers else 1
        return cls(channels, tail, max((1 << 21) // depth, 1))

    def add(self, total: Tails | None, pixels: Pixels, known: None) -> Tails:
        """Add a block."""
        values = kernel_input(counted_values(pixels))
        total = total or Tails(0, values[:0], values[:0])
        while len(values):
            # In growing pieces: each raises the bar for the next, so few values are left to sort.
            length = 8 * max(total.pixels, self.tail, 1024)
            piece, values = values[:length], values[length:]
            outside = piece
            if total.pixels >= self.tail:
                found = np.empty(len(piece) + 1, piece.dtype)
                low, high = total.least[-1], total.greatest[0]
                outside = found[: counting.collect_outside(piece, low, high, found)]
            total = self.merge(total, Tails(len(piece), outside, outside))
        return total

    def merge(self, first: Tails, second: Tails) -> Tails:
        """Return the tails of both."""
        return Tails(
            first.pixels + second.pixels,
            self._least(first.least, second.least),
            self._greatest(first.greatest, second.greatest),
        )

    def conclude(self, total: Tails, known: None) -> Range | None:
        """Return the range without hot and dead pixels."""
        pixels, least, greatest = total.pixels, np.sort(total.least), np.sort(total.greatest)
        if pixels == 0:
            return None
        first, last = 0, len(greatest) - 1
        if self.tail > 1:
            low_rank, high_rank = (rank(percent, pixels) for percent in _OUTLIER_PERCENTILES)
            p, q = _exact(least[low_rank]), _exact(greatest[high_rank - pixels])
            if p != q:
                first = bisect_left(least, 2 * p - q, key=_exact)
                last = bisect_right(greatest, 2 * q - p, key=_exact) - 1
        return least[first].item() + 0, greatest[last].item() + 0  # the 0 turns -0.0 into 0.0

    def _least(self, *parts: Array) -> Array:
        values = np.concatenate(parts)
        if len(values) >= self.tail:
            values.partition(self.tail - 1)
        return values[: self.tail].copy()

    def _greatest(self, *parts: Array) -> Array:
        values = np.concatenate(parts)
        if len(values) >= self.tail:
            values.partition(-self.tail)
        return values[-self.tail :].copy()


def _exact(value: np.generic) -> Fraction:
    return Fraction(value.item())
