"""Made-up work that needs every kernel, for a process that compiles them ahead of need."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._operations import make_step
from .applying import apply

_OUTPUTS = (None, "uint8", "uint16", "float32")


def _pixels(dtype: str, *shape: int) -> Any:
    pixels = np.random.default_rng(0).integers(0, 30, shape).astype(dtype)
    pixels.flat[0] = 127  # an outlier
    return pixels


def _grey(dtype: str) -> Iterator[tuple[Any, ...]]:
    large, small = _pixels(dtype, 2, 400, 400), _pixels(dtype, 20, 20)
    for in_range in ("auto", "dtype", (1, 99), (0, 999), (0, 99_999)):
        for image in (large, small):
            yield image, "clahe", {"in_range": in_range, "tiles": (1, 1 + (image is small))}
            yield image, "he", {"in_range": in_range, "nbins": None, "strength": 0.5}
        yield small, "clahe", {"in_range": in_range, "smooth": False}
    for output in _OUTPUTS:
        yield large, "stretch", {"dtype": output, "ignore_value": 0}
        yield small, "clahe", {"dtype": output, "ignore_value": 0}
    yield large, "match_histograms", {}
    yield small, "mean_filter", {}
    for op in ("he", "clahe"):
        yield small, op, {"background": "dark"}


def _colour(dtype: str) -> Iterator[tuple[Any, ...]]:
    for color in ("lab", "hsv", "hsl"):
        for op, size in (("clahe", 20), ("he", 400)):
            settings = {"channel_axis": -1, "color": color, "nbins": 256}
            yield _pixels(dtype, size, size, 3), op, settings


def _sliding(dtype: str) -> Iterator[tuple[Any, ...]]:
    yield _pixels(dtype, 9, 9), "clahe", {"mode": "sliding", "background": "dark"}
    for size in (8, 256):
        yield _pixels(dtype, size, size), "clahe", {"mode": "sliding", "kernel_size": size}


def rehearse(calls: Iterator[tuple[Any, ...]]) -> None:
    for image, op, settings in calls:
        apply(image, [make_step(op, **settings)])
