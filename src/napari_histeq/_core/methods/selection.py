"""What adaptive methods share when a mask chooses only what is measured."""

import numpy as np

from ..planning.boxes import Array
from ..planning.plan import Plan
from .base import Method
from .curves import curve_tables, straight_table
from .global_curve import Counts, CurveMeasure


class _SelectionCounts(CurveMeasure):
    def finalize(self, total: Counts, known: None) -> Array | None:
        return total.counts if len(total.values) > 1 else None


class Adaptive(Method):
    """Gives the curve of the group's whole selection the weight of a region's uncounted pixels."""

    @classmethod
    def passes(cls, plan: Plan) -> int:
        """Return 1 if that curve is needed."""
        return int(plan.step.apply_to == "all")

    def measure(self) -> CurveMeasure:
        """Return the measurement of the selection's histogram."""
        return _SelectionCounts(self.channel_set)

    def selection_table(self, counts: Array | None, *, at_bin_starts: bool = False) -> Array:
        """Return that curve; a straight line if the selection holds less than two values."""
        channel_set = self.channel_set
        if counts is None and channel_set.background:
            return straight_table(channel_set)
        counts = np.ones(channel_set.bins.count, np.int64) if counts is None else counts
        return curve_tables(
            channel_set, counts, counts.sum(), np.float64, at_bin_starts=at_bin_starts
        )
