"""The lightness spaces: taking the lightness out of RGB, and putting a new one in."""

from functools import lru_cache
from typing import Any

import numpy as np

from .. import kernels
from ..kernels.arguments import COLOURS, Access, Scaling
from ..planning.boxes import Array, kernel_input, kernel_output
from .bins import Bins, as_doubles
from .lookup import codes, tabulate
from .output import UNSCALED, Output, writer

_CIE_SPACES = ("lab", "luv")


def _linear_light(bins: Bins, values: Array) -> Array:
    unit: Array = np.nan_to_num(bins.linear(values), copy=False)
    curved = np.ascontiguousarray((unit + 0.055) / 1.055) ** 2.4
    return np.where(unit > 0.04045, curved, unit / 12.92)


@lru_cache(maxsize=8)
def _linear_light_table(bins: Bins, dtype: np.dtype[Any]) -> Array | None:
    return tabulate(dtype, lambda values: _linear_light(bins, values))


def _channels_last(block: Array) -> Array:
    return block.transpose((*range(1, block.ndim), 0))


def brightest(block: Array) -> Array:
    """Return the greatest channel of a block of shape (3, ...)."""
    values, out = kernel_input(_channels_last(block)), np.empty(block.shape[1:], block.dtype)
    access = kernels.transferring.access(kernels.lines.brightest, values, block.dtype)
    kernels.transferring.read_all(access, out)
    return out


class Colours:
    """A block of shape (3, ...) in a lightness space; `bins` scale it to 0..1."""

    def __init__(self, space: str, bins: Bins, block: Array) -> None:
        self._space, self._shape, self._room = space, block.shape[1:], np.empty(3 * COLOURS)
        self._rgb = self._access(bins, _channels_last(block))

    def _access(self, bins: Bins, values: Array) -> Access:
        if self._space not in _CIE_SPACES:
            return bins.linear_access(values)
        if (table := _linear_light_table(bins, values.dtype)) is None:
            return as_doubles(_linear_light(bins, values))
        look_up = kernels.lines.look_up
        return kernels.transferring.access(look_up, codes(values), np.float64, constants=table)

    def lightness(self) -> Array:
        """Return the lightness, in 0..1."""
        self._lightness = light = np.empty(self._shape)
        if self._space in _CIE_SPACES:
            slope = kernels.cie.DARK_SLOPES[self._space]
            kernels.cie.lightness(self._rgb, slope, self._room, light.reshape(-1))
        else:
            space = kernels.spaces.NAMES.index(self._space)
            kernels.spaces.lightness(self._rgb, space, self._room, light.reshape(-1))
        return light

    def write(self, lightness: Array, output: Output, out: Array) -> None:
        """Write them with a new lightness, clipped to the gamut. CIE needs `lightness` first."""
        out = _channels_last(out)
        if self._space not in _CIE_SPACES:
            space, new = kernels.spaces.NAMES.index(self._space), as_doubles(lightness)
            room = self._room, np.empty(COLOURS), np.empty(COLOURS)
            with output.target(out) as (mapping, target):
                rgb = writer(target, np.float64)
                kernels.spaces.relight(self._rgb, new, space, mapping, room, rgb)
        elif direct := output.kernel_scale():
            with kernel_output(out) as target:
                self._relight_cie(lightness, direct, target)
        else:
            self._relight_cie(lightness, UNSCALED, unit := np.empty(out.shape, np.float32))
            output.write(unit, out)

    def _relight_cie(self, lightness: Array, scaling: Scaling, out: Array) -> None:
        old = kernel_input(self._lightness)
        new = kernel_input(lightness.astype(np.float32, copy=False))
        room, luv = (self._room, np.empty(3 * COLOURS, np.float32)), self._space == "luv"
        kernels.cie.relight(self._rgb, old, new, luv, scaling, room, writer(out, np.float32))
