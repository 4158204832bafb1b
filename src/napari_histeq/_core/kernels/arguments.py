"""Kernels' arguments that belong together.

What may be None stays an argument by itself: only then does numba leave its branch out.
"""

from typing import NamedTuple

import numpy as np

from ..planning.boxes import Array

LANES = 16  # floats in a vector
# A loop that looks up or counts leaves the processor no room to fetch ahead by itself. So it asks
# for its values, once for each run. That halves its time on an image that is not in the cache.
RUN, AHEAD = 32, 2048

Levels = tuple[int, int, int, float]  # low, high - low (below 65,536), bin width, tie
Floats = tuple[float, float, int]  # low, high, number of bins


class Cuts(NamedTuple):
    """Where each tile or cell starts within a block, and where the last one ends."""

    z: Array
    y: Array
    x: Array


class Weights(NamedTuple):
    """The weight of each pixel's second tile."""

    z: Array
    y: Array
    x: Array


class Scaling(NamedTuple):
    """The output is offset + scale times a value in 0..1."""

    scale: float
    offset: float


class Shift(NamedTuple):
    """What it takes to count positions from the background's level."""

    bins: int
    tie: np.float32  # the fraction of all pixels, where they share one
    fractions: Array  # room for a line's; the same as the kernel's own, if it has one


class Clipping(NamedTuple):
    """How counts become a curve."""

    limit: float  # the greatest slope; infinity for none
    once: bool
    background: int  # 1 for dark, -1 for light, 0 for none
