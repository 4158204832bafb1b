"""The kernel that maps pixels through the blended curves of the tiles around them.

Curves are blended along z once for a plane, and laid out in pairs, so that one load fetches a
cell's left and right curve. Wide cells then blend their curves along y once for a line; narrow
cells blend what they have looked up. That is the same arithmetic, so the choice changes no bit.
"""

from typing import Any, NamedTuple

import numpy as np

from ..planning.boxes import Array
from .arguments import LANES, Cuts, Floats, Levels, Scaling, Shift, Weights
from .compiling import helper, kernel
from .locating import locate_line
from .vectors import gather_pair, gather_two_pairs, load, prefetch, splat, store

_ONE = np.float32(1)
_BINS_PER_PIXEL = 4  # measured: with more, blending a whole curve costs more than it saves


class _Row(NamedTuple):
    """A line of pixels between two rows of tiles."""

    top: Array  # the curves above, in pairs
    bottom: Array
    mixed: Array  # room for one cell's blend of them
    weight: np.float32  # of the curves below
    cuts: Array  # of the cells along x
    weights: Array
    all_counted: bool


@helper
def _mix(first: Any, second: Any, rest: Any, weight: Any) -> Any:
    return rest * first + weight * second


@helper
def _stride(entries: int) -> int:
    """Return the floats in a cell's pairs: whole vectors, ending in its tiles' counted shares."""
    return -(-2 * entries // LANES) * LANES


@helper
def _pair_up(front: Array, back: Array, weight: np.float32, pairs: Array) -> bool:
    """Lay out a row of tiles as (cells, entries, 2); return whether all its pixels are counted."""
    tiles, entries = front.shape
    rest, all_counted = _ONE - weight, True
    for left in range(max(tiles - 1, 1)):
        right = min(left + 1, tiles - 1)
        cell = pairs[_stride(entries) * left :]
        for i in range(entries):
            cell[2 * i] = _mix(front[left, i], back[left, i], rest, weight)
            cell[2 * i + 1] = _mix(front[right, i], back[right, i], rest, weight)
        shares = cell[2 * entries - 2], cell[2 * entries - 1]
        cell[_stride(entries) - 2], cell[_stride(entries) - 1] = shares
        all_counted &= shares[0] == 1 and shares[1] == 1
    return all_counted


@helper
def _blend_line(
    bins: Array, fractions: Array | None, row: _Row, scaling: Scaling, ahead: Array, out: Array
) -> None:
    """Each cell's last vector runs over into the next cell or line, which then writes over it."""
    top, bottom, mixed, y_weight, x_cuts, x_weights, all_counted = row
    scale, offset = scaling
    stride = len(mixed)
    stride = len(mixed)
    one, rest, down = splat(1), splat(_ONE - y_weight), splat(y_weight)
    for cell in range(len(x_cuts) - 1):
        upper, lower = top[cell * stride :], bottom[cell * stride :]
        wide = stride <= 2 * _BINS_PER_PIXEL * (x_cuts[cell + 1] - x_cuts[cell])
        if wide:
            for i in range(0, stride, LANES):
                store(mixed, i, _mix(load(upper, i), load(lower, i), rest, down))
        for x in range(x_cuts[cell], x_cuts[cell + 1], LANES):
            prefetch(ahead, x)  # to arrive while this line is blended
            prefetch(out, x + len(ahead))
            if fractions is None:
                if wide:
                    left, right = gather_pair(mixed, bins, x)
                else:
                    a, b = gather_pair(upper, bins, x), gather_pair(lower, bins, x)
                    left, right = _mix(a[0], b[0], rest, down), _mix(a[1], b[1], rest, down)
            else:
                if wide:
                    left, right, left_end, right_end = gather_two_pairs(mixed, bins, x)
                else:
                    c = gather_two_pairs(upper, bins, x)
                    d = gather_two_pairs(lower, bins, x)
                    left, right = _mix(c[0], d[0], rest, down), _mix(c[1], d[1], rest, down)
                    left_end, right_end = _mix(c[2], d[2], rest, down), _mix(c[3], d[3], rest, down)
                left = left + load(fractions, x) * (left_end - left)
                right = right + load(fractions, x) * (right_end - right)
            across = load(x_weights, x)
            value = _mix(left, right, one - across, across)
            if not all_counted:
                left = _mix(splat(upper[stride - 2]), splat(lower[stride - 2]), rest, down)
                right = _mix(splat(upper[stride - 1]), splat(lower[stride - 1]), rest, down)
                value = value / (_mix(left, right, one - across, across) + splat(1e-35))
            store(out, x, min(value, one) * splat(scale) + splat(offset))


@helper
def _shift_line(bins: Array, fractions: Array | None, row: _Row, shift: Shift) -> None:
    """Move each position by the blended background level, which follows the tiles' curves."""
    stride, rest, last = len(row.mixed), _ONE - row.weight, np.float32(shift.bins - 1)
    for cell in range(len(row.cuts) - 1):
        at, start, stop = cell * stride + 2 * shift.bins + 2, row.cuts[cell], row.cuts[cell + 1]
        upper, lower = row.top[at:], row.bottom[at:]
        left, right = (
            _mix(upper[0], lower[0], rest, row.weight),
            _mix(upper[1], lower[1], rest, row.weight),
        )
        first, second = (
            _mix(upper[2], lower[2], rest, row.weight),
            _mix(upper[3], lower[3], rest, row.weight),
        )
        own, moved, weights = bins[start:stop], shift.fractions[start:], row.weights[start:]
        for x in range(len(own)):
            level = _mix(left, right, _ONE - weights[x], weights[x])
            if not row.all_counted:
                level /= _mix(first, second, _ONE - weights[x], weights[x]) + np.float32(1e-35)
            fraction = shift.tie if fractions is None else moved[x]
            position = np.float32(np.int32(own[x])) - level + fraction
            position = min(max(position, np.float32(0)), last + _ONE)
            whole = np.int32(min(position, last))
            own[x], moved[x] = whole, position - np.float32(whole)


@helper
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):  # numba's slice assignment is several times slower
        target[i] = source[i]


@helper
def _blend_plane(
    values: Array,
    levels: Levels | None,
    floats: Floats | None,
    fractions: Array | None,
    shift: Shift | None,
    layers: tuple[Array, Array, np.float32],
    layout: tuple[Cuts, Weights, Scaling],
    room: tuple[Array, ...],
    out: Array,
) -> None:
    front, back, z_weight = layers
    cuts, weights, scaling = layout
    bins, line, across, mixed, top, bottom = room
    width = values.shape[1]
    full_below = _pair_up(front[0], back[0], z_weight, bottom)
    for cell in range(len(cuts.y) - 1):
        top, bottom, full_above = bottom, top, full_below
        below = min(cell + 1, len(front) - 1)
        full_below = _pair_up(front[below], back[below], z_weight, bottom)
        for y in range(cuts.y[cell], cuts.y[cell + 1]):
            locate_line(values[y], levels, floats, bins, fractions)
            row = _Row(top, bottom, mixed, weights.y[y], cuts.x, across, full_above and full_below)
            rest, ahead = out[y * width :], values[min(y + 1, len(values) - 1)]
            at_end = len(rest) < width + LANES  # no room for a vector to run over
            if shift is None:
                _blend_line(bins, fractions, row, scaling, ahead, line if at_end else rest)
            else:
                _shift_line(bins, fractions, row, shift)
                _blend_line(bins, shift.fractions, row, scaling, ahead, line if at_end else rest)
            if at_end:
                _copy(line[:width], rest)


@kernel
def _aligned(size: int) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(size + LANES, np.float32)
    start = -np.int64(room.ctypes.data // 4) % LANES
    return room[start : start + size]


@kernel
def blend_tiles(
    values: Array,
    levels: Levels | None,
    floats: Floats | None,
    fractions: Array | None,
    shift: Shift | None,
    tables: Array,
    layout: tuple[Cuts, Weights, Scaling],
    out: Array,
) -> None:
    """Map values of shape (groups, z, y, x) through their blended curves.

    `fractions` is room for one line's and LANES more, if they matter.
    """
    cuts, weights, _ = layout
    groups, layers, _, _, entries = tables.shape
    padded = values.shape[3] + LANES
    across = _aligned(padded)
    _copy(weights.x, across)
    stride, cells = _stride(entries), len(cuts.x) - 1
    pairs = _aligned(stride), _aligned(stride * cells), _aligned(stride * cells)
    room = (_aligned(padded).view(np.uint32), np.empty(padded, out.dtype), across, *pairs)
    planes = out.reshape(groups, out.shape[1], -1)
    for group in range(groups):
        for layer in range(len(cuts.z) - 1):
            front, back = tables[group, layer], tables[group, min(layer + 1, layers - 1)]
            for z in range(cuts.z[layer], cuts.z[layer + 1]):
                between, plane = (front, back, weights.z[z]), planes[group, z]
                _blend_plane(
                    values[group, z], levels, floats, fractions, shift, between, layout, room, plane
                )
