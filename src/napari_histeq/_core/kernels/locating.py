"""Finding the bin, and the fraction of it, of each value in a line.

Kernels take the bins as two arguments, `levels` and `floats`, of which at most one is not None.
Numba then compiles only that branch. With neither, the values are the bins.
"""

from typing import Any

import numpy as np

from ..planning.boxes import Array
from .arguments import Floats, Levels
from .compiling import helper, kernel

# Numba widens arithmetic to 64 bits. Casting back lets twice as many fit a vector.
_single: Any = np.float32
_narrow: Any = np.int32


@helper
def locate_line(
    values: Array,
    levels: Levels | None,
    floats: Floats | None,
    bins: Array,
    fractions: Array | None,
) -> None:
    """Write the bins and, if wanted, the fractions. NaN lands in the first bin."""
    if levels is not None:
        low, span, width, tie = levels
        first, last, step = _narrow(low), _narrow(span), _narrow(width)
        last_bin = _narrow(span // width)
        inverse, last_inverse = _single(1 / width), _single(1 / (span % width + 1))
        for i in range(len(values)):
            level = min(max(_narrow(values[i] - first), _narrow(0)), last)
            # Vectors cannot divide integers, and these are small enough to be exact in float32.
            index = _narrow((_single(level) + _single(0.5)) * inverse)
            bins[i] = index
            if fractions is not None:
                rest = _single(_narrow(level - index * step)) + _single(tie)
                fractions[i] = rest * (last_inverse if index == last_bin else inverse)
    elif floats is not None:
        start, stop, count = floats
        gain = count / (stop - start)
        for i in range(len(values)):
            above: float = np.float64(values[i]) - start
            # A bin alone must be exact to the definition. With its fraction, the curve is
            # continuous across the bins' edges, and the slow division is not needed.
            position = above / (stop - start) * count if fractions is None else above * gain
            position = min(position, count) if position > 0 else 0.0
            whole = _narrow(min(position, count - 1))
            bins[i] = whole
            if fractions is not None:
                fractions[i] = position - whole
    else:
        for i in range(len(values)):
            bins[i] = values[i]


@kernel
def locate(
    values: Array,
    levels: Levels | None,
    floats: Floats | None,
    bins: Array,
    fractions: Array | None,
) -> None:
    """Do `locate_line` for a caller in Python."""
    locate_line(values, levels, floats, bins, fractions)
