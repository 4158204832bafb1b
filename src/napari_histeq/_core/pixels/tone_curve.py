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
from .bins import Bins, FloatBins, Located, linear, make_bins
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
        """A range that takes in all knots, and their places in it from 0 to 1."""
        low, high = Fraction(self.straight.low), Fraction(self.straight.high)
        places = [low + Fraction(across) * (high - low) for across, _ in self.knots]
        least, greatest = finite_range(self.dtype)
        first, last = max(places[0], least), min(places[-1], greatest)
        first, last = (first, last) if first < last else nominal_range(self.dtype)
        if self.dtype.kind != "f":
            first, last = math.floor(first), math.ceil(last)
        reach = make_bins(self.dtype, cast(float, first), cast(float, last), 2, "max", True)
        start, stop = Fraction(reach.low), Fraction(reach.high)
        return reach, np.array([float((place - start) / (stop - start)) for place in places])

    @cached_property
    def _is_read_directly(self) -> bool:
        """Whether kernels can map values onto that range themselves, without a pass before."""
        reach = self._reach[0]
        return isinstance(reach, FloatBins) and reach.unit_scale == 1

    @cached_property
    def _constants(self) -> Array:
        (reach, knots), heights = self._reach, np.array([up for _, up in self.knots])
        low, high = (reach.low, reach.high) if self._is_read_directly else (0, 1)
        return kernel_input(kernels.tone_curves.constants(low, high, self.count, knots, heights))

    def _computed(self, values: Array) -> Located:
        values = values if self._is_read_directly else linear(self._reach[0], values)
        return Located(values, self._constants, curved=True)

    @cached_property
    def _table(self) -> Array | None:
        """Each code's bin and fraction in one number, if the type has few enough codes."""
        positions = tabulate(self.dtype, lambda values: np.add(*self._computed(values).split()))
        if positions is None:
            return None
        bits = 30 - self.count.bit_length()
        bins = np.minimum(positions.astype(np.uint32), self.count - 1)
        both = bins << bits + 1 | np.rint((positions - bins) * 2**bits).astype(np.uint32)
        return kernel_input(np.concatenate([[bits], both, [0]]).astype(np.uint32))

    def locate(self, values: Array, *, fractions: bool = False) -> Located:
        """Prepare values for a kernel."""
        if self._table is None:
            return self._computed(values)
        return Located(codes(values).reshape(values.shape), self._table, tabulated=True)

    def split(self, values: Array) -> tuple[Array, Array]:
        """Return the values' bins and fractions, in double precision."""
        return self.locate(values).split()
