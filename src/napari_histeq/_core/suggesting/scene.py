"""What a sample of one channel shows: at which levels it has structure, and how much noise.

Levels count in plain stretches: 0 is the black of one that saturates 0.35 %, and 1 its white.
"""

from typing import NamedTuple

import numpy as np

from ..._settings import Range
from ..measuring.ranges import SATURATED
from ..planning.boxes import Array
from .ground import Ground, find_ground
from .overview import Overview, fade, in_order, percentile

_FURTHEST = 1e6  # level that is told from the next
_GROUPS = 24  # of equally many places, by level
_KNOTS = np.linspace(0, 1, 17) ** 1.5  # finer in the dark, where fluorescence has most to show
_EDGE = 2, 4  # times what noise gives by chance: from where an edge may be real to where it is


class Scene(NamedTuple):
    """The arrays of one length describe the spans between knots."""

    stretch: Range  # in the data's units
    step: float  # between grey levels, as a level; 0 if the values are continuous
    knots: Array  # rising levels, from one end of the sample to the other
    structure: Array  # each span's share of all that there is
    structured: Array  # the share of each span's pixels that have some
    noise: Array  # each span's standard deviation
    typical: Array  # (2, groups): the level and the noise of each group
    contrast: float  # 0 if all within the stretch could be noise, and 1 if it surely is not
    brightness: float  # where between black and white most of the picture belongs
    ground: Ground
    black: float = 0.0  # the output of the lowest level

    @property
    def featureless(self) -> bool:
        """Whether nothing stands out of the noise."""
        return bool(self.contrast < 0.5 and np.abs(self.knots - 0.5).max() < 1.5)

    def summary(self) -> str:
        """Say it in a few words."""
        width = self.stretch[1] - self.stretch[0]
        noise = f"noise {float(f'{np.median(self.typical[1]) * width:.2g}'):g}"
        if self.featureless:
            return f"nothing but {noise}"
        side, openness, unevenness, *_ = self.ground
        if openness < 0.3:
            return f"large or crowded structure, {noise}"
        return f"{side} background, {'unevenly lit, ' * (unevenness > 0.5)}{noise}"


def _knots(low: float, high: float, noise: float) -> Array:
    """Return knots over the stretch, and in growing steps from the noise, and on to some ends."""
    faint = _KNOTS[1] / 3.0 ** np.arange(int(np.log(_KNOTS[1] / noise / 8) / np.log(3)), 0, -1)
    below, above = (
        np.geomspace(0.1, 0.1 + far, 1 + int(np.ceil(np.log(1 + 10 * far))))[1:] - 0.1
        for far in (-low, high - 1)
    )
    return np.concatenate([-below[::-1], [0], faint, _KNOTS[1:], 1 + above])


def _in_spans(knots: Array, lows: Array, highs: Array, *weights: Array) -> list[Array]:
    """Spread weights evenly from some lows to their highs, and add them up between knots."""
    starts, stops = np.searchsorted(knots, lows), np.searchsorted(knots, highs)

    def ramps(at: Array, levels: Array, slopes: Array) -> Array:
        slope, offset = (np.bincount(at, w, len(knots) + 1)[:-1] for w in (slopes, slopes * levels))
        return np.asarray(slope.cumsum() * knots - offset.cumsum())

    slopes = [each / (highs - lows) for each in weights]
    return [np.diff(ramps(starts, lows, s) - ramps(stops, highs, s)).clip(0) for s in slopes]


def judge(
    overview: Overview, ends: Range | None, step: float, white: float, given: Range | None
) -> Scene | None:
    """Return what is seen, or None if no two values are.

    `ends` are the whole sample's, in which objects may lie between the places, and `white` is the
    top of the pixel type. A `given` range takes the place of the stretch.
    """
    rising = in_order(overview.values)
    if ends is None or not len(rising) or np.isnan(overview.pixels).all():
        return None
    bulk = percentile(rising, SATURATED), percentile(rising, 100 - SATURATED)
    low, high = given or (max(bulk[0], ends[0]), min(bulk[1], ends[1]))
    low, high = (low, high) if low / 2 < high / 2 else ends
    if not low / 2 < high / 2:
        return None

    def in_stretches(values: Array) -> Array:
        with np.errstate(over="ignore"):  # halves, as the width may overflow
            levels = (values / 2 - low / 2) / (high / 2 - low / 2)
        return np.asarray(levels.clip(-_FURTHEST, _FURTHEST))

    reach = in_stretches(np.array(ends, float))
    overview = overview._replace(pixels=in_stretches(overview.pixels).clip(*reach))
    squares, step = overview.pixels.mean(axis=1), step / 2 / (high / 2 - low / 2)
    counted = ~np.isnan(squares[0])
    means, noises = squares[:, counted], overview.noises()[counted]
    levels = means.mean(axis=0)
    groups = np.array_split(np.argsort(levels, kind="stable"), min(_GROUPS, len(levels)))
    typical = np.array([[each[group].mean() for group in groups] for each in (levels, noises)])
    noise = max(float(np.median(typical[1])), 1e-6)
    typical[1] = np.maximum(typical[1], max(0.3 * step, 1e-6))

    knots = _knots(reach[0], reach[1], float(np.median(typical[1])))
    edges = np.hypot(means[0] - means[3], means[1] - means[2])
    # What the quietest places have is noise too, if it is faint: smoothed, or a camera's pattern.
    by_size = in_order(edges)
    blotches = min(1.4 * percentile(by_size, 25), max(0.07 * percentile(by_size, 99.5), 0.02))
    chance = np.maximum(np.interp(levels, *typical), np.maximum(blotches, noises))
    real = fade(edges / chance, *_EDGE)
    spans = means.min(axis=0) - chance / 2, means.max(axis=0) + chance / 2
    # A root, so that many faint edges outweigh a few strong ones.
    weights = real * np.cbrt(np.maximum(edges, 0.005))
    structure, having, pixels = _in_spans(knots, *spans, weights, real, np.ones(len(real)))

    # Of pure noise, the means span 2.6 of its widths.
    smooth = in_order(means[0])
    contrast = float(fade((percentile(smooth, 99.5) - percentile(smooth, 0.5)) / noise, 2.9, 3.8))
    middle = percentile(rising, 50)
    glass = fade(middle / white, 0.5, 0.7) * (middle <= white)
    brightness = contrast * np.clip(percentile(smooth, 50), 0, 1) + (1 - contrast) * glass
    # A level at which no place lies may be an object's, unless it is on the ground's side.
    likely = np.maximum(np.where(knots[1:] > 0.5, 1 - brightness, brightness), max(contrast, 1e-3))
    return Scene(
        (low, high),
        step,
        knots,
        structure / max(structure.sum(), 1e-9),
        (having + 0.1 * likely) / (pixels + 0.1),
        np.interp((knots[1:] + knots[:-1]) / 2, *typical),
        typical,
        contrast,
        float(brightness),
        find_ground(squares[0], float(np.median(typical[1])), overview.strides[0]),
    )
