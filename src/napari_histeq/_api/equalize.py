"""Global and adaptive histogram equalization."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._settings import default
from .shared import call, documented


@documented
def he(
    image: ArrayLike,
    *,
    clip_limit: float | None = default("clip_limit", "he"),
    nbins: int | None = default("nbins", "he"),
    redistribute: str = default("redistribute"),
    smooth: bool = default("smooth"),
    ties: str = default("ties"),
    axes: int | Sequence[int] | None = default("axes"),
    channel_axis: int | None = default("channel_axis"),
    color: str | None = default("color"),
    mask: ArrayLike | None = None,
    ignore_value: float | None = default("ignore_value"),
    in_range: str | Sequence[float] | Sequence[Sequence[float]] = default("in_range"),
    shared_range: bool = default("shared_range"),
    out_range: str | Sequence[float] | None = default("out_range"),
    dtype: DTypeLike | None = default("dtype"),
    strength: float = default("strength"),
) -> Any:
    """Equalize with one curve for each plane, or for whatever `axes` span.

    With a `clip_limit`, this is contrast-limited equalization (CLHE).

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> he(np.array([[10, 20], [30, 40]], np.uint8))
    array([[ 64, 128],
           [191, 255]], dtype=uint8)
    """
    return call("he", **locals())


@documented
def ahe(
    image: ArrayLike,
    kernel_size: int | Sequence[int] | None = default("kernel_size"),
    *,
    tiles: int | Sequence[int] | None = default("tiles"),
    mode: str = default("mode"),
    nbins: int | None = default("nbins"),
    smooth: bool = default("smooth"),
    ties: str = default("ties"),
    axes: int | Sequence[int] | None = default("axes"),
    channel_axis: int | None = default("channel_axis"),
    color: str | None = default("color"),
    mask: ArrayLike | None = None,
    ignore_value: float | None = default("ignore_value"),
    in_range: str | Sequence[float] | Sequence[Sequence[float]] = default("in_range"),
    shared_range: bool = default("shared_range"),
    out_range: str | Sequence[float] | None = default("out_range"),
    dtype: DTypeLike | None = default("dtype"),
    strength: float = default("strength"),
) -> Any:
    """Equalize each pixel by the histogram of its neighbourhood, with no limit on contrast.

    This brings out the faintest detail, and all the noise with it; see `clahe`.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> ahe(np.array([5, 9, 7, 200, 220, 210], np.uint8), 3, mode="sliding")
    array([170, 255,  85, 170, 255, 170], dtype=uint8)
    """
    return call("ahe", **locals())


@documented
def clahe(
    image: ArrayLike,
    kernel_size: int | Sequence[int] | None = default("kernel_size"),
    *,
    clip_limit: float | None = default("clip_limit"),
    tiles: int | Sequence[int] | None = default("tiles"),
    mode: str = default("mode"),
    nbins: int | None = default("nbins"),
    redistribute: str = default("redistribute"),
    smooth: bool = default("smooth"),
    ties: str = default("ties"),
    axes: int | Sequence[int] | None = default("axes"),
    channel_axis: int | None = default("channel_axis"),
    color: str | None = default("color"),
    mask: ArrayLike | None = None,
    ignore_value: float | None = default("ignore_value"),
    in_range: str | Sequence[float] | Sequence[Sequence[float]] = default("in_range"),
    shared_range: bool = default("shared_range"),
    out_range: str | Sequence[float] | None = default("out_range"),
    dtype: DTypeLike | None = default("dtype"),
    strength: float = default("strength"),
) -> Any:
    """Equalize each pixel by the histogram of its neighbourhood, with a limit on contrast.

    A stack goes plane by plane. Three sizes, as in ``clahe(volume, (8, 64, 64))``, make it
    true 3-D. For colour or channels, give `channel_axis`.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> faint = np.tile(np.arange(100, 116, dtype=np.uint8), (32, 2))
    >>> int(np.ptp(faint)), int(np.ptp(clahe(faint, 16, clip_limit=3)))
    (15, 45)
    """
    return call("clahe", **locals())
