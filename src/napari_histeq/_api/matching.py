"""Matching images to a reference."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Number
from typing import Any, Literal

from numpy.typing import ArrayLike, DTypeLike

from .. import _engine
from .._engine import Histogram
from .._settings import UNMEASURED
from .._settings.choices import ApplyTo, Groups, Match
from .shared import Image, call, documented, step_of


@documented
def match_histograms(
    image: Image,
    reference: ArrayLike | Histogram | Groups | int | tuple[int, ...],
    *,
    method: Match = "histogram",
    neighbours: int = 5,
    axes: int | Sequence[int] | None = None,
    channel_axis: int | None = None,
    color: Literal["each", "joint"] = "each",
    mask: ArrayLike | None = None,
    ignore_value: float | None = None,
    dtype: DTypeLike | None = None,
    apply_to: ApplyTo = "mask",
) -> Image:
    """Give each plane the distribution of a reference, in that one's units.

    It undoes bleaching, flicker and dimming with depth, and makes images look alike. With
    ``axes=(-3, -2, -1)`` a time-lapse goes volume by volume. Another image is read now, all of
    it, and the mask does not apply to it. The result has the reference's type if the image's
    cannot hold that.

    {parameters}

    {returns}

    Examples
    --------
    >>> import numpy as np
    >>> fading = np.array([[[10, 20, 90]], [[5, 10, 45]]], np.uint8)
    >>> match_histograms(fading, "first", method="linear", axes=(1, 2))[1]
    array([[10, 20, 90]], dtype=uint8)
    >>> match_histograms(np.array([7, 1, 3], np.uint8), np.array([1000, 0, 10], np.uint16))
    array([1000,    0,   10], dtype=uint16)
    """
    arguments: dict[str, Any] = dict(locals())
    if not isinstance(reference, str | Number | tuple | dict | None):
        step = step_of("match_histograms", arguments | {"reference": UNMEASURED})
        if isinstance(reference, Histogram):
            arguments["reference"] = _engine.reference_from_histogram(reference, step)
        else:
            pixels = _engine.as_array(reference, "reference")
            channels = _engine.channels_like(
                pixels, _engine.plan_for(_engine.as_array(image), step)
            )
            arguments["reference"] = _engine.reference_from_image(pixels, step, channels)
    return call("match_histograms", image, arguments)
