"""The settings of `clahe` that suit a scene."""

import math
from typing import NamedTuple

from ..._settings import Range
from ..._settings.choices import Background
from ..planning.dtypes import is_full_scale
from .scene import Scene

_MOST_BINS = 4096
_HIGH_DYNAMIC_RANGE = 1000  # noise widths


class Choice(NamedTuple):
    """For one channel."""

    background: Background | None
    ends: Range
    clip_limit: float
    window: float
    bins: int


def _ends(scene: Scene, partial: bool) -> Range:
    """Return the input range. A `partial` sample may have missed the furthest objects."""
    if scene.background is None:
        return scene.bulk if scene.bulk[0] < scene.bulk[1] else scene.ends
    dark = scene.background == "dark"
    floor, far = (scene.bulk[0], scene.ends[1]) if dark else (scene.bulk[1], scene.ends[0])
    if not (reach := abs(far - floor)):
        return scene.ends
    if reach > max(_HIGH_DYNAMIC_RANGE * scene.noise, 5 * scene.height) and scene.height:
        reach = max(300 * scene.noise, scene.height)  # or faint objects would share one bin
    elif partial and dark and not is_full_scale(far):
        # Room at the top costs little, as each tile's curve ends where its objects do.
        reach = _HIGH_DYNAMIC_RANGE * scene.noise if scene.featureless else 3 * reach
        reach = min(reach, scene.white - floor) if far <= scene.white else reach
    return (floor, floor + reach) if dark else (floor - reach, floor)


def choose(scene: Scene, side: int, partial: bool) -> Choice:
    """Return the settings for a plane whose longer side has `side` pixels."""
    ends = _ends(scene, partial)
    ends = ends if scene.floor is None else (min(scene.floor, ends[0]), ends[1])
    widths = (
        ends[1] - ends[0]
    ) / scene.noise  # a slope of this much would let noise fill the range
    if scene.background is None:
        limit, window = min(max(0.05 * widths, 1), 2), max(side / 4, 64)
    else:
        limit = 1 if scene.featureless and not partial else min(max(0.07 * widths, 3), 100)
        window = max(min(side / 7, 256), 3 * scene.width, 48)
    # Two bins to a noise width tell the background's level; plain CLAHE is calmer with few.
    bins = 2 ** math.ceil(math.log2(max(2 * widths, 256))) if scene.background else 256
    return Choice(scene.background, ends, float(f"{limit:.2g}"), window, min(bins, _MOST_BINS))


def aligned(choice: Choice, scene: Scene, nbins: int, whole: bool) -> tuple[Range, int]:
    """Return a range whose bins hold whole grey levels, and their number.

    So a picture gets one look, however its levels are stored: as bytes, times 16, or as floats.
    """
    low, high = choice.ends
    if not scene.step:
        digits = 3 - math.floor(math.log10(high - low))
        return (
            (math.floor(low), math.ceil(high))
            if whole
            else (round(low, digits), round(high, digits))
        ), nbins
    low = scene.level - scene.step * round((scene.level - low) / scene.step)
    levels = max(round((high - low) / scene.step), 1) + 1
    width = -(-levels // nbins)
    count = -(-levels // width)
    # A level lies where `ties` would put it: at the start of its step, the end or the middle.
    place = {"dark": 0.0, "light": 1.0, None: 0.5}[choice.background]
    if whole:
        step = round(scene.step)
        start = round(low) - math.floor(place * (step - 1))
        return (start, start + count * width * step - 1), count
    origin = low - scene.step * min(max(place, 0.002), 0.998)
    digits = 4 - math.floor(math.log10(scene.step))
    return (round(origin, digits), round(origin + count * width * scene.step, digits)), count
