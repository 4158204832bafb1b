"""Histograms to look at: of each channel, and of the region that equalizes one pixel."""

import math
from dataclasses import dataclass

import numpy as np

from .._settings.checks import Range
from . import windows
from .bins import IntegerBins
from .boxes import Array, Box, size_of
from .curves import curve_tables, slope_limit
from .grid import TileAxis
from .lane import Lane
from .measure import add_up
from .plan import Plan
from .pointwise import Equalize
from .progress import Progress
from .records import Explanation, Histogram
from .source import Pixels, Source


@dataclass(frozen=True)
class ChannelCounts:
    """A `Measure` that concludes the histogram of each channel, in the lane's bins."""

    lane: Lane
    channels: slice
    block_size: int

    @classmethod
    def of(cls, lane: Lane) -> "ChannelCounts":
        """Return the measurement; where nothing is counted, its bins cover 0..1."""
        lane = Lane(lane.plan, lane.channels, lane.range or (0, 1))
        return cls(lane, lane.channels, lane.block_size)

    def empty(self) -> Array:
        """Return the counts of no pixels."""
        return np.zeros((self.lane.depth, self.lane.bins.count), np.int64)

    def add(self, total: Array | None, pixels: Pixels, known: None) -> Array:
        """Count a block."""
        total = self.empty() if total is None else total
        for channel, counts in enumerate(total):
            counted = None if pixels.counted is None else pixels.counted[channel]
            self.lane.bins.locate(pixels.values[channel]).add_to(counts, counted)
        return total

    def merge(self, first: Array, second: Array) -> Array:
        """Add two counts."""
        return np.asarray(first + second)

    def conclude(self, total: Array, known: None) -> Histogram:
        """Return the record."""
        counts = total[0] if self.lane.plan.channel_axis is None else total
        return Histogram(counts, self.lane.bins.edges())


def region_of(plan: Plan, pixel: Box) -> Box:
    """Return the tile, window or group that a pixel belongs to."""
    if plan.method == "sliding":
        return windows.needed(plan, pixel)
    if plan.method == "tiled":
        tile = plan.grid.convert(TileAxis.tiles_of, pixel)
        return plan.grid.convert(TileAxis.pixels_of_tiles, tile)
    return plan.whole_groups(pixel)


def explain(lane: Lane, source: Source, pixel: Box) -> Explanation | None:
    """Return how a pixel's region is equalized, or None if nothing in it is."""
    plan, region = lane.plan, region_of(lane.plan, pixel)
    if lane.flat or not size_of(region):
        return None
    counts = _region_counts(lane, source, pixel)
    pixels = int(counts.sum())
    if not pixels:
        return None
    curve = curve_tables(lane, counts, np.asarray(pixels), np.float64, at_bin_starts=True)
    clipped = np.diff(curve) * pixels
    bins, edges = lane.bins, lane.bins.edges().astype(np.float64)
    linear = (edges - bins.low) / (bins.high - bins.low + isinstance(bins, IntegerBins))
    curve = plan.step.strength * curve + (1 - plan.step.strength) * linear
    if bins is not lane.data_bins:
        edges = _spread(edges, (lane.data_bins.low, lane.data_bins.high))
    limit = slope_limit(lane)
    return Explanation(
        region=plan.restore_box(region),
        edges=edges,
        counts=counts,
        clip_level=None if math.isinf(limit) else limit * pixels / bins.count,
        clipped=clipped,
        curve=curve,
    )


def _spread(unit: Array, ends: Range) -> Array:
    return np.asarray((1 - unit) * float(ends[0]) + unit * float(ends[1]))


def _region_counts(lane: Lane, source: Source, pixel: Box) -> Array:
    plan, region = lane.plan, region_of(lane.plan, pixel)
    method = Equalize(lane)
    if plan.method != "sliding":
        return np.asarray(add_up(method, source, region, None, Progress()).counts)
    values, counted = source.read(region, lane.channels)
    window = Pixels(
        windows.mirrored(plan, pixel, values),
        None if counted is None else windows.mirrored(plan, pixel, counted),
    )
    return method.add(None, window, None).counts
