"""The kernel that maps pixels through the blended curves of the tiles around them.

Tables are blended along z for each plane, then along y, and only then looked up and blended along
x. Look-ups and arithmetic are separate loops, because only then does the arithmetic vectorise.
"""

from typing import Any

import numpy as np

from ..boxes import Array
from . import helper, kernel

_ONE = np.float32(1)
_NEXT = np.uint32(1)  # an unsigned index spares numba's test for negative ones


@helper
def _mix(first: Array, second: Array, weight: np.float32, out: Array) -> None:
    rest = _ONE - weight
    for i in range(len(out)):
        out[i] = rest * first[i] + weight * second[i]


@helper
def _look_up_mixed(
    bins: Array, fractions: Array | None, left: Array, right: Array, lefts: Array, rights: Array
) -> None:
    for i in range(len(bins)):
        index = np.uint32(bins[i])
        a, b = left[index], right[index]
        if fractions is not None:
            a += fractions[i] * (left[index + _NEXT] - a)
            b += fractions[i] * (right[index + _NEXT] - b)
        lefts[i], rights[i] = a, b


@helper
def _look_up_and_mix(
    bins: Array, fractions: Array | None, top: Array, bottom: Array, weight: np.float32, out: Array
) -> None:
    rest = _ONE - weight
    for i in range(len(bins)):
        index = np.uint32(bins[i])
        value = rest * top[index] + weight * bottom[index]
        if fractions is not None:
            after = rest * top[index + _NEXT] + weight * bottom[index + _NEXT]
            value += fractions[i] * (after - value)
        out[i] = value


@helper
def _part(fractions: Array | None, group: int, z: int, y: int, start: int, stop: int) -> Any:
    return None if fractions is None else fractions[group, z, y, start:stop]


@kernel
def blend_tiles(
    bins: Array,
    fractions: Array | None,
    tables: Array,
    z_cuts: Array,
    z_weights: Array,
    y_cuts: Array,
    y_weights: Array,
    x_cuts: Array,
    x_weights: Array,
    scale: float,
    offset: float,
    out: Array,
) -> None:
    """Map pixels of shape (groups, z, y, x) to offset + scale * their blended curve."""
    groups, layers, rows, columns, entries = tables.shape
    width = bins.shape[3]
    flat = tables.reshape(groups, layers, rows * columns * entries)
    plane = np.empty((rows, columns, entries), np.float32)
    mixed = np.empty((columns, entries), np.float32)
    lefts, rights = np.empty(width, np.float32), np.empty(width, np.float32)
    wide_cells = columns * entries <= 8 * width
    factor, start = np.float32(scale), np.float32(offset)
    for group in range(groups):
        for layer in range(len(z_cuts) - 1):
            for z in range(z_cuts[layer], z_cuts[layer + 1]):
                behind = min(layer + 1, layers - 1)
                _mix(flat[group, layer], flat[group, behind], z_weights[z], plane.reshape(-1))
                all_counted = True
                for row, column in np.ndindex(rows, columns):
                    all_counted &= plane[row, column, entries - 1] == 1
                for row in range(len(y_cuts) - 1):
                    top, bottom = plane[row], plane[min(row + 1, rows - 1)]
                    for y in range(y_cuts[row], y_cuts[row + 1]):
                        weight = y_weights[y]
                        if wide_cells:
                            _mix(top.reshape(-1), bottom.reshape(-1), weight, mixed.reshape(-1))
                        for left in range(len(x_cuts) - 1):
                            right = min(left + 1, columns - 1)
                            a, b = x_cuts[left], x_cuts[left + 1]
                            run, part = bins[group, z, y, a:b], _part(fractions, group, z, y, a, b)
                            if wide_cells:
                                _look_up_mixed(
                                    run, part, mixed[left], mixed[right], lefts[a:b], rights[a:b]
                                )
                            else:
                                _look_up_and_mix(
                                    run, part, top[left], bottom[left], weight, lefts[a:b]
                                )
                                _look_up_and_mix(
                                    run, part, top[right], bottom[right], weight, rights[a:b]
                                )
                            if not all_counted:
                                l = (_ONE - weight) * top[left, -1] + weight * bottom[left, -1]
                                r = (_ONE - weight) * top[right, -1] + weight * bottom[right, -1]
                                for x in range(a, b):
                                    share = max(
                                        (_ONE - x_weights[x]) * l + x_weights[x] * r,
                                        np.float32(1e-30),
                                    )
                                    lefts[x] /= share
                                    rights[x] /= share
                        line = out[group, z, y]
                        for x in range(width):
                            value = (_ONE - x_weights[x]) * lefts[x] + x_weights[x] * rights[x]
                            line[x] = min(value, _ONE) * factor + start
