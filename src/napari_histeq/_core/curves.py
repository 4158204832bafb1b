"""Clipping histograms into curves."""

import math
from typing import Any

import numpy as np

from .boxes import Array, kernel_input
from .kernels import clipping
from .lane import Lane


def slope_limit(lane: Lane) -> float:
    """Return the clip limit as kernels take it: infinity if it cannot bind."""
    limit = lane.plan.step.clip_limit
    return math.inf if limit is None or limit >= lane.bins.count else float(limit)


def curve_tables(
    lane: Lane,
    counts: Array,
    sizes: Array,
    dtype: type[np.floating[Any]],
    *,
    at_bin_starts: bool = False,
) -> Array:
    """Turn histograms of shape (..., bins) into tables of shape (..., bins + 1).

    Entry i is the curve at the start of bin i, or where all pixels of bin i lie if they share one
    fraction. Every entry is multiplied by the counted share of the region's `sizes` pixels, which
    is therefore the last entry.
    """
    bins = lane.bins
    tables = np.empty((*counts.shape[:-1], bins.count + 1), dtype)
    clipping.curves(
        kernel_input(counts, -1, bins.count),
        kernel_input(np.asarray(sizes)),
        slope_limit(lane),
        lane.plan.step.redistribute == "once",
        0.0 if at_bin_starts or bins.fractional else bins.tie,
        tables.reshape(-1, bins.count + 1),
    )
    return tables
