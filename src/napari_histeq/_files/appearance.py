"""Turning stored values into what a viewer shows: palettes, min-is-white and orientation."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine import Array, is_lazy
from .picture import Channel, Picture


def _looked_up(indices: Any, table: Array) -> Any:
    if not is_lazy(indices):
        return table.take(indices, axis=0, mode="clip")
    chunks = indices.chunks + tuple((length,) for length in table.shape[1:])
    new_axis = [indices.ndim] if table.ndim > 1 else None
    return indices.map_blocks(
        _looked_up, table, dtype=table.dtype, chunks=chunks, new_axis=new_axis
    )


def ramp(palette: Array) -> tuple[Array, Channel] | None:
    """Return each index's intensity and the colour, if a palette is a ramp of one colour."""
    used = palette[: np.flatnonzero(palette.any(axis=1)).max(initial=0) + 2].astype(np.float64)
    if len(used) > 2 and not used[-1].any() and used[-2].max() > used[0].max():
        used = used[:-1]  # padding after a rising ramp
    brightness = used.max(axis=1)
    colour = used[brightness.argmax()] / max(brightness.max(), 1)
    steps = np.diff(brightness)
    rising, falling = (steps >= 0).all(), (steps <= 0).all()
    if np.abs(used - np.outer(brightness, colour)).max() > 1.5 or not (rising or falling):
        return None
    levels = np.arange(len(palette), dtype=np.uint8 if len(palette) <= 256 else np.uint16)
    if len(used) < 256:  # a few shades, whose indices would all be nearly black
        levels = palette.max(axis=1)
    red, green, blue = np.rint(255 * colour).astype(int).tolist()
    shown = Channel(color=None if red == green == blue else (red, green, blue))
    return levels if rising or len(used) < 256 else levels[::-1], shown


def with_palette(picture: Picture, palette: Array) -> Picture:
    """Replace indices into a palette of shape (entries, 3), in uint8, by intensities or RGB."""
    if (found := ramp(palette)) is None:
        data = _looked_up(picture.array, palette)
        return replace(picture, data=data, axes=picture.axes + "S", rgb=True, channels=())
    levels, channel = found
    channels = picture.channels or ((channel,) if channel.color else ())
    return replace(picture, data=_looked_up(picture.array, levels), channels=channels)


def inverted(picture: Picture, bits: int) -> Picture:
    """Turn min-is-white into min-is-black; alpha stays."""
    data = picture.array
    if data.dtype.kind == "b":
        return replace(picture, data=~data)
    top = {"u": (1 << bits) - 1, "i": -1, "f": 1}[data.dtype.kind]
    result = data.dtype.type(top) - data
    if picture.alpha:
        shape = [-1 if axis == picture.channel_axis else 1 for axis in range(data.ndim)]
        channels = np.arange(data.shape[shape.index(-1)]).reshape(shape)
        result = np.where(channels == channels.max(), data, result)
    return replace(picture, data=result)


def upright(picture: Picture, orientation: int) -> Picture:
    """Turn and flip the pixels as an EXIF or TIFF orientation says."""
    if orientation not in range(2, 9):
        return picture
    y, x = picture.axes.index("Y"), picture.axes.index("X")
    data, spacing = picture.array, dict(picture.spacing)
    if orientation >= 5:
        data = data.swapaxes(y, x)
        spacing = {{"Y": "X", "X": "Y"}.get(axis, axis): step for axis, step in spacing.items()}
    for axis, flipped in ((x, (2, 3, 6, 7)), (y, (3, 4, 7, 8))):
        if orientation in flipped:
            data = np.flip(data, axis)
    return replace(picture, data=data, spacing=spacing)
