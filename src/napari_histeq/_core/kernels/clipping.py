"""The kernel that clips histograms and sums them into curves.

Both redistributions cut the bins at some height and then lift all of them alike. With 'once' the
height is the clip level. With 'exact' the cut bins must end on the clip level, so height and lift
add up to it, and the height is the one at which no pixel is lost.
"""

import numpy as np

from ..planning.boxes import Array
from .arguments import Clipping
from .compiling import helper, kernel, section


@helper
def _cut_at(counts: Array, height: int) -> tuple[int, int]:
    """Return the pixels left after a cut at a whole height, and the number of bins it cuts."""
    level = counts.dtype.type(height)
    kept = cut = counts.dtype.type(0)
    for i in range(len(counts)):  # numba widens sums; narrowing them again keeps vectors full
        kept = counts.dtype.type(kept + min(counts[i], level))
        cut = counts.dtype.type(cut + (counts[i] > level))
    return kept, cut


@section
def _height_and_lift(counts: Array, pixels: int, limit: float, once: bool) -> tuple[float, float]:
    bins = len(counts)
    if limit == np.inf:
        return float(pixels), 0.0
    level = limit * pixels / bins
    whole = int(level)  # at most the pixels, so it fits the counts' type
    kept, cut = _cut_at(counts, whole)
    if once:
        return level, (pixels - kept - cut * (level - whole)) / bins
    # Newton's method on a convex, piecewise linear function: it only falls, and ends exactly.
    while cut < bins:
        height = whole + (pixels * (limit - 1) - (bins * whole - kept)) / (bins - cut)
        if height >= whole or whole == 0:
            return min(height, level), max(level - height, 0.0)
        whole = min(max(int(height), 0), whole - 1)
        kept, cut = _cut_at(counts, whole)
    return float(whole), level - whole


@section
def clipped_curve(counts: Array, size: int, rule: Clipping, tie: float, table: Array) -> None:
    """Write a table of the curve, which ends in the counted share."""
    pixels = np.int64(0)  # a plain 0 would have the helpers compiled twice
    for i in range(len(counts)):
        pixels += counts[i]
    height, lift = _height_and_lift(counts, int(pixels), rule.limit, rule.once)
    scale, below = 1 / size, 0.0
    for i in range(len(counts)):
        clipped = min(np.float64(counts[i]), height) + lift
        table[i] = (below + tie * clipped) * scale
        below += clipped
    table[len(counts)] = pixels / size


@kernel
def curves(counts: Array, sizes: Array, rule: Clipping, tie: float, tables: Array) -> None:
    """Write a table for each histogram; `sizes` repeats if it is shorter."""
    for region in range(len(counts)):
        clipped_curve(counts[region], max(sizes[region % len(sizes)], 1), rule, tie, tables[region])
