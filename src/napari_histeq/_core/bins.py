"""Where values fall in the input range: the linear map, and each one's bin and fraction of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .boxes import Array, kernel_input
from .kernels import pointwise
from .plan import nominal_range

TIES = {"max": 1.0, "average": 0.5, "min": 0.0}

Fraction = type[np.float32] | type[np.float64] | None  # the precision wanted, if any


def _index_dtype(count: int) -> type[np.unsignedinteger[Any]]:
    return np.uint8 if count <= 1 << 8 else np.uint16 if count <= 1 << 16 else np.uint32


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

    def locate(self, values: Array, fraction: Fraction = None) -> tuple[Array, Array | None]:
        """Return the values' bins, and their fractions if those are wanted and differ."""
        fraction = fraction if self.fractional else None
        if self.width == 1 and self.low == 0 and values.dtype == _index_dtype(self.count):  # noqa: SIM102
            if self.high == (1 << 8 * values.itemsize) - 1:
                return values, None
        span = self.high - self.low
        last_width = span + 1 - (self.count - 1) * self.width
        if span >= 1 << 16 or fraction is np.float64:
            wide, rest = np.divmod(self.levels(values).astype(np.uint64), np.uint64(self.width))
            bins = wide.astype(_index_dtype(self.count))
            if fraction is None:
                return bins, None
            widths = np.where(wide == self.count - 1, float(last_width), float(self.width))
            return bins, ((rest + self.tie) / widths).astype(fraction)
        low = self.low
        if values.dtype not in (np.uint8, np.uint16) or abs(low) >= 1 << 16:
            values, low = self.levels(values), 0
        bins = np.empty(values.shape, _index_dtype(self.count))
        fractions = None if fraction is None else np.empty(values.size, fraction)
        pointwise.locate_levels(
            kernel_input(values), low, span, self.width, self.tie, bins.reshape(-1), fractions
        )
        return bins, None if fractions is None else fractions.reshape(values.shape)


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
    def _shrink(self) -> float:
        return 0.5 if math.isinf(self.high - self.low) else 1.0

    def edges(self) -> Array:
        """Return the bins' edges."""
        shrink = self._shrink
        return np.linspace(self.low * shrink, self.high * shrink, self.count + 1) / shrink

    def linear(self, values: Array) -> Array:
        """Map the range onto 0..1; NaN stays NaN."""
        low, high = self.low * self._shrink, self.high * self._shrink
        clamped = np.clip(values.astype(np.float64), self.low, self.high)
        unit: Array = (clamped * self._shrink - low) / (high - low)
        return unit

    def locate(self, values: Array, fraction: Fraction = None) -> tuple[Array, Array | None]:
        """Return the values' bins, and their fractions if those are wanted and differ."""
        shrink = self._shrink
        bins = np.empty(values.shape, _index_dtype(self.count))
        fractions = np.empty(values.size, fraction) if fraction and self.fractional else None
        pointwise.locate_floats(
            kernel_input(values if shrink == 1 else values * shrink),
            self.low * shrink,
            self.high * shrink,
            self.count,
            bins.reshape(-1),
            fractions,
        )
        return bins, None if fractions is None else fractions.reshape(values.shape)


Bins = IntegerBins | FloatBins


def make_bins(
    dtype: np.dtype[Any], low: float, high: float, nbins: int, ties: str, smooth: bool
) -> Bins:
    """Return the bins of a range for values of this type."""
    if dtype.kind == "f":
        return FloatBins(float(low), float(high), nbins, TIES[ties], smooth)
    return IntegerBins(int(low), int(high), nbins, TIES[ties], smooth)
