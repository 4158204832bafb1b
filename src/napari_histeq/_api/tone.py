"""Simple changes of tone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._settings import default
from .shared import call, documented


@documented
def stretch(
    image: ArrayLike,
    percentiles: Sequence[float] = default("percentiles"),
    *,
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
    """Map each plane's two percentiles linearly onto the output range.

    The default is min-max stretching. Here ``in_range="auto"`` does not drop hot pixels:
    the percentiles alone say what saturates.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> stretch(np.array([50, 60, 100], np.uint8))
    array([  0,  51, 255], dtype=uint8)
    """
    return call("stretch", **locals())


@documented
def brighten(
    image: ArrayLike,
    offset: float,
    *,
    channel_axis: int | None = default("channel_axis"),
    mask: ArrayLike | None = None,
    ignore_value: float | None = default("ignore_value"),
    dtype: DTypeLike | None = default("dtype"),
) -> Any:
    """Add an offset to every counted pixel.

    Integer types saturate, and never wrap around.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> brighten(np.array([0, 100, 250], np.uint8), 10)
    array([ 10, 110, 255], dtype=uint8)
    """
    return call("brighten", **locals())


@documented
def align_mean(
    image: ArrayLike,
    target: float | None = default("target"),
    *,
    axes: int | Sequence[int] | None = default("axes"),
    channel_axis: int | None = default("channel_axis"),
    color: str | None = default("color", "align_mean"),
    mask: ArrayLike | None = None,
    ignore_value: float | None = default("ignore_value"),
    in_range: str | Sequence[float] | Sequence[Sequence[float]] = default("in_range"),
    shared_range: bool = default("shared_range"),
    dtype: DTypeLike | None = default("dtype"),
    strength: float = default("strength"),
) -> Any:
    """Shift each channel of each plane so that its mean is the target.

    Shifting channels separately can tint a colour picture; a lightness space for `color`
    avoids that. `mean_shifts` tells what is added.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> align_mean(np.array([10, 20, 30], np.uint8))
    array([117, 127, 137], dtype=uint8)
    """
    return call("align_mean", **locals())


@documented
def mean_filter(
    image: ArrayLike,
    size: int | Sequence[int] = default("size"),
    *,
    axes: int | Sequence[int] | None = default("axes"),
    channel_axis: int | None = default("channel_axis"),
    mask: ArrayLike | None = None,
    ignore_value: float | None = default("ignore_value"),
    dtype: DTypeLike | None = default("dtype"),
) -> Any:
    """Replace each counted pixel by the average of the counted pixels in a box around it.

    The image is mirrored at its edges. A box of even size reaches one pixel further
    forwards than backwards.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> mean_filter(np.array([0, 0, 90, 0, 30], np.uint8))
    array([ 0, 30, 30, 40, 20], dtype=uint8)
    """
    return call("mean_filter", **locals())


@documented
def auto_enhance(
    image: ArrayLike,
    *,
    axes: int | Sequence[int] | None = default("axes"),
    channel_axis: int | None = default("channel_axis"),
    color: str | None = default("color"),
    mask: ArrayLike | None = None,
    ignore_value: float | None = default("ignore_value"),
    in_range: str | Sequence[float] | Sequence[Sequence[float]] = default("in_range"),
    shared_range: bool = default("shared_range"),
    out_range: str | Sequence[float] | None = default("out_range"),
    dtype: DTypeLike | None = default("dtype"),
) -> Any:
    """Enhance an image with no settings needed.

    It applies a 3 x 3 `mean_filter`, then `he` (on L* for colour), then `stretch` between
    the 0.5th and 99.5th percentiles (one stretch for all of R, G and B).

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> auto_enhance(np.array([100, 100, 103, 106, 109], np.uint8))
    array([  0,  64, 128, 191, 255], dtype=uint8)
    """
    return call("auto_enhance", **locals())
