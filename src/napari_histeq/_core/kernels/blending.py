"""The kernel that maps pixels through the blended curves of the tiles around them.

Curves are blended along z once for a plane, and laid out in pairs, so that one load fetches a
cell's left and right curve. Wide cells then blend their curves along y once for a line; narrow
cells blend what they have looked up. That is the same arithmetic, so the choice changes no bit.
"""

from typing import Any

import numpy as np

from ..planning.boxes import Array
from .compiling import helper, kernel
from .locating import Floats, Levels, locate_line
from .vectors import LANES, gather_pair, gather_two_pairs, load, prefetch, splat, store

__all__ = ["LANES", "blend_tiles"]

_ONE = np.float32(1)
_BINS_PER_PIXEL = 4  # measured: with more, blending a whole curve costs more than it saves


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
    bins: Array, fractions: Array | None, top: Array, bottom: Array, y_weight: np.float32,
    mixed: Array, x_cuts: Array, x_weights: Array, all_counted: bool,
    scale: float, offset: float, next_values: Array, out: Array,
) -> None:  # fmt: skip
    """Each cell's last vector runs over into the next cell or line, which then writes over it."""
    stride = len(mixed)
    one, rest, down = splat(1), splat(_ONE - y_weight), splat(y_weight)
    for cell in range(len(x_cuts) - 1):
        upper, lower = top[cell * stride :], bottom[cell * stride :]
        wide = stride <= 2 * _BINS_PER_PIXEL * (x_cuts[cell + 1] - x_cuts[cell])
        if wide:
            for i in range(0, stride, LANES):
                store(mixed, i, _mix(load(upper, i), load(lower, i), rest, down))
        for x in range(x_cuts[cell], x_cuts[cell + 1], LANES):
            prefetch(next_values, x)  # to arrive while this line is blended
            prefetch(out, x + len(next_values))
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
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):  # numba's slice assignment is several times slower
        target[i] = source[i]


@helper
def _blend_plane(
    values: Array, levels: Levels | None, floats: Floats | None, fractions: Array | None,
    front: Array, back: Array, z_weight: np.float32, y_cuts: Array, y_weights: Array,
    x_cuts: Array, x_weights: Array, scale: float, offset: float,
    room: tuple[Array, ...], out: Array,
) -> None:  # fmt: skip
    bins, line, mixed, top, bottom = room
    width = values.shape[1]
    full_below = _pair_up(front[0], back[0], z_weight, bottom)
    for row in range(len(y_cuts) - 1):
        top, bottom, full_above = bottom, top, full_below
        below = min(row + 1, len(front) - 1)
        full_below = _pair_up(front[below], back[below], z_weight, bottom)
        for y in range(y_cuts[row], y_cuts[row + 1]):
            locate_line(values[y], levels, floats, bins, fractions)
            rest = out[y * width :]
            at_end = len(rest) < width + LANES  # no room for a vector to run over
            _blend_line(
                bins, fractions, top, bottom, y_weights[y], mixed, x_cuts, x_weights,
                full_above and full_below, scale, offset, values[min(y + 1, len(values) - 1)],
                line if at_end else rest,
            )  # fmt: skip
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
    values: Array, levels: Levels | None, floats: Floats | None, fractions: Array | None,
    tables: Array, blends: tuple[Array, ...], scale: float, offset: float, out: Array,
) -> None:  # fmt: skip
    """Map values of shape (groups, z, y, x) to offset + scale * their blended curve.

    `fractions` is room for one line's and LANES more, if they matter.
    """
    z_cuts, z_weights, y_cuts, y_weights, x_cuts, x_weights = blends
    groups, layers, _, _, entries = tables.shape
    padded = values.shape[3] + LANES
    across = _aligned(padded)
    _copy(x_weights, across)
    stride, cells = _stride(entries), len(x_cuts) - 1
    pairs = _aligned(stride), _aligned(stride * cells), _aligned(stride * cells)
    room = (_aligned(padded).view(np.uint32), np.empty(padded, out.dtype), *pairs)
    planes = out.reshape(groups, out.shape[1], -1)
    for group in range(groups):
        for layer in range(len(z_cuts) - 1):
            front, back = tables[group, layer], tables[group, min(layer + 1, layers - 1)]
            for z in range(z_cuts[layer], z_cuts[layer + 1]):
                _blend_plane(
                    values[group, z], levels, floats, fractions, front, back, z_weights[z],
                    y_cuts, y_weights, x_cuts, across, scale, offset, room, planes[group, z],
                )  # fmt: skip
