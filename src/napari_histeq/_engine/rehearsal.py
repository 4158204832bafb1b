"""Made-up work that needs every variant of every kernel, in acts that processes can share."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.starting import start_kernels
from .._core.threads import set_num_threads
from .._operations import make_step
from .applying import apply

_LARGE = 400  # a side from which tables are used, and bins are counted in pairs
_CURVE = ((0, 0), (2, 1))


def _run(op: str, kind: str = "u1", size: tuple[int, ...] = (20, 20), /, **settings: Any) -> None:
    pixels = np.random.default_rng(0).integers(0, 30, size).astype(kind)
    pixels.flat[0] = 127  # an outlier
    apply(pixels, [make_step(op, **settings)])


def _all_settings(dtype: str) -> None:
    large = (_LARGE, 2 * _LARGE)
    for in_range in ("auto", "image", (0, 255), (0, 65_535), (1, 99), (0, 999), (0, 99_999)):
        _run("clahe", dtype, large, in_range=in_range, tiles=(1, 2))
        _run("clahe", dtype, in_range=in_range, smooth=False)
        for shape in (large, (20, 20)):
            _run("he", dtype, shape, in_range=in_range, nbins=None, strength=0.5)
    for output in (None, "uint8", "uint16", "float32"):
        for shape in (large, (20, 20)):
            _run("stretch", dtype, shape, dtype=output, ignore_value=0)
        _run("clahe", dtype, dtype=output, ignore_value=0)
    _run("clahe", dtype, background="dark")
    for more in ({"tiles": 1}, {"tiles": 1, "smooth": False}, {"smooth": False}, {}):
        _run("clahe", dtype, tone_curve=_CURVE, **more)
    _run("clahe", dtype, large, tone_curve=_CURVE, tiles=(1, 2))
    _run("mean_filter", dtype)
    for color in ("lab", "hsv", "hsl"):
        _run("he", dtype, (20, 20, 3), channel_axis=-1, color=color)


def _main_settings(dtype: str) -> None:
    for in_range in ("auto", (1, 99), (0, 999)):
        _run("clahe", dtype, in_range=in_range, background="dark")
        _run("clahe", dtype, (_LARGE, 2 * _LARGE), in_range=in_range, tiles=(1, 2))
    _run("clahe", dtype, tone_curve=_CURVE)


# What a first preview waits for. The longest come first, and need few of each other's kernels.
_USUAL: list[Callable[[], None]] = [
    partial(_run, "clahe"),
    partial(_run, "he", "u2", (_LARGE, _LARGE), nbins=256, background="dark"),
    partial(_run, "clahe", "u1", (20, 20, 3), channel_axis=-1),
    *(partial(_main_settings, dtype) for dtype in ("f4", "u2", "u1")),
]
# These follow while the user looks at that preview.
ACTS: list[Callable[[], None]] = [
    *_USUAL,
    partial(_all_settings, "u2"),
    partial(_run, "clahe", mode="sliding"),
    *(partial(_all_settings, dtype) for dtype in ("u1", "f4", "f8")),
    partial(_run, "clahe", "u1", (256, 256), mode="sliding", kernel_size=256),
    partial(_run, "clahe", mode="sliding", background="dark"),
    *(partial(_all_settings, dtype) for dtype in ("i2", "i8", "i4", "u4", "i1", "u8")),
]
USUAL_ACTS = len(_USUAL)


def serve() -> None:
    """Run each act whose number comes in, and answer with a line."""
    set_num_threads(1)
    start_kernels()
    for number in sys.stdin:
        ACTS[int(number)]()
        print(flush=True)
