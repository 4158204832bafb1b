"""Kernels that turn each value into another, by itself."""

import numpy as np

from ..planning.boxes import Array
from .arguments import AHEAD, RUN
from .compiling import kernel
from .vectors import prefetch


@kernel
def look_up(codes: Array, table: Array, out: Array) -> None:
    """Write table[codes]."""
    whole = len(codes) // RUN * RUN
    for start in range(0, whole, RUN):
        prefetch(codes, start + AHEAD)
        prefetch(out, start + AHEAD)
        for i in range(RUN):
            out[np.uint64(start + i)] = table[codes[np.uint64(start + i)]]
    for i in range(whole, len(codes)):
        out[i] = table[codes[i]]


@kernel
def look_up_shorts(codes: Array, table: Array, out: Array) -> None:
    """Do `look_up` for 16-bit results, four with each store."""
    whole = len(codes) // RUN * RUN
    fours = out[:whole].view(np.uint64)
    for start in range(0, whole, RUN):
        prefetch(codes, start + AHEAD)
        prefetch(out, start + AHEAD)
        for i in range(RUN // 4):
            packed = np.uint64(0)
            for n in range(4):
                result = table[codes[np.uint64(start + 4 * i + n)]]
                packed |= np.uint64(result) << np.uint64(16 * n)
            fours[np.uint64(start // 4 + i)] = packed
    for i in range(whole, len(codes)):
        out[i] = table[codes[i]]


@kernel
def look_up_bytes(codes: Array, table: Array, pairs: Array, out: Array) -> None:
    """Write table[codes] for a long row of bytes, two with each look-up."""
    for first in range(256):
        row = pairs[256 * first :]
        for second in range(256):
            row[second] = table[first] << 8 | table[second]
    even = len(codes) // 2 * 2
    code_pairs, out_pairs = codes[:even].view(np.uint16), out[:even].view(np.uint16)
    for i in range(len(code_pairs)):
        out_pairs[i] = pairs[code_pairs[i]]
    out[-1] = table[codes[-1]]
