"""Where values fall in the input range: the linear map, and each one's bin and fraction of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from ..kernels.arguments import Cuts, Floats, Levels
from ..planning.boxes import Array, kernel_input
from ..planning.dtypes import nominal_range

TIES = {"max": 1.0, "average": 0.5, "min": 0.0}


class Located(NamedTuple):
    """Values, and how a kernel finds their bins; see `kernels.locating`."""

    values: Array
    levels: Levels | None = None
    floats: Floats | None = None

    def add_to(self, counts: Array, counted: Array | None) -> None:
        """Add the values to a histogram."""
        values = kernel_input(self.values)
        if counted is None and kernels.counting.pairs_pay(len(values), len(counts)):
            one, row = np.array([0, 1]), np.array([0, len(values)])
            line, tile = values[None, None, None], counts[None, None, None, None]
            kernels.counting.count_in_pairs(
                line, self.levels, self.floats, Cuts(one, one, row), tile
            )
        elif counted is None and self.levels is None and self.floats is None:
            kernels.counting.count_levels(values, counts)
        else:
            counted = None if counted is None else kernel_input(counted)
            kernels.counting.count_run(values, self.levels, self.floats, counted, counts)

    def bins(self, count: int) -> Array:
        """Return the bins, in the narrowest type that holds `count` of them."""
        bins = np.empty(self.values.shape, np.min_scalar_type(count - 1))
        kernels.locating.locate(
            kernel_input(self.values), self.levels, self.floats, bins.reshape(-1), None
        )
        return bins


@dataclass(frozen=True)
class IntegerBins:
    """Bins of a whole width, so that no false comb appears; the last may be narrower."""

    low: int
    high: int
    nbins: int
    tie: float = 1.0
    smooth: bool = True

    @cached_property
    def width(self) -> int:
        """Levels in a bin."""
        return -(-(self.high - self.low + 1) // self.nbins)

    @cached_property
    def count(self) -> int:
        """The number of bins."""
        return (self.high - self.low) // self.width + 1

    @property
    def fractional(self) -> bool:
        """Whether pixels of one bin differ in their fraction; if not, it is `tie`."""
        return self.smooth and self.width > 1

    def edges(self) -> Array:
        """Return the bins' edges, as Python integers where 64 bits are too few."""
        if self.low > -(1 << 62) and self.high < 1 << 62:
            return np.append(np.arange(self.count) * self.width + self.low, self.high + 1)
        return np.array([*range(self.low, self.high + 1, self.width), self.high + 1], dtype=object)

    def levels(self, values: Array) -> Array:
        """Return clamped values less `low`, exactly, whatever their type."""
        least, greatest = (int(end) for end in nominal_range(values.dtype))
        span = self.high - self.low
        dtype = np.dtype(np.uint16 if span < 1 << 16 else np.uint64)
        if self.low > greatest or self.high < least:
            return np.full(values.shape, 0 if self.low > greatest else span, dtype)
        clamped = np.clip(values, max(self.low, least), min(self.high, greatest))
        # Both sides wrap around alike, and the true difference fits the type.
        levels: Array = clamped.astype(dtype) - dtype.type(self.low % (1 << 8 * dtype.itemsize))
        return levels

    def linear(self, values: Array) -> Array:
        """Map the range onto 0..1."""
        return self.levels(values) / float(self.high - self.low)

    def split(self, values: Array) -> tuple[Array, Array]:
        """Return the values' bins and fractions, in double precision."""
        bins, rest = np.divmod(self.levels(values).astype(np.uint64), np.uint64(self.width))
        last_width = (self.high - self.low) % self.width + 1
        widths = np.where(bins == self.count - 1, float(last_width), float(self.width))
        return bins.astype(np.intp), (rest + self.tie) / widths

    def locate(self, values: Array, *, fractions: bool = False) -> Located:
        """Prepare values for a kernel. With `fractions`, one bin's end may pass for the next."""
        span = self.high - self.low
        if span >= 1 << 16:
            bins, parts = self.split(values)
            positions = bins + (parts if fractions else 0.5)
            return Located(positions, floats=(0.0, float(self.count), self.count))
        narrow = values.dtype.kind == "u" and values.itemsize <= 2
        if narrow and (self.low, self.count) == (0, 256**values.itemsize) and self.width == 1:
            return Located(values)
        if narrow and abs(self.low) < 1 << 16:
            return Located(values, (self.low, span, self.width, self.tie))
        return Located(self.levels(values), (0, span, self.width, self.tie))


@dataclass(frozen=True)
class FloatBins:
    """Bins of equal width."""

    low: float
    high: float
    count: int
    tie: float = 1.0
    smooth: bool = True

    @property
    def fractional(self) -> bool:
        """Whether pixels of one bin differ in their fraction; if not, it is `tie`."""
        return self.smooth

    @property
    def _unit_scale(self) -> float:
        """A power of two that keeps the range, and its inverse, finite."""
        span = self.high - self.low
        return 0.5 if math.isinf(span) else 2.0**100 if 0 < span < 1e-290 else 1.0

    def edges(self) -> Array:
        """Return the bins' edges."""
        scale = self._unit_scale
        return np.linspace(self.low * scale, self.high * scale, self.count + 1) / scale

    def linear(self, values: Array) -> Array:
        """Map the range onto 0..1; NaN stays NaN."""
        low, high = self.low * self._unit_scale, self.high * self._unit_scale
        clamped = np.clip(values.astype(np.float64), self.low, self.high)
        unit: Array = (clamped * self._unit_scale - low) / (high - low)
        return unit

    def split(self, values: Array) -> tuple[Array, Array]:
        """Return the values' bins and fractions, in double precision."""
        flat, levels, floats = self.locate(kernel_input(values))
        bins, fractions = np.empty(len(flat), np.intp), np.empty(len(flat))
        kernels.locating.locate(kernel_input(flat), levels, floats, bins, fractions)
        return bins.reshape(values.shape), fractions.reshape(values.shape)

    def locate(self, values: Array, *, fractions: bool = False) -> Located:
        """Prepare values for a kernel."""
        scale = self._unit_scale
        floats = (self.low * scale, self.high * scale, self.count)
        if scale != 1:
            values = np.clip(values.astype(np.float64), self.low, self.high) * scale
        return Located(values, floats=floats)


Bins = IntegerBins | FloatBins


def make_bins(
    dtype: np.dtype[Any], low: float, high: float, nbins: int, ties: str, smooth: bool
) -> Bins:
    """Return the bins of a range for values of this type."""
    if dtype.kind == "f":
        return FloatBins(float(low), float(high), nbins, TIES[ties], smooth)
    return IntegerBins(int(low), int(high), nbins, TIES[ties], smooth)
