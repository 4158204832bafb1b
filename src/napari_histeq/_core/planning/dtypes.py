"""The ranges of pixel types."""

from functools import cache
from typing import Any

import numpy as np

from ..._settings import Range


@cache
def nominal_range(dtype: np.dtype[Any]) -> Range:
    """Return an integer type's range, or 0..1 for floats."""
    if dtype.kind == "f":
        return 0.0, 1.0
    return int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)


def default_out_range(dtype: np.dtype[Any]) -> Range:
    """Return the range that a result of this type fills."""
    return (0, 65_535) if dtype.kind != "f" and dtype.itemsize > 2 else nominal_range(dtype)


@cache
def finite_range(dtype: np.dtype[Any]) -> Range:
    """Return the least and greatest finite value of a type."""
    if dtype.kind != "f":
        return nominal_range(dtype)
    greatest = float(np.finfo(dtype if dtype.itemsize <= 8 else np.float64).max)
    return -greatest, greatest


def is_full_scale(value: float, least_bits: int = 10) -> bool:
    """Tell whether a value is the top of some bit depth, as 4095 is; or 1.0 in floats."""
    if isinstance(value, float) and value == 1:
        return True
    whole = value >= (1 << least_bits) - 1 and value % 1 == 0
    return whole and not int(value) & (int(value) + 1)


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type in which kernels see an image's values."""
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype if dtype.isnative else dtype.newbyteorder("=")
