"""The lightness spaces: taking the lightness out of RGB, and putting a new one in."""

from functools import lru_cache
from typing import Any

import numpy as np

from .. import kernels
from ..kernels.arguments import Scaling
from ..planning.boxes import Array, kernel_input, kernel_output
from .bins import Bins
from .lookup import codes, look_up, tabulate
from .output import UNSCALED, Output

_CIE_SPACES = ("lab", "luv")


def _decode(space: str, bins: Bins, values: Array) -> Array:
    """Scale values to 0..1, and for the CIE spaces on to linear light."""
    unit: Array = np.nan_to_num(bins.linear(values), copy=False)
    if space not in _CIE_SPACES:
        return unit
    curved = np.ascontiguousarray((unit + 0.055) / 1.055) ** 2.4
    return np.where(unit > 0.04045, curved, unit / 12.92)


@lru_cache(maxsize=8)
def _decoding_table(space: str, bins: Bins, dtype: np.dtype[Any]) -> Array | None:
    return tabulate(dtype, lambda values: _decode(space, bins, values))


def _channels_last(block: Array) -> Array:
    return block.transpose((*range(1, block.ndim), 0))


class Colours:
    """A block of shape (3, ...) in a lightness space; `bins` scale it to 0..1."""

    def __init__(self, space: str, bins: Bins, block: Array) -> None:
        self._space = space
        values = _channels_last(block)
        self._table = _decoding_table(space, bins, values.dtype)
        if self._table is None:
            self._rgb = _decode(space, bins, values)
        elif space in _CIE_SPACES:
            self._rgb = codes(values).reshape(values.shape)  # their kernels look codes up
        else:
            self._rgb = np.empty(values.shape)
            look_up(self._table, values, self._rgb)
        self.lightness = self._lightness()  # in 0..1

    def _lightness(self) -> Array:
        if self._space in _CIE_SPACES:
            light = np.empty(self._rgb.shape[:-1])
            slope = kernels.cie.DARK_SLOPES[self._space]
            kernels.cie.lightness(kernel_input(self._rgb), self._table, slope, light.reshape(-1))
            return light
        red, green, blue = np.moveaxis(self._rgb, -1, 0)
        if self._space == "ycbcr":
            return np.asarray(0.299 * red + 0.587 * green + 0.114 * blue)
        brightest: Array = np.maximum(np.maximum(red, green), blue)
        if self._space == "hsv":
            return brightest
        return np.asarray((brightest + np.minimum(np.minimum(red, green), blue)) / 2)

    def write(self, lightness: Array, output: Output, out: Array) -> None:
        """Write the colours with a new lightness, clipped to the gamut."""
        out = _channels_last(out)
        if self._space not in _CIE_SPACES:
            output.write(self._relit(lightness), out)
        elif direct := output.kernel_scale():
            with kernel_output(out) as target:
                self._relight_cie(lightness, direct, target)
        else:
            self._relight_cie(lightness, UNSCALED, unit := np.empty(out.shape, np.float32))
            output.write(unit, out)

    def _relight_cie(self, lightness: Array, scaling: Scaling, out: Array) -> None:
        old, new = self.lightness, lightness.astype(np.float32, copy=False)
        rgb, old, new = map(kernel_input, (self._rgb, old, new))
        luv = self._space == "luv"
        kernels.cie.relight(rgb, self._table, old, new, luv, scaling, out.reshape(-1))

    def _relit(self, lightness: Array) -> Array:
        old, new = self.lightness[..., None], lightness[..., None].astype(np.float64)
        gain: Array | float = 1.0
        if self._space == "hsv":
            gain = _ratio(new, old)
        elif self._space == "hsl":
            gain = _ratio(np.minimum(new, 1 - new), np.minimum(old, 1 - old))
        return np.asarray(new + (self._rgb - old) * gain)


def _ratio(new: Array, old: Array) -> Array:
    """Black and white have no colour to scale."""
    ratio: Array = np.divide(new, old, out=np.zeros_like(new), where=old > 1e-300)
    return ratio
