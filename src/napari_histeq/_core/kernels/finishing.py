"""The kernel that ends most methods: it weakens their 0..1 by a strength, and writes the output."""

import numpy as np

from ..planning.boxes import Array
from .arguments import LINE, Access, Mapping
from .compiling import helper, kernel
from .transferring import new_line, transfer


@helper
def rounded(unit: float, mapping: Mapping) -> float:
    """Return the whole number for a value in 0..1. NaN becomes the bottom."""
    unit = unit if unit > 0 else 0.0
    return float(np.floor(mapping.low + mapping.high * (unit if unit < 1 else 1.0)))


@helper
def map_line(line: Array, count: int, mapping: Mapping) -> None:
    """Turn 0..1 into the output."""
    whole, low, high, least, greatest = mapping
    if whole:
        for i in range(count):
            line[i] = rounded(line[i], mapping)
    else:
        for i in range(count):
            value = line[i] * high + (1 - line[i]) * low  # high - low may overflow
            line[i] = least if value < least else greatest if value > greatest else value


@kernel
def finish(
    unit: Access,
    linear: Access,
    strength: float,
    counted: tuple[Array, Access],
    mapping: Mapping,
    out: Access,
) -> None:
    """Write strength * unit + (1 - strength) * linear.

    Where the mask in `counted` is true, the output stays as its access reads it.
    """
    own, plain, merged = new_line(np.float64), new_line(np.float64), new_line(np.float64)
    total = len(out.data) // out.itemsize
    run = LINE // 3 if len(counted[0]) else LINE  # short ones are more often skipped
    for start in range(0, total, run):
        count = min(run, total - start)
        mask, kept = counted[0][start : start + count], np.int16(0)
        for i in range(len(mask)):
            kept = np.int16(kept + mask[i])
        if kept == count:
            continue
        transfer(unit if strength else linear, start, count, own, own)
        if 0 < strength < 1:
            transfer(linear, start, count, plain, plain)
            for i in range(count):
                own[i] = strength * own[i] + (1 - strength) * plain[i]
        map_line(own, count, mapping)
        if kept:  # no masked store: for bytes on AVX-512, LLVM 22 compiles it wrongly
            transfer(counted[1], start, count, plain, plain)
            for i in range(count):
                before, after = plain[i], own[i]
                merged[i] = before if mask[i] else after
        transfer(out, start, count, merged if kept else own, own)
