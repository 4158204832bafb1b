"""Kernels that count values.

A counter cannot be raised again before its last store is done, and neighbouring pixels tend to be
equal. So neighbours count in turn into several histograms, which are added up afterwards.
"""

import numpy as np

from ..planning.boxes import Array
from .arguments import AHEAD, RUN, Cuts, Floats, Levels
from .compiling import helper, kernel
from .locating import locate_line
from .vectors import prefetch

_LINE = 1024  # values located at once
_WAYS = 2
_MOST_COUNTERS = 1 << 13  # of all ways together, to stay in the first-level cache


def pairs_pay(pixels: int, bins: int) -> bool:
    """Tell whether a tile is large enough to make up for `count_in_pairs`' 65,536 counters."""
    return bins <= 256 and pixels >= 1 << 17


@helper
def _count(bins: Array, starts: Array, counted: Array | None, counters: Array) -> None:
    """Raise the counters at starts + bins."""
    for i in range(len(bins)):
        bins[i] += starts[i]
    if counted is not None:
        for i in range(len(bins)):
            counters[bins[i]] += counted[i]
        return
    for i in range(len(bins) // 4):
        a, b, c, d = bins[4 * i], bins[4 * i + 1], bins[4 * i + 2], bins[4 * i + 3]
        counters[a] += 1
        counters[b] += 1
        counters[c] += 1
        counters[d] += 1
    for i in range(len(bins) // 4 * 4, len(bins)):
        counters[bins[i]] += 1


@helper
def _empty_into(ways: Array, counts: Array) -> None:
    for start in range(0, len(ways), len(counts)):
        way = ways[start:]
        for i in range(len(counts)):
            counts[i] += way[i]
            way[i] = 0


@kernel
def count_run(
    values: Array,
    levels: Levels | None,
    floats: Floats | None,
    counted: Array | None,
    counts: Array,
) -> None:
    """Add a row of values to a histogram of any size."""
    bins, starts = np.empty(_LINE, np.uint32), np.zeros(_LINE, np.uint32)
    for start in range(0, len(values), _LINE):
        line = values[start : start + _LINE]
        locate_line(line, levels, floats, bins, None)
        if counted is None:
            _count(bins[: len(line)], starts, None, counts)
        else:
            _count(bins[: len(line)], starts, counted[start:], counts)


@kernel
def count_levels(values: Array, counts: Array) -> None:
    """Do `count_run` where each value is its own bin, and all are counted."""
    low_bytes = np.zeros(len(counts), np.uint8)  # to stay in the cache; they carry into the counts
    whole = len(values) // RUN * RUN
    for start in range(0, whole, RUN):
        prefetch(values, start + AHEAD)
        for i in range(RUN):
            value = values[np.uint64(start + i)]
            low_bytes[value] += 1
            if low_bytes[value] == 0:
                counts[value] += 256
    for i in range(len(counts)):
        counts[i] += low_bytes[i]
    for i in range(whole, len(values)):
        counts[values[i]] += 1


@kernel
def count_in_pairs(
    values: Array, levels: Levels | None, floats: Floats | None, cuts: Cuts, counts: Array
) -> None:
    """Do `count_tiles` for large tiles and up to 256 bins, two pixels with each increment."""
    bins = np.empty(_LINE, np.uint8)
    room = bins, bins.view(np.uint16), np.zeros(1 << 16, np.uint32)
    for group, layer, row, column in np.ndindex(counts.shape[:4]):
        planes = values[group, cuts.z[layer] : cuts.z[layer + 1]]
        ends = cuts.y[row : row + 2], cuts.x[column : column + 2]
        _count_pairs(planes, levels, floats, ends, room, counts[group, layer, row, column])


@helper
def _count_pairs(
    planes: Array,
    levels: Levels | None,
    floats: Floats | None,
    ends: tuple[Array, Array],
    room: tuple[Array, Array, Array],
    counts: Array,
) -> None:
    rows, columns = ends
    bins, bin_pairs, pairs = room
    ahead = 2 * (planes.shape[2] if planes.shape[1] > 1 else _LINE)
    for z in range(len(planes)):
        for y in range(rows[0], rows[1]):
            for x in range(columns[0], columns[1], _LINE):
                line = planes[z, y, x : min(x + _LINE, columns[1])]
                locate_line(line, levels, floats, bins, None)
                whole_runs = len(line) // 32
                for run in range(whole_runs):
                    prefetch(line, ahead + 32 * run)
                    for i in range(16):
                        pairs[bin_pairs[np.uint64(16 * run + i)]] += 1
                for i in range(32 * whole_runs, len(line)):
                    counts[bins[i]] += 1
    for first in range(len(counts)):
        row, total = pairs[256 * first :], np.uint32(0)
        for second in range(len(counts)):
            counts[second] += row[second]
            total = np.uint32(total + row[second])
            row[second] = 0
        counts[first] += total


@helper
def _count_rows_of_tiles(
    values: Array,
    levels: Levels | None,
    floats: Floats | None,
    counted: Array | None,
    cuts: Cuts,
    room: tuple[Array, Array, Array],
    counts: Array,
) -> None:
    bins, starts, ways = room
    groups, layers, rows, _ = counts.shape
    for group in range(groups):
        for layer in range(layers):
            for row in range(rows):
                counters = ways if len(ways) else counts[group, layer, row]
                for z in range(cuts.z[layer], cuts.z[layer + 1]):
                    for y in range(cuts.y[row], cuts.y[row + 1]):
                        locate_line(values[group, z, y], levels, floats, bins, None)
                        if counted is None:
                            _count(bins, starts, None, counters)
                        else:
                            _count(bins, starts, counted[group, z, y], counters)
                _empty_into(ways, counts[group, layer, row])


@kernel
def count_tiles(
    values: Array,
    levels: Levels | None,
    floats: Floats | None,
    counted: Array | None,
    cuts: Cuts,
    counts: Array,
) -> None:
    """Add values of shape (groups, z, y, x) to counts of shape (groups, z, y, x, bins)."""
    groups, layers, rows, columns, size = counts.shape
    width, counters = values.shape[3], columns * size
    in_turn = _WAYS * counters <= min(_MOST_COUNTERS, values[0].size // (4 * layers * rows))
    bins, starts = np.empty(width, np.uint32), np.empty(width, np.uint32)
    for column in range(columns):
        for x in range(cuts.x[column], cuts.x[column + 1]):
            starts[x] = column * size + (x % _WAYS * counters if in_turn else 0)
    ways = np.zeros(_WAYS * counters if in_turn else 0, counts.dtype)
    flat = counts.reshape(groups, layers, rows, counters)
    _count_rows_of_tiles(values, levels, floats, counted, cuts, (bins, starts, ways), flat)


@helper
def _any_outside(run: Array, length: int, low: float, high: float) -> bool:
    outside = False
    for i in range(length):
        outside |= (run[i] < low) | (run[i] > high)
    return outside


@kernel
def collect_outside(values: Array, low: float, high: float, found: Array) -> int:
    """Copy the values outside low..high, and return their number. `found` needs one spare."""
    count = 0
    for start in range(0, len(values), 64):
        run = values[start : start + 64]
        if len(run) < 64 or _any_outside(run, 64, low, high):  # vectorised, and mostly false
            for i in range(len(run)):
                found[np.uint64(count)] = run[i]
                count += (run[i] < low) | (run[i] > high)
    return count


@kernel
def all_finite(values: Array) -> bool:
    """Tell whether no value is NaN or infinite."""
    finite = True
    for i in range(len(values)):
        finite &= np.isfinite(values[i])
    return finite
