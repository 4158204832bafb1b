"""The lightness spaces: taking the lightness out of RGB, and putting a new one in.

Colours are arrays of shape (..., 3) and everything is scaled to 0..1.
"""

import numpy as np

from .boxes import Array, kernel_input
from .kernels import cie

_CIE_SPACES = ("lab", "luv")


def decode(space: str, unit: Array) -> Array:
    """Return the values that a space is computed from: linear light for CIE's, else the same."""
    if space not in _CIE_SPACES:
        return unit
    curved = np.ascontiguousarray((unit + 0.055) / 1.055) ** 2.4
    return np.where(unit > 0.04045, curved, unit / 12.92)


def lightness(space: str, rgb: Array) -> Array:
    """Return the lightness of decoded colours."""
    if space in _CIE_SPACES:
        light = np.empty(rgb.shape[:-1])
        cie.lightness(kernel_input(rgb), cie.DARK_SLOPES[space], light.reshape(-1))
        return light
    red, green, blue = np.moveaxis(rgb, -1, 0)
    if space == "ycbcr":
        return np.asarray(0.299 * red + 0.587 * green + 0.114 * blue)
    brightest: Array = np.maximum(np.maximum(red, green), blue)
    if space == "hsv":
        return brightest
    return np.asarray((brightest + np.minimum(np.minimum(red, green), blue)) / 2)


def relight(space: str, rgb: Array, old: Array, new: Array) -> Array:
    """Return sRGB with a new lightness and the same colour components, clipped to the gamut."""
    if space in _CIE_SPACES:
        out = np.empty(rgb.shape, np.float32)
        kernel = cie.relight_lab if space == "lab" else cie.relight_luv
        new = new.astype(np.float32, copy=False)
        kernel(kernel_input(rgb), kernel_input(old), kernel_input(new), out.reshape(-1))
        cie.encode_srgb(out.reshape(-1))
        return out
    old, new = old[..., None], new[..., None].astype(np.float64)
    gain: Array | float = 1.0
    if space == "hsv":
        gain = _ratio(new, old)
    elif space == "hsl":
        gain = _ratio(np.minimum(new, 1 - new), np.minimum(old, 1 - old))
    relit: Array = np.clip(new + (rgb - old) * gain, 0, 1)
    return relit


def _ratio(new: Array, old: Array) -> Array:
    """Black and white have no colour to scale."""
    ratio: Array = np.divide(new, old, out=np.zeros_like(new), where=old > 1e-300)
    return ratio
