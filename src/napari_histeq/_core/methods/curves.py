"""Clipping histograms into curves."""

import math
from typing import Any

import numpy as np

from .. import kernels
from ..kernels.arguments import Clipping
from ..pixels.channel_set import ChannelSet
from ..planning.boxes import Array, kernel_input
from ..planning.plan import Plan


def most_bins(plan: Plan) -> int:
    """Return how many bins there can be, before the range is known."""
    nbins = plan.step.nbins or 0
    any_width = plan.lightness or plan.step.tone_curve or isinstance(plan.step.in_range, tuple)
    return nbins if any_width else min(nbins, 1 << 8 * plan.dtype.itemsize)


def clipping(channel_set: ChannelSet) -> Clipping:
    """Return the rule as kernels take it; a limit that cannot bind is infinite."""
    limit = channel_set.clip_limit
    return Clipping(
        math.inf if limit is None or limit >= channel_set.bins.count else float(limit),
        channel_set.plan.step.redistribute == "once",
        {"dark": 1, "light": -1, None: 0}[channel_set.background],
        channel_set.background_share,
    )


def table_length(channel_set: ChannelSet) -> int:
    """Return the number of entries in a curve's table."""
    count, mixed = channel_set.bins.count, channel_set.background_share < 1
    return count * (1 + mixed) + 3 if channel_set.background else count + 1


def straight_table(channel_set: ChannelSet) -> Array:
    """Return the table of a straight line, where there is a background."""
    count, steps = channel_set.bins.count, table_length(channel_set) - 3
    before = steps - count if channel_set.background == "dark" else 0
    line = np.pad(np.linspace(0, 1, count + 1), (before, steps - count - before), "edge")
    return np.append(line, [-before, 1])


def curve_tables(
    channel_set: ChannelSet,
    counts: Array,
    sizes: Array,
    dtype: type[np.floating[Any]],
    *,
    at_bin_starts: bool = False,
) -> Array:
    """Turn histograms of shape (..., bins) into tables.

    Entry i is the curve at the start of bin i, or where all pixels of bin i lie if they share one
    fraction. With a background, the curve starts at its level, and that shift follows. Every entry
    is multiplied by the counted share of the region's `sizes` pixels, which is the last entry.
    """
    bins, rule = channel_set.bins, clipping(channel_set)
    # Kernels take two kinds: int32 to float32 for tiles, and int64 to float64.
    made = np.float32 if counts.dtype == np.int32 and dtype is np.float32 else np.float64
    counts = counts if made is np.float32 else counts.astype(np.int64, copy=False)
    tables = np.empty((*counts.shape[:-1], table_length(channel_set)), made)
    given = kernel_input(counts, -1, bins.count), kernel_input(np.asarray(sizes))
    rows = tables.reshape(-1, tables.shape[-1])
    if rule.background:
        kernels.background.curves(*given, rule, kernels.background.room_for(bins.count), rows)
    else:
        tie = 0.0 if at_bin_starts or bins.fractional else bins.tie
        kernels.clipping.curves(*given, rule, tie, rows)
    return tables.astype(dtype, copy=False)


def read_table(channel_set: ChannelSet, table: Array, indices: Array, fractions: Any) -> Array:
    """Return the curve of a wholly counted region at some bins and fractions of them."""
    if channel_set.background:
        count = len(table) - 3
        positions = np.clip(indices - table[-2] + fractions, 0, count)
        indices = np.minimum(positions.astype(np.intp), count - 1)
        fractions = positions - indices
    unit: Array = table.take(indices)
    unit += fractions * (table[1:].take(indices) - unit)
    return unit
