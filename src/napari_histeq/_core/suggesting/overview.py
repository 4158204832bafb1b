"""A few pixels that stand for a sample, so that judging it takes the same time whatever its size.

At each place of a grid lie four squares of 2 x 2 pixels. A square's pixels differ by the noise,
and the squares' means by more than that where there is structure.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._settings import Range
from ..planning.boxes import Array

_PLACES = 144**2
_LAG = 5  # pixels between squares: further than smoothing or compression evens the noise out
_RINGING = 5  # pixels that cubic interpolation disturbs beside padding
_VALUES = 1 << 17  # for percentiles, as few places lie in the tails


def fade(value: Array | float, start: float, end: float) -> Array:
    """Return 0 up to `start`, 1 from `end` on, and a smooth step between them."""
    part = np.clip((value - start) / (end - start), 0, 1)
    return np.asarray(part * part * (3 - 2 * part))


def in_order(values: Array) -> Array:
    """Return the values that are not NaN, rising."""
    values = np.sort(values, axis=None)
    return values[: np.searchsorted(values, np.nan)]


def percentile(rising: Array, percent: float) -> float:
    """Return a percentile of values that are in order."""
    return float(rising[min(int(len(rising) * percent / 100), len(rising) - 1)])


def _stride(planes: Array, wanted: int) -> int:
    """Along a single row or column, the stride has to do it all."""
    return math.ceil((planes.size / wanted) ** (0.5 if min(planes.shape[1:]) > 12 else 1))


class Overview(NamedTuple):
    """In double precision, and NaN where pixels are not counted."""

    pixels: Array  # (4 squares, 4 pixels, planes, y, x)
    values: Array  # (planes, y, x), on a finer grid
    strides: tuple[int, int]  # of those two

    @classmethod
    def of(cls, planes: Array, counted: Array | None) -> "Overview":
        """Take it from an array of shape (planes, y, x)."""
        stride, fine = _stride(planes, _PLACES), _stride(planes, _VALUES)

        def sides(length: int) -> list[list[slice]]:
            lag, last = max(min(_LAG, length - 2), 0), min(length - 1, 1)
            ends = [[start, start + last] for start in (0, lag)]
            return [[slice(at, at + length - lag - last, stride) for at in pair] for pair in ends]

        def squares(array: Array) -> Array:
            rows, columns = map(sides, array.shape[1:])
            return np.array(
                [[array[:, y, x] for y in ys for x in xs] for ys in rows for xs in columns]
            )

        with np.errstate(invalid="ignore"):  # signalling NaN
            pixels, values = squares(planes).astype(float), planes[:, ::fine, ::fine].astype(float)
        if counted is not None:
            whole = squares(counted).all(axis=(0, 1))
            if whole.mean() < np.count_nonzero(counted) / counted.size / 4:  # thin lines, or dots
                return cls.of(planes[counted][None, None], None)
            pixels[:, :, ~whole] = values[~counted[:, ::fine, ::fine]] = np.nan
        return cls(pixels, values, (stride, fine))

    @classmethod
    def pooled(cls, channels: "list[Overview]") -> "Overview":
        """Take several channels' planes as one's."""
        pixels, values, strides = zip(*channels, strict=True)
        return cls(np.concatenate(pixels, axis=2), np.concatenate(values), strides[0])

    def ends(self) -> Range | None:
        """Return the least and the greatest value."""
        low, high = (float(each.reduce(self.values, axis=None)) for each in (np.fmin, np.fmax))
        return (low, high) if low <= high else None

    def step(self) -> float:
        """Return the step between grey levels, or 0 if the values are continuous."""
        rising = in_order(self.values.ravel()[:: self.values.size >> 14 | 1])
        gaps = 2 * np.diff(rising / 2)
        gaps = gaps[gaps > 0]
        if not 0 < len(gaps) < max(len(rising) / 4, 8):
            return 0.0
        steps = np.rint(gaps / gaps.min())
        on_a_raster = np.abs(gaps / gaps.min() - steps)[steps < 9].max() < 0.01
        return float(gaps.sum() / steps.sum()) if on_a_raster else 0.0

    def noises(self) -> Array:
        """Return an estimate of the noise's standard deviation at each place."""
        a, b, c, d = self.pixels.swapaxes(0, 1)
        # In a single row or column, the square is a pair.
        flat = min(self.values.shape[1:]) == 1
        differences = (a - d) / math.sqrt(2) if flat else (a - b - c + d) / 2
        return np.asarray(np.abs(differences).mean(axis=0) * math.sqrt(math.pi / 2))

    def without(self, value: float) -> "Overview":
        """Leave out what is at or beside a value: interpolation smears it into that."""
        gone = [(self.pixels == value).any(axis=(0, 1)), self.values == value]
        coarse, fine = (
            _grown(g, -(-_RINGING // n)) for g, n in zip(gone, self.strides, strict=True)
        )
        pixels, values = np.where(coarse, np.nan, self.pixels), np.where(fine, np.nan, self.values)
        return self._replace(pixels=pixels, values=values)

    def padding(self) -> float | None:
        """Return the value that fills whole regions, and lies far below all the rest."""
        fill = float(np.fmin.reduce(self.values, axis=None))
        filled = (self.pixels == fill).all(axis=(0, 1))
        if not 0.001 < filled.mean() < 0.85:
            return None
        inside = self.without(fill)
        rising, noises = in_order(inside.values), in_order(inside.noises())
        if len(noises) < filled.size / 10 or not len(rising):
            return None
        return fill if percentile(rising, 1) - fill > 6 * percentile(noises, 50) > 0 else None


def _grown(marked: Array, steps: int) -> Array:
    marked = marked.copy()
    for view in (marked, marked.swapaxes(1, 2)) * steps:
        pairs = view[:, 1:] | view[:, :-1]
        view[:, 1:] = pairs
        view[:, :-1] |= pairs
    return marked
