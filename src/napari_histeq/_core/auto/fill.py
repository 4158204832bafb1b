"""Fill values: the padding of a rotated or stitched image, or a mark for missing data."""

import numpy as np

from ..measuring.ranges import SATURATED
from ..planning.boxes import Array
from .numerics import percentile
from .parameters import AUTO
from .sample import grey_level_step, grid_stride


def find_fill_value(planes: Array, counted: Array | None) -> float | None:
    """Return the least or greatest value of (planes, y, x), if it is common and stands apart."""
    stride = grid_stride(planes.shape)
    values = planes[:, ::stride, ::stride]
    values = np.sort(values if counted is None else values[counted[:, ::stride, ::stride]], None)
    if not len(values):
        return None
    least, greatest = values[0].item(), values[-1].item()

    def is_common(rest: Array) -> bool:
        fraction = 1 - len(rest) / len(values)
        return SATURATED / 100 < fraction < AUTO.largest_fill and bool(rest[0] < rest[-1])

    # Saturated objects have flanks that lead up to them, and a fill value has none.
    if is_common(rest := values[: np.searchsorted(values, values[-1])]):
        high = rest[-1].item()
        if greatest - high > AUTO.outlier_distance * (high - least):
            return greatest  # type: ignore[no-any-return]
    # Interpolation smears padding into the image, so this gap is not quite empty.
    if is_common(rest := values[np.searchsorted(values, values[0], "right") :]):
        low, high = (
            percentile(rest, p) for p in (AUTO.outlier_percent, 100 - AUTO.outlier_percent)
        )
        if low - least > max(high - low, AUTO.signal_snr * grey_level_step(rest)):
            return least  # type: ignore[no-any-return]
    return None


def away_from_fill(is_fill: Array) -> Array:
    """Tell which pixels of (planes, y, x) are neither fill nor smeared by a region of it."""
    near = is_fill.copy()
    near[:, 1:] &= is_fill[:, :-1]  # scattered dead pixels smear nothing
    near[:, :, 1:] &= near[:, :, :-1].copy()
    for view in (near, near.swapaxes(1, 2)):
        reached = 0
        while distance := min(reached + 1, AUTO.fill_margin - reached):
            before = view.copy("K")
            view[:, distance:] |= before[:, :-distance]
            view[:, :-distance] |= before[:, distance:]
            reached += distance
    return np.asarray(~(near | is_fill))
