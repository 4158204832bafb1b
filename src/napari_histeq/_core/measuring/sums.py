"""Sums with no rounding, so that a mean does not depend on the order of the blocks."""

from fractions import Fraction

import numpy as np

from ..planning.boxes import Array

_SMALLEST_EXPONENT = -1074


def exact_sum(values: Array) -> Fraction:
    """Return the sum of up to 2**26 finite values in one row."""
    if values.dtype.kind != "f":
        if values.itemsize < 8:
            return Fraction(int(values.sum(dtype=np.int64)))
        return Fraction((int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum()))
    # Halves of the mantissas add up exactly in float64, among values of one exponent.
    mantissas, exponents = np.frexp(values.astype(np.float64))
    rest, leading = np.modf(mantissas * 2.0**27)
    exponents -= _SMALLEST_EXPONENT
    total = 0
    for half, weight in ((leading, 26), (rest * 2.0**26, 0)):
        sums = np.bincount(exponents, half)
        total += sum(int(sums[place]) << (int(place) + weight) for place in np.flatnonzero(sums))
    return Fraction(total, 1 << (53 - _SMALLEST_EXPONENT))
