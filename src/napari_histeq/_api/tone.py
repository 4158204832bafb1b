"""Simple changes of tone, and filters."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike, DTypeLike

from .._settings.choices import ApplyTo, Color, InRange, OutRange
from .shared import Image, call, documented


@documented
def stretch(
    image: Image,
    percentiles: Sequence[float] = (0, 100),
    *,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    color: Color | None = None,
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    in_range: InRange = "auto",
    shared_range: bool = True,
    out_range: OutRange | None = None,
    dtype: DTypeLike | None = None,
    strength: float = 1.0,
    apply_to: ApplyTo = "mask",
) -> Image:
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
    return call("stretch", image, locals())


@documented
def brighten(
    image: Image,
    offset: float,
    *,
    channel_axis: int | str | None = None,
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    dtype: DTypeLike | None = None,
) -> Image:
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
    return call("brighten", image, locals())


@documented
def align_mean(
    image: Image,
    target: float | None = None,
    *,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    color: Color | None = "each",
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    in_range: InRange = "auto",
    shared_range: bool = True,
    dtype: DTypeLike | None = None,
    strength: float = 1.0,
    apply_to: ApplyTo = "mask",
) -> Image:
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
    return call("align_mean", image, locals())


@documented
def mean_filter(
    image: Image,
    size: int | Sequence[int] = 3,
    *,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    dtype: DTypeLike | None = None,
) -> Image:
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
    return call("mean_filter", image, locals())


@documented
def gaussian_filter(
    image: Image,
    sigma: float | Sequence[float] = 1.0,
    *,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    dtype: DTypeLike | None = None,
) -> Image:
    """Replace each counted pixel by a Gaussian-weighted mean of the counted pixels around it.

    The image is mirrored at its edges. An integer result is rounded, so give
    ``dtype="float32"`` for an image of a few photon counts.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> gaussian_filter(np.array([0, 0, 100, 0, 0], np.uint8))
    array([ 6, 24, 40, 24,  6], dtype=uint8)
    """
    return call("gaussian_filter", image, locals())


@documented
def median_filter(
    image: Image,
    size: int | Sequence[int] = 3,
    *,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    dtype: DTypeLike | None = None,
) -> Image:
    """Replace each counted pixel by the median of the counted pixels in a box around it.

    It removes hot pixels and keeps edges sharp. The box lies as in `mean_filter`. Of an even
    number of pixels, the greater of the two middle ones is taken.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> median_filter(np.array([0, 0, 90, 0, 30, 30], np.uint8))
    array([ 0,  0,  0, 30, 30, 30], dtype=uint8)
    """
    return call("median_filter", image, locals())


@documented
def auto_enhance(
    image: Image,
    *,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    color: Color | None = None,
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    in_range: InRange = "auto",
    shared_range: bool = True,
    out_range: OutRange | None = None,
    dtype: DTypeLike | None = None,
) -> Image:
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
    return call("auto_enhance", image, locals())
