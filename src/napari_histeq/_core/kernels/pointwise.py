"""Kernels that turn each value into another, by itself."""

import numpy as np

from ..planning.boxes import Array
from .compiling import kernel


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


@kernel
def look_up_bytes(codes: Array, table: Array, out: Array) -> None:
    """Write table[codes] for a long row of bytes, two with each look-up."""
    pairs = np.empty(1 << 16, np.uint16)
    for first in range(256):
        row = pairs[256 * first :]
        for second in range(256):
            row[second] = table[first] << 8 | table[second]
    even = len(codes) // 2 * 2
    code_pairs, out_pairs = codes[:even].view(np.uint16), out[:even].view(np.uint16)
    for i in range(len(code_pairs)):
        out_pairs[i] = pairs[code_pairs[i]]
    out[-1] = table[codes[-1]]
