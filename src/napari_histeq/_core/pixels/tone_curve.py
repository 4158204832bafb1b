"""Bins that are spread evenly along a tone curve, so that the curve costs no pass of its own."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..._settings import Knots
from .. import kernels
from ..kernels.arguments import Access
from ..planning.boxes import Array, kernel_input
from ..planning.dtypes import finite_range, nominal_range
from .bins import Bins, FloatBins, Located, make_bins
from .lookup import codes, tabulate


@dataclass(frozen=True)
class CurvedBins:
    """Takes the place of the `straight` bins, whose range is the knots' unit."""

    straight: Bins
    knots: Knots
    dtype: np.dtype[Any]
    count: int
    low = -math.inf  # the curve tells values apart beyond the range, too
    high = math.inf

    @property
    def tie(self) -> float:
        """The fraction that the pixels of a bin share, unless they are `fractional`."""
        return self.straight.tie

    @property
    def fractional(self) -> bool:
        """Whether pixels of one bin differ in their fraction."""
        return self.straight.smooth

    def linear_access(self, values: Array) -> Access:
        """Return how a kernel reads the range as 0..1, without the curve."""
        return self.straight.linear_access(values)

    def edges(self) -> Array:
        """Return the bins' edges, in the units of the values."""
        across, up = np.transpose(self.knots)
        unit = np.interp(np.linspace(0, 1, self.count + 1), up, across)
        return np.asarray((1 - unit) * float(self.straight.low) + unit * float(self.straight.high))

    @cached_property
    def _reach(self) -> tuple[Bins, Array]:
        """A range that takes in all knots, and their rows of (start, 1 / width, rise) within it."""
        low, high = Fraction(self.straight.low), Fraction(self.straight.high)
        places = [low + Fraction(across) * (high - low) for across, _ in self.knots]
        least, greatest = finite_range(self.dtype)
        first, last = max(places[0], least), min(places[-1], greatest)
        first, last = (first, last) if first < last else nominal_range(self.dtype)
        if self.dtype.kind != "f":
            first, last = math.floor(first), math.ceil(last)
        reach = make_bins(self.dtype, cast(float, first), cast(float, last), 2, "max", True)
        start, stop = Fraction(reach.low), Fraction(reach.high)
        across = np.array([float((place - start) / (stop - start)) for place in places])
        inverse = 1 / np.maximum(np.diff(across), 1e-300)
        rises = np.diff([up for _, up in self.knots])
        return reach, kernel_input(np.column_stack([across[:-1], inverse, rises]), -1, 3)

    def _through_curve(self, values: Array) -> Array:
        (reach, pieces), out = self._reach, np.empty(values.shape)
        start = float(self.knots[0][1])
        kernels.pointwise.polyline(reach.linear_access(values), start, pieces, out.reshape(-1))
        return out

    @cached_property
    def _table(self) -> Array | None:
        """Each code's bin and fraction in one number, if the type has few enough codes."""
        if (heights := tabulate(self.dtype, self._through_curve)) is None:
            return None
        positions, bits = heights.clip(0, 1) * self.count, 30 - self.count.bit_length()
        bins = np.minimum(positions.astype(np.uint32), self.count - 1)
        both = bins << bits + 1 | np.rint((positions - bins) * 2**bits).astype(np.uint32)
        return kernel_input(np.concatenate([[bits], both, [0]]).astype(np.uint32))

    def locate(self, values: Array, *, fractions: bool = False) -> Located:
        """Prepare values for a kernel."""
        if self._table is None:
            return FloatBins(0, 1, self.count).locate(self._through_curve(values))
        return Located(codes(values).reshape(values.shape), self._table, tabulated=True)

    def split(self, values: Array) -> tuple[Array, Array]:
        """Return the values' bins and fractions, in double precision."""
        return self.locate(values).split()
