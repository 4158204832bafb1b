"""Measurements of an image."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .. import _engine
from .._engine import Histogram, MeanShifts
from .._settings.choices import Color, InRange
from .shared import documented


@documented
def histogram(
    image: ArrayLike,
    nbins: int | None = 256,
    *,
    in_range: InRange = "auto",
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    channel_axis: int | None = None,
) -> Histogram:
    """Count the pixels of a whole image, exactly, in the bins that equalization uses.

    Channels are counted separately, in the bins of one range. A lazy image is read now,
    chunk by chunk.

    {parameters}

    Returns
    -------
    Histogram
        Counts and edges, and the figures that follow from them.

    Examples
    --------
    >>> import numpy as np
    >>> found = histogram(np.array([0, 0, 1, 3], np.uint8), in_range="image")
    >>> found.counts.tolist(), found.edges.tolist(), float(found.entropy)
    ([2, 1, 0, 1], [0, 1, 2, 3, 4], 1.5)
    """
    return _engine.histogram(**locals())


@documented
def mean_shifts(
    image: ArrayLike,
    target: float | None = None,
    *,
    axes: int | Sequence[int] | None = None,
    channel_axis: int | None = None,
    color: Color | None = "each",
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    in_range: InRange = "auto",
    shared_range: bool = True,
) -> MeanShifts:
    """Tell what `align_mean` would add to each channel of each plane.

    A lazy image is read now, chunk by chunk.

    {parameters}

    Returns
    -------
    MeanShifts
        The shifts, and their spread, which is the size of the colour cast.

    Examples
    --------
    >>> import numpy as np
    >>> reddish = np.full((8, 8, 3), (150, 100, 90), np.uint8)
    >>> found = mean_shifts(reddish, channel_axis=-1)
    >>> found.shifts.tolist(), float(found.spread)
    ([-23.0, 27.0, 37.0], 60.0)
    """
    settings = {name: value for name, value in locals().items() if name not in ("image", "mask")}
    return _engine.mean_shifts(image, _engine.make_step("align_mean", **settings), mask=mask)
