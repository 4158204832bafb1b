"""What a sample of one channel shows: noise, background, objects and padding.

All is judged on an overview of at most 192 x 192 squares of 2 x 2 pixels, so that the time does
not depend on the image. A square's pixels differ by the noise, and its mean has half of that.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ..._settings import Range
from ..._settings.choices import Background
from ..planning.boxes import Array
from ..planning.dtypes import nominal_range

_SQUARES = 192**2
_CELL = 12  # squares along a cell, whose background is taken as level
_RINGING = 5  # pixels that cubic interpolation disturbs beside padding
_LAG = 6  # pixels over which smoothing, compression or enlarging has not evened the noise out
_CLEAR = 5.0  # noise widths, of a square's mean, that chance does not reach
_LOPSIDED = 2.4  # how much further objects must reach to one side than anything does to the other


class Scene(NamedTuple):
    """In the data's units."""

    step: float  # between grey levels; 0 if the values are continuous
    noise: float  # standard deviation
    ends: Range  # without lone outliers
    bulk: Range  # without the outermost 0.1 % at each end
    level: float  # the median
    white: float  # the top of the pixel type
    background: Background | None = None
    featureless: bool = False  # nothing stands out of the noise
    height: float = 0.0  # over the background, up to which objects are worth a part of the range
    width: float = 0.0  # of the larger objects or clumps, in pixels
    floor: float | None = None  # of a colour picture: the least value of any channel

    def summary(self) -> str:
        """Say it in a few words."""
        noise = f"noise {float(f'{self.noise:.2g}'):g}"
        if self.featureless:
            return f"nothing but {noise}"
        if self.background is None:
            return f"no empty background, {noise}"
        size = f"objects up to {self.width:.0f} px" if self.width else "faint or rare objects"
        return f"{self.background} background, {size}, {noise}"


class Overview(NamedTuple):
    """Squares spread evenly over some planes."""

    squares: Array  # (4, planes, y, x), NaN where a square is not wholly counted
    stride: int
    white: float  # the top of the pixel type

    @classmethod
    def of(cls, planes: Array, counted: Array | None) -> "Overview":
        """Take the squares from an array of shape (planes, y, x)."""
        # Along a single row or column, the stride has to do it all.
        stride = math.ceil(
            (planes.size / _SQUARES) ** (0.5 if min(planes.shape[1:]) > _CELL else 1)
        )

        def corners(array: Array) -> Array:
            sides = [
                (slice(0, -1), slice(1, None)) if n > 1 else (slice(None),) * 2
                for n in array.shape[1:]
            ]
            return np.array(
                [array[:, y, x][:, ::stride, ::stride] for y in sides[0] for x in sides[1]]
            )

        squares = corners(planes).astype(np.float64)
        if counted is not None:
            whole = corners(counted).all(axis=0)
            if not whole.any() and counted.any():  # a mask of thin lines
                return cls.of(planes[counted][None, None], None)
            squares[:, ~whole] = np.nan
        return cls(squares, stride, nominal_range(planes.dtype)[1])

    def without(self, value: float) -> "Overview":
        """Leave out the squares at or beside a value: interpolation smears it into those."""
        gone = (self.squares == value).any(axis=0)
        for _ in range(-(-_RINGING // self.stride)):
            gone = _spread(gone)
        return self._replace(squares=np.where(gone, np.nan, self.squares))


def _spread(planes: Array, join: np.ufunc = np.logical_or) -> Array:
    """Join each element with its eight neighbours."""
    planes = planes.copy()
    for view in (planes, planes.swapaxes(1, 2)):
        pairs = join(view[:, 1:], view[:, :-1])
        view[:, 1:] = pairs
        view[:, :-1] = join(view[:, :-1], pairs)
    return planes


def _sorted(values: Array) -> Array:
    values = np.sort(values, axis=None)
    return values[: np.searchsorted(values, np.nan)]


def _at(rising: Array, percent: float) -> float:
    return float(rising[min(int(len(rising) * percent / 100), len(rising) - 1)])


def _noise(squares: Array) -> float:
    a, b, c, d = squares
    # In a single row or column, the square is a pair.
    differences = (a - b - c + d) / 2 if min(a.shape[1:]) > 1 else (a - d) / math.sqrt(2)
    rising = _sorted(np.abs(differences))
    # The mean of the lower nine tenths: edges do not reach it, and whole levels do not round it.
    return float(rising[: max(len(rising) * 9 // 10, 1)].mean() / 0.657)


def _blotches(means: Array, stride: int) -> float:
    """Return the noise that would make squares far apart differ as they do in the quieter cells."""
    lag = -(-_LAG // stride)
    if min(means.shape[1:]) < lag + 3 * _CELL:
        return 0.0
    rows = means[:, lag:] - means[:, :-lag]
    medians = _sorted(_cells(np.abs(rows[..., lag:] - rows[..., :-lag]), 50)[0])
    return _at(medians, 15) / 0.675 if len(medians) else 0.0


def _step(rising: Array) -> float:
    gaps = np.diff(rising)
    gaps = gaps[gaps > 0]
    if not 0 < len(gaps) < max(len(rising) / 4, 8):
        return 0.0
    steps = np.rint(gaps / gaps.min())
    on_a_raster = np.abs(gaps / gaps.min() - steps)[steps < 9].max() < 0.01
    return float(gaps.sum() / steps.sum()) if on_a_raster else 0.0


def padding(overview: Overview) -> float | None:
    """Return the value that fills the image around one region, far below all that lies in it."""
    corner = overview.squares[0]
    fill = float(np.fmin.reduce(corner, axis=None))
    filled = (overview.squares == fill).all(axis=0)
    rim = np.concatenate([filled[:, [0, -1]].ravel(), filled[:, :, [0, -1]].ravel()])
    borders = np.count_nonzero(filled[..., 1:] != filled[..., :-1]) / filled[..., 0].size
    if rim.mean() < 0.2 or filled.mean() > 0.85 or borders > 3:
        return None
    inside = overview.without(fill).squares
    rising = _sorted(inside[0])
    if not len(rising) or rising[0] == rising[-1]:
        return None
    return fill if _at(rising, 1) - fill > 6 * _noise(inside) > 0 else None


def _cells(means: Array, *percents: float) -> list[Array]:
    """Return some percentiles of each cell; NaN for an empty one."""
    planes, height, width = means.shape
    rows, columns = -(-height // _CELL), -(-width // _CELL)
    missing = [(0, 0), (0, rows * _CELL - height), (0, columns * _CELL - width)]
    cells = np.pad(means, missing, "symmetric").reshape(planes, rows, _CELL, columns, _CELL)
    cells = np.sort(cells.swapaxes(2, 3).reshape(planes, rows, columns, -1))
    counts = np.count_nonzero(~np.isnan(cells), axis=-1, keepdims=True)
    return [
        np.take_along_axis(cells, (counts * p // 100).astype(int), -1)[..., 0] for p in percents
    ]


def _over_squares(cells: Array, like: Array) -> Array:
    """Interpolate between the cells' centres, and on to the edges, so that a slope stays one."""
    filled = np.nan_to_num(np.where(np.isnan(cells), _spread(cells, np.fmin), cells))
    for axis in (1, 2):
        places = (np.arange(like.shape[axis]) + 0.5) / _CELL - 0.5
        first = np.clip(places.astype(int), 0, max(cells.shape[axis] - 2, 0))
        before, after = (filled.take(first + n, axis, mode="clip") for n in (0, 1))
        filled = before + (after - before) * (places - first).reshape(-1, *[1] * (2 - axis))
    return filled


def _opened(floors: Array, radius: int) -> Array:
    """Cut off the hills that are narrower than twice a radius. Slopes stay."""
    opened = np.pad(floors, [(0, 0), (radius, radius), (radius, radius)], "edge")
    for join in [np.fmin] * radius + [np.fmax] * radius:
        opened = _spread(opened, join)
    return opened[:, radius:-radius, radius:-radius]


def _heights(means: Array) -> Array:
    """Return how far each square lies above the background."""
    floors = _cells(means, 25)[0]
    opened = _opened(floors, min(max(max(floors.shape[1:]) // 3, 1), 8))
    bends = _sorted(np.concatenate([np.abs(np.diff(floors, 2, a)).ravel() for a in (1, 2)]))
    # A hill of light is smooth, and one of objects has edges.
    smooth = len(bends) and _at(bends, 97) < 0.6 * _at(_sorted(floors - opened), 97)
    return np.asarray(means - _over_squares(floors if smooth else opened, means))


def _width(covered: Array) -> int:
    """Return the width of the thicker parts of a mask: shrink it until a twentieth is left."""
    empty, least, radius = ~covered, np.count_nonzero(covered) / 20, 0
    while empty.size - np.count_nonzero(empty) > least and radius < min(
        max(empty.shape[1:]) / 2, 96
    ):
        empty, radius = _spread(empty), radius + 1
    return 3 * radius


def _objects(means: Array, noise: float) -> tuple[float, float]:
    """Return the height of bright objects, and their width in squares."""
    heights = _heights(means)
    clear = np.sort(heights[heights > _CLEAR * noise])
    if not len(clear):
        return 0.0, 0.0
    height = 10 * _at(clear, 90)
    if _width(heights > _at(clear, 95) / 4) <= 6:
        # Mere points have no inside to lose. If they span decades, as in diffraction, the faint
        # ones set the scale.
        peaks = heights[(heights > 2 * _CLEAR * noise) & (heights == _spread(heights, np.fmax))]
        faint = _at(np.sort(peaks), 10) if len(peaks) else np.inf
        height = 10 * faint if clear[-1] > 1000 * faint else clear[-1]
    return height, _width(heights > max(_CLEAR * noise, _at(clear, 75) / 4))


def _background(means: Array, rising: Array, scene: Scene) -> Background | None:
    """Tell to which side objects stand out: from their cell, from the whole, or as rare pixels."""
    local = _sorted(means - _over_squares(_cells(means, 50)[0], means))
    low, bottom, middle, top, high = (_at(rising, percent) for percent in (0.5, 15, 50, 85, 99.5))
    noise = scene.noise

    def lopsided(up: float, down: float, by_chance: float) -> float:
        return (max(up - by_chance, 0) + noise / 3) / (max(down - by_chance, 0) + noise / 3)

    nearby = lopsided(_at(local, 99.9), -_at(local, 0.1), 1.55 * noise)
    if _at(local, 99.9) - _at(local, 0.1) < _CLEAR * noise:
        rare = lopsided(scene.ends[1] - high, low - scene.ends[0], 3 * noise)
        nearby = rare if not 1 / _LOPSIDED**2 < rare < _LOPSIDED**2 else nearby
    # Large or crowded objects have as much edge to one side as to the other. Then many pixels of
    # one level at an end tell the background.
    overall, level = lopsided(high - middle, middle - low, 0), max((high - low) / 20, 1.2 * noise)
    on_black = overall > 3 or (overall > 1.3 and bottom - low < level)
    if nearby > _LOPSIDED or (nearby > 0.85 and on_black):
        return "dark"
    if bottom - low < level < (high - low) / 10:
        return None  # a dark surround, as of a well, would turn white
    return "light" if nearby < 1 / _LOPSIDED or (nearby < 1.3 and high - top < level) else None


def judge(
    overview: Overview, ends: Range | None, given: Background | Literal["auto"] | None
) -> Scene | None:
    """Return what is seen, or None if no two values are. The background may be `given`.

    `ends` is the range of the whole sample, in which objects may lie between the squares.
    """
    rising, means = _sorted(overview.squares[0]), overview.squares.mean(axis=0)
    if not len(rising):
        return None
    ends = ends or (_at(rising, 0.5), float(rising[-1]))
    if not ends[0] < ends[1]:
        return None
    step, level = _step(rising), _at(rising, 50)
    noise = max(_noise(overview.squares), 0.3 * step, 1e-7 * (ends[1] - ends[0]))
    rising = rising.clip(*ends)
    scene = Scene(step, noise, ends, (_at(rising, 0.1), _at(rising, 99.9)), level, overview.white)
    means = means.clip(*ends)
    # Where there is a background, what varies on it is noise. Elsewhere it may be texture.
    textured, noise = scene, max(noise, _blotches(means, overview.stride))
    scene, smooth = scene._replace(noise=noise), _sorted(means)
    reach = max(ends[1] - level, level - ends[0])
    # Of pure noise, the means span 2.6 of its widths, and four million pixels reach 5.3.
    span = _at(smooth, 99.5) - _at(smooth, 0.5)
    if span < 3.2 * textured.noise and reach < 8 * textured.noise:
        blank: Background = "light" if 0.6 < level / overview.white <= 1 else "dark"
        return scene._replace(background=blank if given == "auto" else given, featureless=True)
    background = _background(means, smooth, scene) if given == "auto" else given
    drowned = given == "auto" and reach < 7 * noise  # a black background would take it all
    if background is None or drowned:
        return textured
    height, width = _objects(means if background == "dark" else -means, noise / 2)
    rim = (
        _at(smooth, 15) - _at(smooth, 0.5)
        if background == "dark"
        else _at(smooth, 99.5) - _at(smooth, 85)
    )
    if given == "auto" and width > max(means.shape[1:]) / 5 and rim > span / 10:
        return textured  # clouds of haze: no level is the background's, and no small window fits
    return scene._replace(background=background, height=height, width=width * overview.stride)
