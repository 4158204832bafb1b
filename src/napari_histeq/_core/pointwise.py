"""The methods that give a whole group one curve: `he`, `stretch`, `align_mean` and `brighten`.

Each is a `Measure`, and then writes blocks with what it has concluded.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .boxes import Array
from .curves import curve_tables
from .lane import Lane, Signal
from .output import saturate, shift
from .percentiles import Search, passes_for
from .plan import Plan
from .source import Pixels, counted_values, working_dtype
from .sums import exact_sum
from .table import look_up, tabulate

Writer = Callable[[Pixels, Array], None]


class PointMethod(ABC):
    """A method for one lane."""

    def __init__(self, lane: Lane) -> None:
        self.lane = lane
        self.channels = lane.channels
        self.block_size = lane.block_size

    @staticmethod
    def passes(plan: Plan) -> int:
        """Return the number of passes before writing."""
        return 1

    @property
    def idle(self) -> bool:
        """Whether the lane comes back unchanged."""
        return self.lane.flat

    @abstractmethod
    def add(self, total: Any, pixels: Pixels, known: Any) -> Any:
        """Add a block to a total, or to None."""

    @abstractmethod
    def merge(self, first: Any, second: Any) -> Any:
        """Return the sum of two totals."""

    @abstractmethod
    def conclude(self, total: Any, known: Any) -> Any:
        """Return what is known after a pass."""

    @abstractmethod
    def write(self, known: Any, pixels: Pixels, out: Array) -> None:
        """Write a block's result."""

    def write_uncounted(self, pixels: Pixels, out: Array) -> None:
        """Write the pixels that are not counted."""
        self.lane.write_uncounted(pixels, out)

    def writer(self, known: Any, size: int) -> Writer:
        """Return a function that writes blocks, through a table if `size` pixels are worth one."""
        plan = self.lane.plan

        def results(values: Array) -> Array:
            out = np.empty(values.shape, plan.out_dtype)
            self.write(known, Pixels(values), out)
            return out

        worthwhile = not plan.lightness and size > 256**plan.dtype.itemsize
        table = tabulate(plan.dtype, results) if worthwhile else None
        if table is None:
            return lambda pixels, out: self.write(known, pixels, out)

        def write(pixels: Pixels, out: Array) -> None:
            look_up(table, pixels.values, out)
            self.write_uncounted(pixels, out)

        return write


class Counts(NamedTuple):
    """A histogram, and enough to tell whether all its pixels have one value."""

    counts: Array
    values: frozenset[float]  # its one clamped value, or any two if it has more


class Equalize(PointMethod):
    """Concludes the curve, or None for the linear map."""

    def add(self, total: Counts | None, pixels: Pixels, known: None) -> Counts:
        """Count a block."""
        bins = self.lane.bins
        counts, seen = total or (np.zeros(bins.count, np.int64), frozenset())
        signal = self.lane.signal(pixels)
        bins.locate(signal.values).add_to(counts, signal.counted)
        if len(seen) < 2 and np.count_nonzero(counts) > 1:
            seen = frozenset({bins.low, bins.high})
        elif len(seen) < 2 and len(values := _counted(signal)):
            ends = (values.min().item(), values.max().item())
            seen |= {min(max(end, bins.low), bins.high) for end in ends}
        return Counts(counts, seen)

    def merge(self, first: Counts, second: Counts) -> Counts:
        """Add two histograms."""
        return Counts(first.counts + second.counts, first.values | second.values)

    def conclude(self, total: Counts, known: None) -> Array | None:
        """Clip the histogram into a curve. One value gets none, lest a blank plane flash white."""
        if len(total.values) < 2:
            return None
        return curve_tables(self.lane, total.counts, total.counts.sum(), np.float64)

    def write(self, known: Array | None, pixels: Pixels, out: Array) -> None:
        """Map a block through the curve."""
        signal = self.lane.signal(pixels)
        if known is None:
            unit = self.lane.bins.linear(signal.values)
        elif self.lane.bins.fractional:
            bins, fractions = self.lane.bins.split(signal.values)
            unit = known.take(bins)
            unit += fractions * (known[1:].take(bins) - unit)
        else:
            unit = known.take(self.lane.bins.locate(signal.values).bins(self.lane.bins.count))
        self.lane.finish(signal, unit, out)


class Stretch(PointMethod):
    """Concludes the search for the two percentiles."""

    @staticmethod
    def _search_dtype(plan: Plan) -> np.dtype[Any]:
        in_data_units = not plan.lightness or plan.step.color == "hsv"
        return working_dtype(plan.dtype) if in_data_units else np.dtype(np.float32)

    @staticmethod
    def passes(plan: Plan) -> int:
        """Return the number of passes that the search needs."""
        return passes_for(Stretch._search_dtype(plan))

    def _search(self, known: Search | None) -> Search:
        plan = self.lane.plan
        return known or Search(self._search_dtype(plan), plan.step.percentiles)

    def add(self, total: Array | None, pixels: Pixels, known: Search | None) -> Array:
        """Count a block's candidates."""
        return self._search(known).count(_counted(self.lane.signal(pixels)), total)

    def merge(self, first: Array, second: Array) -> Array:
        """Add two counts."""
        return np.asarray(first + second)

    def conclude(self, total: Array, known: Search | None) -> Search:
        """Narrow the search."""
        return self._search(known).narrow(total)

    def write(self, known: Search, pixels: Pixels, out: Array) -> None:
        """Map the percentiles onto the output range; if they coincide, the input range."""
        signal = self.lane.signal(pixels)
        bins: Any = self.lane.bins
        ends = [min(max(end, bins.low), bins.high) for end in known.values().tolist()]
        if ends and ends[0] < ends[1]:
            bins = type(bins)(*ends, 2)
        self.lane.finish(signal, bins.linear(signal.values), out)


class Sum(NamedTuple):
    """The number of values and their exact sum."""

    pixels: int
    total: Fraction


class AlignMean(PointMethod):
    """Concludes the shift, in the signal's units."""

    @property
    def idle(self) -> bool:
        """A flat image can be shifted too, but it has no lightness."""
        return self.lane.flat if self.lane.plan.lightness else self.lane.range is None

    def add(self, total: Sum | None, pixels: Pixels, known: None) -> Sum:
        """Sum a block."""
        values = _counted(self.lane.signal(pixels))
        block = Sum(len(values), exact_sum(values))
        return block if total is None else self.merge(total, block)

    def merge(self, first: Sum, second: Sum) -> Sum:
        """Add two sums."""
        return Sum(first.pixels + second.pixels, first.total + second.total)

    def conclude(self, total: Sum, known: None) -> Fraction:
        """Return the target less the mean."""
        if total.pixels == 0:
            return Fraction(0)
        lane = self.lane
        low, high = Fraction(lane.data_bins.low), Fraction(lane.data_bins.high)
        middle = (low + high) / 2 if lane.plan.dtype.kind == "f" else Fraction((low + high) // 2)
        target = middle if lane.plan.step.target is None else Fraction(lane.plan.step.target)
        if lane.bins is not lane.data_bins:
            target = (target - low) / (high - low)
        return target - total.total / total.pixels

    def in_data_units(self, known: Fraction) -> float:
        """Return what is added, as the user would count it."""
        lane = self.lane
        scale = 1 if lane.bins is lane.data_bins else lane.data_bins.high - lane.data_bins.low
        return float(known) * scale * lane.plan.step.strength

    def write(self, known: Fraction, pixels: Pixels, out: Array) -> None:
        """Add the shift."""
        lane = self.lane
        if not lane.plan.lightness:
            out[...] = shift(pixels.values, known * Fraction(lane.plan.step.strength), out.dtype)
            self.write_uncounted(pixels, out)
            return
        signal = lane.signal(pixels)
        rise = float(known) / (lane.bins.high - lane.bins.low)
        lane.finish(signal, np.clip(lane.bins.linear(signal.values) + rise, 0, 1), out)

    def write_uncounted(self, pixels: Pixels, out: Array) -> None:
        """Leave them as they are."""
        if pixels.counted is not None:
            np.copyto(out, saturate(pixels.values, out.dtype), where=~pixels.counted)


class Brighten(AlignMean):
    """A shift that is given, not measured."""

    @staticmethod
    def passes(plan: Plan) -> int:
        """Return 0: there is nothing to measure."""
        return 0

    def write(self, known: Any, pixels: Pixels, out: Array) -> None:
        """Add the offset."""
        super().write(Fraction(self.lane.plan.step.offset), pixels, out)


def _counted(signal: Signal) -> Array:
    return counted_values(Pixels(signal.values, signal.counted))


POINT_METHODS: dict[str, type[PointMethod]] = {
    "he": Equalize,
    "stretch": Stretch,
    "align_mean": AlignMean,
    "brighten": Brighten,
}
