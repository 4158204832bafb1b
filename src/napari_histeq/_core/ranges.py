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
    """The least and the greatest of some values, each in rising order."""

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
        return cls(channels, tail, max((1 << 20) // depth, 1))

    def add(self, total: Tails | None, pixels: Pixels, known: None) -> Tails:
        """Add a block."""
        values = kernel_input(counted_values(pixels))
        if total is None or total.pixels < self.tail:
            # A spread-out sample sets the bar, so that few values have to be sorted.
            sample = self._tails(0, values[:: max(min(len(values) // self.tail // 4, 31), 1)])
            if len(sample.least) < self.tail:
                tails = self._tails(len(values), values)
            else:
                low, high = sample.least[-1], sample.greatest[0]
                below, above = self._beyond(values, low, high)
                tails = Tails(
                    len(values),
                    self._least(below, np.full(self.tail, low)),
                    self._greatest(above, np.full(self.tail, high)),
                )
            return tails if total is None else self.merge(total, tails)
        below, above = self._beyond(values, total.least[-1], total.greatest[0])
        return self.merge(total, Tails(len(values), below, above))

    def merge(self, first: Tails, second: Tails) -> Tails:
        """Return the tails of both."""
        return Tails(
            first.pixels + second.pixels,
            self._least(first.least, second.least),
            self._greatest(first.greatest, second.greatest),
        )

    def conclude(self, total: Tails, known: None) -> Range | None:
        """Return the range without hot and dead pixels."""
        pixels, least, greatest = total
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

    def _tails(self, pixels: int, values: Array) -> Tails:
        return Tails(pixels, self._least(values), self._greatest(values))

    def _least(self, *parts: Array) -> Array:
        values = np.concatenate(parts)
        if len(values) > self.tail:
            values.partition(self.tail - 1)
        return np.sort(values[: self.tail])

    def _greatest(self, *parts: Array) -> Array:
        values = np.concatenate(parts)
        if len(values) > self.tail:
            values.partition(-self.tail)
        return np.sort(values[-self.tail :])

    def _beyond(self, values: Array, low: float, high: float) -> tuple[Array, Array]:
        found = np.empty(len(values) + 1, values.dtype)
        outside = found[: counting.collect_outside(values, low, high, found)]
        return outside[outside < low], outside[outside > high]


def _exact(value: np.generic) -> Fraction:
    return Fraction(value.item())
