"""The ground that objects lie on: to which side they stand out, and whether every window has some.

The planes are cut into cells, and a cell's floor is the level of its emptiest fifth. Where floors
lie on a smooth surface, all are ground. A cell that a specimen fills makes a bump in it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._settings.choices import Background
from ..planning.boxes import Array
from .overview import fade, in_order, percentile

_CELLS = 12  # along the longer side
_LEAST_CELL = 20  # pixels
_FLOOR = 20  # %
_BUMPS = 0.4, 0.15  # of the light's range: what surely is a specimen, and what surely is not


class Ground(NamedTuple):
    """Openness and unevenness are 0 to 1."""

    side: Background = "dark"
    openness: float = 0.0  # how surely every cell holds ground, with objects to one side of it
    unevenness: float = 0.0  # of its light
    light: float = 0.0  # from the lowest floor to the highest, as a level
    hazy: float = 0.0  # how surely it is clouds, with small spots on them


def _cell_percentiles(levels: Array, side: int, *percents: int) -> list[Array]:
    """Return NaN for a cell that is mostly not counted."""
    planes, rows, columns = len(levels), *(n // side for n in levels.shape[1:])
    cells = levels.reshape(planes, rows, side, columns, side).swapaxes(2, 3)
    cells = np.sort(cells.reshape(planes, rows, columns, -1))
    counts = np.count_nonzero(~np.isnan(cells), axis=-1, keepdims=True)
    found = [np.take_along_axis(cells, counts * each // 100, -1) for each in percents]
    return [np.where(2 * counts > side**2, each, np.nan)[..., 0] for each in found]


def _over_places(cells: Array, side: int) -> Array:
    """Interpolate between the cells' centres, and on to the edges, so that a slope stays one."""
    for axis in (1, 2):
        places = (np.arange(cells.shape[axis] * side) + 0.5) / side - 0.5
        first = np.clip(places.astype(int), 0, max(cells.shape[axis] - 2, 0))
        before, after = (cells.take(first + n, axis, mode="clip") for n in (0, 1))
        cells = before + (after - before) * (places - first).reshape(-1, *[1] * (2 - axis))
    return cells


def find_ground(levels: Array, noise: float, stride: int) -> Ground:
    """Judge the means of squares, of shape (planes, y, x), whose pixels have this noise."""
    side = max(max(levels.shape[1:]) // _CELLS, _LEAST_CELL // stride, 4)
    rows, columns = (n // side * side for n in levels.shape[1:])
    if min(rows, columns) < 2 * side or max(rows, columns) < 3 * side:
        return Ground()
    levels = levels[:, :rows, :columns]
    low, middle, high = _cell_percentiles(levels, side, _FLOOR, 50, 100 - _FLOOR)
    heights = in_order(levels - _over_places(middle, side))
    if not len(heights):
        return Ground()
    # Less what noise reaches by chance.
    up, down = (max(sign * percentile(heights, 50 + sign * 49.7) - noise, 0) for sign in (1, -1))
    lopsided = math.log2((up + noise / 2) / (down + noise / 2))
    floors = low if lopsided > 0 else high
    bumps = in_order(np.concatenate([np.abs(np.diff(floors, 2, a)).ravel() for a in (1, 2)]))
    if not len(bumps):
        return Ground()
    spans = np.fmax.reduce(floors, axis=(1, 2)) - np.fmin.reduce(floors, axis=(1, 2))
    light, height = float(np.nanmean(spans)), max(up, down)
    # One cell in many may hold a speck of dirt, and floors scatter with the noise.
    bump = max(float(bumps[-4:].mean()) - 6 * noise / side, 0) / (light + height / 10 + noise)
    openness = fade(abs(lopsided), 0.3, 1) * fade(bump, *_BUMPS)
    # A background would erase what stands out to the other side.
    opposite = -percentile(heights, 0.05) if lopsided > 0 else percentile(heights, 99.95)
    openness *= 1 - 0.4 * fade(opposite / (noise + light / 30), 1.7, 3)
    # Spots on clouds of haze: equalizing would make the clouds as bright as they are.
    peaks = percentile(heights, 99.97) / max(percentile(heights, 95), noise)
    hazy = fade(lopsided, 0.5, 1.1) * fade(peaks, 4, 6.5) * fade(np.nanmedian(low), 0.2, 0.33)
    hazy *= 1 - openness
    openness += 0.6 * hazy
    return Ground(
        "dark" if lopsided > 0 else "light",
        float(openness),
        float(fade(light / noise, 1, 5)),
        light,
        float(hazy),
    )
