"""The settings of `clahe` that suit a scene. Each follows smoothly from what was measured.

One tone curve shares the output out among the levels, by how much structure each has. It is the
same everywhere, so it can neither shade nor blink. A fine and gentle CLAHE then adds detail.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._settings import Knots, Range
from ..._settings.choices import Background
from ..planning.boxes import Array
from .overview import fade
from .scene import Scene

_STRETCH = 0.25  # share of the curve that is a plain stretch, so that no level goes flat
_TAIL = 0.022  # of the output, at least, for each step by which levels reach beyond the stretch
_STEEPEST = 8  # slope of the curve, in stretches
_DECADE = 0.06  # its slope times the level: near black it may be as steep as a logarithm
_NOISE = 0.01, 0.077  # that the curve may make of a level without structure, and of one full of it
_GROUND_NOISE = 0.038  # that curve and CLAHE together may make of empty ground
_GRAIN = 1.6, 0.02  # what they may make of the typical noise: times a stretch's, and more
_CLIP_LIMITS = 3, 6  # at most: without a local background, and with a whole one
_STRONG = 2.5  # times the clip limit, at the greatest amount
_WINDOWS = 20  # along the longer side
_WINDOW_SIZES = 20, 256
_BINS = 96
_UNSEEN = 0.15  # of the output, for what a sample has missed if it has seen next to nothing


class Unseen(NamedTuple):
    """What a sample has missed."""

    share: float
    ends: Range  # how far it may reach, in the data's units


class Choice(NamedTuple):
    """For one channel."""

    tone_curve: Knots | None
    clip_limit: float
    background: Background | None
    background_share: float
    window: float
    bins: int


def _within_caps(wanted: Array, caps: Array) -> Array:
    """Scale rises to add up to 1, with none over its cap; to less if the caps allow no more."""
    scales = np.sort(caps / wanted)
    totals = np.minimum(np.outer(scales, wanted), caps).sum(axis=1)
    return np.asarray(np.minimum(wanted * np.interp(1, [0, *totals], [0, *scales]), caps))


def _background_share(scene: Scene) -> float:
    """Even light needs little of a local background."""
    return scene.ground.openness * (0.27 + 0.73 * scene.ground.unevenness)


def _highest_clip_limit(scene: Scene) -> float:
    return float(np.interp(_background_share(scene), (0, 1), _CLIP_LIMITS))


def _rises(scene: Scene) -> Array:
    """Return the share of the output that each span gets."""
    widths, middles = np.diff(scene.knots), (scene.knots[1:] + scene.knots[:-1]) / 2
    inward = 0.5 - np.abs(middles - 0.5)
    straight = widths * np.where(inward < 0, _TAIL / (0.1 + np.abs(inward)), 1)
    straight /= straight[inward >= 0].sum()
    earned = scene.structure * scene.structured**0.6
    # Under very uneven light a level tells where a pixel is, not what it shows.
    lit = scene.ground.openness * fade(scene.ground.light, 0, 0.6)
    bent = (1 - _STRETCH) * (1 - lit)
    wanted = (1 - bent) * straight + bent * earned / max(earned.sum(), 1e-9)

    # Where there is only noise, even a stretch is too steep.
    plain = min(1 / (50 * np.median(scene.typical[1])), 1) ** (1 - scene.contrast)
    steepest = np.maximum(_STEEPEST, _DECADE / np.abs(middles))
    steepest = np.clip(np.interp(scene.structured, (0, 1), _NOISE) / scene.noise, plain, steepest)
    # Levels near black or white that have no structure are ground, and stay quiet.
    quiet = plain * np.clip(_GROUND_NOISE / scene.noise, 0.8, 2.3) / _highest_clip_limit(scene)
    shown = np.maximum(fade(scene.structured, 0, 0.34), scene.contrast * fade(inward, 0.17, 0.34))
    shown = np.maximum(shown, lit)
    rises = _within_caps(wanted, widths * steepest**shown * quiet ** (1 - shown))
    return np.asarray(rises / rises.sum() ** scene.contrast)


def _tail(start: float, end: float, rise: float) -> tuple[Array, Array]:
    """Return knots and heights that go on from a distance to the stretch, as a logarithm."""
    if not (end > 1.1 * start and rise > 0.001):
        return np.empty(0), np.empty(0)
    count = int(np.ceil(np.log(end / start)))
    return np.geomspace(start, end, count + 1)[1:], np.linspace(0, rise, count + 1)[1:]


def _curve(scene: Scene, unseen: Unseen, amount: float) -> tuple[Array, Array]:
    knots, rises = scene.knots, _rises(scene)
    if amount > 1:
        stronger = rises * np.clip(rises / np.diff(knots), 0.3, 6) ** (0.6 * (amount - 1))
        rises = stronger * rises.sum() ** (1.5 - amount / 2) / stronger.sum()
    # What is left over, and a part for what the sample missed, lie to the side of the objects.
    spare = max(1 - rises.sum(), 0)
    sides = np.array([scene.brightness, 1 - scene.brightness]) ** 2
    (low, high), width = scene.stretch, scene.stretch[1] / 2 - scene.stretch[0] / 2
    far = np.clip(
        [(high / 2 - unseen.ends[0] / 2) / width, (unseen.ends[1] / 2 - low / 2) / width], 1, 1e6
    )
    near = np.array([1 - knots[0], knots[-1]])
    room = np.minimum(np.log(np.maximum(far / near, 1)), 1)
    parts = np.maximum(spare * sides / sides.sum(), _UNSEEN * unseen.share * sides * room)
    heights = parts[0] + np.append(0, rises.cumsum()) * (1 - parts.sum()) / rises.sum()
    (before, down), (after, up) = (_tail(*each) for each in zip(near, far, parts, strict=True))
    knots = np.concatenate([1 - before[::-1], knots, after])
    heights = np.concatenate([heights[0] - down[::-1], heights, heights[-1] + up])
    part = min(amount, 1)
    heights = part * heights + (1 - part) * knots.clip(0, 1)
    return knots, scene.black + (1 - scene.black) * heights


def _pairs(knots: Array, heights: Array, stretch: Range, in_range: Range) -> Knots:
    """Return a curve as the setting has it: in the input range, rounded, and without idle knots."""
    start, stop = np.subtract(stretch, in_range[0]) / (in_range[1] - in_range[0])
    digits = 2 - math.floor(math.log10((stop - start) * np.diff(knots).min()))
    knots, heights = start + knots * (stop - start), heights.clip(0, 1)
    bends = np.diff(np.diff(heights) / np.diff(knots), prepend=0, append=0)
    kept = np.abs(bends) > 1e-9
    kept |= np.count_nonzero(kept) < 2
    rounded = knots[kept].round(digits).tolist(), heights[kept].round(4).tolist()
    return tuple(zip(*rounded, strict=True))


def _clip_limit(scene: Scene, knots: Array, heights: Array) -> float:
    """Return the gain that the typical pixel's noise bears on top of a curve's."""
    levels, noises = scene.typical
    gains = np.interp(levels, (knots[1:] + knots[:-1]) / 2, np.diff(heights) / np.diff(knots))
    grain = _GRAIN[0] * noises + _GRAIN[1]
    # On open ground the typical pixel is empty, and much noise there is never made more.
    grain -= scene.ground.openness * np.maximum(grain - np.maximum(noises, 0.1), 0)
    bearable = grain / (gains * noises + 1e-12)
    limits, quarter = np.sort(bearable.clip(1, _highest_clip_limit(scene))), len(bearable) // 4
    return float(np.exp(np.log(limits[quarter : len(limits) - quarter]).mean()))


def choose(scene: Scene, in_range: Range, unseen: Unseen, side: int, amount: float) -> Choice:
    """Return the settings for a plane whose longer side has `side` pixels."""
    usual, beyond = min(amount, 1), max(amount - 1, 0)
    limit = _clip_limit(scene, *_curve(scene, unseen, 1)) ** usual * _STRONG**beyond
    # A background needs a window that reaches past the objects.
    window = float(np.clip(side / _WINDOWS, *_WINDOW_SIZES))
    window *= 1 + _background_share(scene) * (1 - scene.ground.hazy)
    # Where no bin reaches the clip limit, only a smaller window gives more.
    window /= 2 ** (beyond * (1 - _background_share(scene)))
    share = round(usual * _background_share(scene), 2)
    # With more bins than grey levels, the empty ones between them would take the gain.
    steepness = float(scene.structure @ (_rises(scene) / np.diff(scene.knots)))
    bins = int(np.clip(1 / max(scene.step * steepness, 1e-9), 16, _BINS))
    curve = _pairs(*_curve(scene, unseen, amount), scene.stretch, in_range)
    background = scene.ground.side if share else None
    return Choice(curve, round(limit, 2), background, share or 1.0, window, bins)
