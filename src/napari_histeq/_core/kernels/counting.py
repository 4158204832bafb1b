"""Kernels that count values."""

import numpy as np

from ..boxes import Array
from . import helper, kernel

# A counter cannot be raised again before its last store is done, and neighbouring pixels tend to
# be equal. So large regions count in turn into four histograms, and add those up afterwards.
_WAYS = 4
_MOST_BINS = 1024  # for four histograms to stay in the first-level cache


@helper
def _count(bins: Array, counts: Array) -> None:
    for i in range(len(bins)):
        counts[bins[i]] += 1


@helper
def _count_where(bins: Array, counted: Array, counts: Array) -> None:
    for i in range(len(bins)):
        counts[bins[i]] += counted[i]


@helper
def _count_in_turn(bins: Array, ways: Array) -> None:
    first, second, third, fourth = ways[0], ways[1], ways[2], ways[3]
    rounds = len(bins) // _WAYS
    for i in range(rounds):
        first[bins[_WAYS * i]] += 1
        second[bins[_WAYS * i + 1]] += 1
        third[bins[_WAYS * i + 2]] += 1
        fourth[bins[_WAYS * i + 3]] += 1
    _count(bins[_WAYS * rounds :], first)


@helper
def _empty_into(ways: Array, counts: Array) -> None:
    for way in range(_WAYS):
        for i in range(len(counts)):
            counts[i] += ways[way, i]
            ways[way, i] = 0


@helper
def _make_ways(bins: int) -> Array:
    return np.zeros((_WAYS, min(bins, _MOST_BINS) + 16), np.uint32)  # padded against aliasing


@kernel
def count_run(bins: Array, counted: Array | None, counts: Array) -> None:
    """Add a row of bin indices to a histogram."""
    if counted is not None:
        _count_where(bins, counted, counts)
    elif len(counts) > _MOST_BINS:
        _count(bins, counts)
    else:
        ways = _make_ways(len(counts))
        _count_in_turn(bins, ways)
        _empty_into(ways, counts)


@kernel
def count_tiles(
    bins: Array, counted: Array | None, z_cuts: Array, y_cuts: Array, x_cuts: Array, counts: Array
) -> None:
    """Add bin indices of shape (groups, z, y, x) to counts of shape (groups, z, y, x, bins)."""
    groups, layers, rows, columns, size = counts.shape
    ways = _make_ways(size)
    for group, layer, row, column in np.ndindex(groups, layers, rows, columns):
        tile = counts[group, layer, row, column]
        left, right = x_cuts[column], x_cuts[column + 1]
        lines = (z_cuts[layer + 1] - z_cuts[layer]) * (y_cuts[row + 1] - y_cuts[row])
        in_turn = counted is None and size <= _MOST_BINS and lines * (right - left) >= 8 * size
        for z in range(z_cuts[layer], z_cuts[layer + 1]):
            for y in range(y_cuts[row], y_cuts[row + 1]):
                line = bins[group, z, y, left:right]
                if counted is not None:
                    _count_where(line, counted[group, z, y, left:right], tile)
                elif in_turn:
                    _count_in_turn(line, ways)
                else:
                    _count(line, tile)
        if in_turn:
            _empty_into(ways, tile)


@kernel
def collect_outside(values: Array, low: float, high: float, found: Array) -> int:
    """Copy the values outside low..high, and return their number. `found` needs one spare."""
    count = 0
    for start in range(0, len(values), 256):
        run = values[start : start + 256]
        any_outside = False
        for i in range(len(run)):  # this loop vectorises, and most runs end with it
            any_outside |= (run[i] < low) | (run[i] > high)
        if any_outside:
            for i in range(len(run)):
                found[count] = run[i]
                count += (run[i] < low) | (run[i] > high)
    return count
