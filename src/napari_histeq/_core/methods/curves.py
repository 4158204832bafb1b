"""Clipping histograms into curves."""

import math
from typing import Any

import numpy as np

from .. import kernels
from ..pixels.channel_set import ChannelSet
from ..planning.boxes import Array, kernel_input
from ..planning.plan import Plan


def most_bins(plan: Plan) -> int:
    """Return how many bins there can be, before the range is known."""
    nbins = plan.step.nbins or 0
    any_width = plan.lightness or isinstance(plan.step.in_range, tuple)  # even beyond the type's
    return nbins if any_width else min(nbins, 1 << 8 * plan.dtype.itemsize)


def slope_limit(channel_set: ChannelSet) -> float:
    """Return the clip limit as kernels take it: infinity if it cannot bind."""
    limit = channel_set.plan.step.clip_limit
    return math.inf if limit is None or limit >= channel_set.bins.count else float(limit)


def curve_tables(
    channel_set: ChannelSet,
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
    bins = channel_set.bins
    tables = np.empty((*counts.shape[:-1], bins.count + 1), dtype)
    kernels.clipping.curves(
        kernel_input(counts, -1, bins.count),
        kernel_input(np.asarray(sizes)),
        slope_limit(channel_set),
        channel_set.plan.step.redistribute == "once",
        0.0 if at_bin_starts or bins.fractional else bins.tie,
        tables.reshape(-1, bins.count + 1),
    )
    return tables
