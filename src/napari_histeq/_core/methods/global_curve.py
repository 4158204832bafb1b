"""Equalization with one curve for a whole group."""

from typing import NamedTuple

import numpy as np

from ..measuring.passes import SignalMeasure
from ..pixels.bins import linear
from ..pixels.source import Pixels
from ..planning.boxes import Array
from ..planning.plan import Plan
from .curves import curve_tables, read_table
from .pointwise import Pointwise


class Counts(NamedTuple):
    """A histogram, and enough to tell whether all its pixels have one value."""

    counts: Array
    values: frozenset[float]  # its one clamped value, or any two if it has more


class CurveMeasure(SignalMeasure):
    """Finds a group's curve, or None for the linear map."""

    def add(self, total: Counts | None, pixels: Pixels, known: None) -> Counts:
        """Count a block."""
        bins = self.channel_set.bins
        counts, seen = total or (np.zeros(bins.count, np.int64), frozenset())
        signal = self.channel_set.signal(pixels)
        bins.locate(signal.values).add_to(counts, signal.counted)
        if len(seen) < 2 and np.count_nonzero(counts) > 1:
            seen = frozenset({bins.low, bins.high})
        elif len(seen) < 2 and len(values := signal.counted_values()):
            ends = (values.min().item(), values.max().item())
            seen |= {min(max(end, bins.low), bins.high) for end in ends}
        return Counts(counts, seen)

    def merge(self, first: Counts, second: Counts) -> Counts:
        """Add two histograms."""
        return Counts(first.counts + second.counts, first.values | second.values)

    def finalize(self, total: Counts, known: None) -> Array | None:
        """Clip the histogram into a curve. One value gets none, lest a blank plane flash white."""
        if len(total.values) < 2:
            return None
        return curve_tables(self.channel_set, total.counts, total.counts.sum(), np.float64)


class GlobalCurve(Pointwise):
    """Its statistics are the curve."""

    @classmethod
    def passes(cls, plan: Plan) -> int:
        """Return 1, for the histogram."""
        return 1

    def measure(self) -> CurveMeasure:
        """Return the measurement of the curve."""
        return CurveMeasure(self.channel_set)

    def map(self, statistics: Array | None, pixels: Pixels, out: Array) -> None:
        """Map a block through the curve."""
        signal, bins = self.channel_set.signal(pixels), self.channel_set.bins
        if statistics is None:
            unit = linear(bins, signal.values)
        elif bins.fractional:
            unit = read_table(self.channel_set, statistics, *bins.split(signal.values))
        else:
            indices = bins.locate(signal.values).bins()
            if self.channel_set.background:
                unit = read_table(self.channel_set, statistics, indices, bins.tie)
            else:
                unit = statistics.take(indices)
        self.channel_set.finish(signal, unit, out)
