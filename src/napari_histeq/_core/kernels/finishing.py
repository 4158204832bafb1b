"""The kernel that ends most methods: it weakens their 0..1 by a strength, and writes the output."""

import numpy as np

from ..planning.boxes import Array
from .arguments import LINE, Access, Mapping
from .compiling import helper, kernel
from .transferring import transfer


@helper
def mapped(unit: float, mapping: Mapping) -> float:
    """Return the output for a value in 0..1. In whole numbers, NaN becomes the bottom."""
    whole, low, high, least, greatest = mapping
    if whole:
        return float(np.floor(low + high * (1.0 if unit > 1 else unit if unit > 0 else 0.0)))
    value = unit * high + (1 - unit) * low  # high - low may overflow
    return least if value < least else greatest if value > greatest else value


@kernel
def finish(
    unit: Access,
    linear: Access,
    strength: float,
    counted: tuple[Array, Access],
    mapping: Mapping,
    room: Array,
    out: Access,
) -> None:
    """Write strength * unit + (1 - strength) * linear.

    Where the mask in `counted` is true, the output stays as its access reads it. `room` is 4 x LINE zeros.
    """
    own, plain, line, before = room[0], room[1], room[2], room[3]
    total = len(out.data) // out.itemsize
    for start in range(0, total, LINE):
        count = min(LINE, total - start)
        mask, kept = counted[0][start : start + count], np.int16(0)
        for i in range(len(mask)):
            kept = np.int16(kept + mask[i])
        if kept == count:
            continue
        if strength > 0:
            transfer(unit, start, count, own, own)
        if strength < 1:
            transfer(linear, start, count, plain, plain)
        for i in range(count):
            line[i] = mapped(strength * own[i] + (1 - strength) * plain[i], mapping)
        if kept:  # not a masked store, which LLVM 22 gets wrong for bytes on AVX-512
            transfer(counted[1], start, count, before, before)
            for i in range(count):
                line[i] = before[i] if mask[i] else line[i]
        transfer(out, start, count, line, line)
