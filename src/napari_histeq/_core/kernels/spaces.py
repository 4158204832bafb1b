"""Kernels for YCbCr, HSV and HSL. Colours are read as R, G, B, R, G, B, ... in 0..1."""

import numpy as np

from ..planning.boxes import Array
from .arguments import COLOURS, TINY, Access, Mapping
from .compiling import helper, kernel
from .finishing import map_line, rounded
from .transferring import fetch_next, new_line, transfer

NAMES = ("ycbcr", "hsv", "hsl")
_YCBCR, _HSV, _HSL = range(3)
_RED, _GREEN, _BLUE = 0.299, 0.587, 0.114  # their weights in the luma of ITU-R BT.601


@helper
def _lightness(rgb: Array, space: int, out: Array) -> None:
    for i in range(len(out)):
        red, green, blue = rgb[3 * i], rgb[3 * i + 1], rgb[3 * i + 2]
        most, least = (red, green) if red > green else (green, red)
        most, least = blue if blue > most else most, blue if blue < least else least
        if space == _YCBCR:
            out[i] = _RED * red + _GREEN * green + _BLUE * blue
        else:
            out[i] = most if space == _HSV else (most + least) / 2


@kernel
def lightness(colours: Access, space: int, out: Array) -> None:
    """Write each colour's lightness."""
    rgb = new_line(np.float64)
    for start in range(0, len(out), COLOURS):
        light = out[start : start + COLOURS]
        transfer(colours, 3 * start, 3 * len(light), rgb, rgb)
        fetch_next(colours, 3 * start)
        _lightness(rgb, space, light)


@kernel
def relight(colours: Access, new: Access, space: int, mapping: Mapping, out: Access) -> None:
    """Write the colours with a new lightness."""
    rgb, gains = new_line(np.float64), new_line(np.float64)
    before, after = new_line(np.float64), new_line(np.float64)
    total = len(new.data) // new.itemsize
    for start in range(0, total, COLOURS):
        count = min(COLOURS, total - start)
        transfer(colours, 3 * start, 3 * count, rgb, rgb)
        transfer(new, start, count, after, after)
        fetch_next(colours, 3 * start)
        fetch_next(out, 3 * start)
        _lightness(rgb, space, before[:count])
        for i in range(count):
            was, now = before[i], after[i]
            if space == _HSL:
                was, now = was if was < 1 - was else 1 - was, now if now < 1 - now else 1 - now
            # Black and white have no colour to scale.
            gains[i] = 1.0 if space == _YCBCR else now / was if was > TINY else 0.0
        for i in range(count):
            old, light, gain = before[i], after[i], gains[i]
            for channel in range(3):
                unit = light + (rgb[3 * i + channel] - old) * gain
                rgb[3 * i + channel] = rounded(unit, mapping) if mapping.whole else unit
        if not mapping.whole:
            map_line(rgb, 3 * count, mapping)
        transfer(out, 3 * start, 3 * count, rgb, rgb)
