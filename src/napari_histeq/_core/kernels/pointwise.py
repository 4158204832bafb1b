"""Kernels that turn each value into another, by itself."""

import numpy as np

from ..boxes import Array
from . import kernel


@kernel
def locate_levels(
    values: Array, low: int, span: int, width: int, tie: float, bins: Array, fractions: Array | None
) -> None:
    """Find bins and fractions of integers, for ranges of up to 65,536 levels."""
    # Such integers are exact in float32, which has a vector division where integers have none.
    first, last, step = np.float32(low), np.float32(span), np.float32(width)
    inverse, share = np.float32(1 / width), np.float32(tie)
    last_bin, last_inverse = np.float32(span // width), np.float32(1 / (span % width + 1))
    for i in range(len(values)):
        level = min(max(np.float32(values[i]) - first, np.float32(0)), last)
        index = np.floor((level + np.float32(0.5)) * inverse)
        bins[i] = np.int32(index)
        if fractions is not None:
            scale = last_inverse if index == last_bin else inverse
            fractions[i] = (level - index * step + share) * scale


@kernel
def locate_floats(
    values: Array, low: float, high: float, count: int, bins: Array, fractions: Array | None
) -> None:
    """Find bins and fractions of floats. NaN lands in the first bin."""
    for i in range(len(values)):
        position = (np.float64(values[i]) - low) / (high - low) * count
        position = min(position, count) if position > 0 else 0.0
        index = min(np.floor(position), count - 1)
        bins[i] = np.int32(index)
        if fractions is not None:
            fractions[i] = position - index


@kernel
def quantise(unit: Array, scale: float, start: float, out: Array) -> None:
    """Write floor(start + scale * unit), with unit held to 0..1 and NaN as 0."""
    for i in range(len(unit)):
        value = np.float64(unit[i])
        out[i] = np.floor(start + scale * (min(value, 1.0) if value > 0 else 0.0))


@kernel
def look_up(codes: Array, table: Array, out: Array) -> None:
    """Write table[codes]."""
    for i in range(len(codes)):
        out[i] = table[codes[i]]
