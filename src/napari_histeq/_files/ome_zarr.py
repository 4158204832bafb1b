"""OME-Zarr 0.4 and 0.5.

The few metadata fields are read and written here, and held to ngff-zarr's validator by the tests.
That leaves writing to the same dask path as every format, with its progress and its cancel.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .._engine import Monitor, default_out_range
from .._recipe import METADATA_KEY, stored_steps, to_recipe
from . import pyramids, units
from .picture import (
    Channel,
    Picture,
    Spacing,
    check_claim,
    check_piece,
    unnamed,
    with_distinct_axes,
)

VERSIONS = ("0.4", "0.5")

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_RGB = (Channel("red", (255, 0, 0)), Channel("green", (0, 255, 0)), Channel("blue", (0, 0, 255)))
_ALPHA = Channel("alpha")


def _ome(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def read(path: Path) -> list[Picture]:
    """Open the images of an OME-Zarr folder, lazily."""
    root = zarr.open(path.absolute(), mode="r")
    if isinstance(root, zarr.Array):
        raise ValueError(
            "It is a plain zarr array, which does not name its axes. Give the OME-Zarr folder "
            "above it, or pass the array to the Python functions."
        )
    groups: list[Any] = [root]
    if "bioformats2raw.layout" in _ome(root) and "plate" not in _ome(root):
        groups = [root[key] for key in sorted(filter(str.isdecimal, root.keys()), key=int)]
    if not groups or not all("multiscales" in _ome(group) for group in groups):
        raise ValueError(
            "It holds no OME-Zarr image at its top. For a plate or another collection, give the "
            "folder of one image, such as plate.zarr/A/1/0."
        )
    return [_picture(group, each) for group in groups for each in _ome(group)["multiscales"]]


def _letter(axis: dict[str, str]) -> str:
    name = axis["name"].upper()
    return {"time": "T", "channel": "C"}.get(axis.get("type", ""), name if name in _TYPES else "Q")


def _picture(group: Any, multiscale: dict[str, Any]) -> Picture:
    ome = _ome(group)
    version = str(ome.get("version") or multiscale.get("version", "0.4"))
    if version not in VERSIONS:
        raise ValueError(f"It is OME-Zarr {version}; convert it to {' or '.join(VERSIONS)}.")
    finest = multiscale["datasets"][0]
    data = group[finest["path"]]
    check_claim(data.shape, data.dtype, None)
    check_piece(data.chunks, data.dtype)
    axes = with_distinct_axes("".join(map(_letter, multiscale["axes"])))
    if not {"Y", "X"} <= set(axes):
        axes = axes[:-2] + "YX"  # the format puts the space axes last
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (finest, multiscale):
        for transform in owner.get("coordinateTransformations") or ():
            factor = np.array(transform.get("scale", 1))
            scale, origin = scale * factor, origin * factor + transform.get("translation", 0)
    spacing = {
        letter: Spacing(float(size), units.named(axis.get("unit")), float(start))
        for letter, axis, size, start in zip(axes, multiscale["axes"], scale, origin, strict=True)
        if letter != "C" and (size != 1 or start or axis.get("unit"))
    }
    channels = tuple(map(_channel, (ome.get("omero") or {}).get("channels", ())))
    alpha = len(channels) > 1 and channels[-1] == _ALPHA
    colours = channels[: len(channels) - alpha]
    rgb = len(colours) == 3 and all(
        color == own.color and (label or "").lower() in (own.name, str(own.name)[0])
        for (label, color), own in zip(colours, _RGB, strict=True)
    )
    name, steps = multiscale.get("name") or "", stored_steps(group.attrs.get(METADATA_KEY))
    pyramid = len(multiscale["datasets"]) > 1
    return Picture(data, axes, rgb, alpha, spacing, channels, name, steps, pyramid, dialect=version)


def _channel(entry: dict[str, Any]) -> Channel:
    try:
        red, green, blue = bytes.fromhex(entry.get("color", "").lstrip("#"))
    except ValueError:
        return Channel(entry.get("label"))
    return Channel(entry.get("label"), None if red == green == blue == 255 else (red, green, blue))


def _in_order(picture: Picture) -> Picture:
    """Return the picture with the axes that OME-Zarr allows, in its order."""
    sizes, axes = picture.sizes, picture.axes
    for letter in ("S", *reversed(unnamed(axes))):
        if sizes.get(letter, 1) > 1:
            free = [a for a in ("C" if letter == "S" else "ZT") if sizes.get(a, 1) == 1]
            if not free:
                raise ValueError(f"OME-Zarr holds the axes TCZYX, not {picture.axes}. Write .tif.")
            axes = axes.replace(free[0], free[0].lower()).replace(letter, free[0])
            sizes[free[0]] = sizes[letter]
    return replace(picture, axes=axes).arranged("".join(a for a in "TCZYX" if a in axes))


def check(picture: Picture) -> None:
    """Refuse a picture that the format cannot hold."""
    _in_order(picture)
    if picture.data.dtype.itemsize > 8:
        raise ValueError("OME-Zarr holds up to 64 bits a value. Choose the dtype float64.")


def _dataset(picture: Picture, level: int) -> dict[str, Any]:
    scale, translation = [], []
    for axis in picture.axes:
        size, _, origin = picture.spacing.get(axis, Spacing(1.0))
        factor = 2**level if axis in "YX" else 1
        scale.append(size * factor)
        translation.append(origin + size * (factor - 1) / 2)  # to the first pixel's centre
    transforms = [
        {"type": "scale", "scale": scale},
        {"type": "translation", "translation": translation},
    ]
    return {"path": str(level), "coordinateTransformations": transforms}


def _omero(picture: Picture) -> dict[str, Any]:
    count = picture.sizes.get("C", 1)
    channels = list(_RGB if picture.rgb else picture.channels)
    channels = (channels + [Channel()] * count)[: count - picture.alpha] + [_ALPHA] * picture.alpha
    if not any(map(any, channels)):
        return {}
    filled = picture.steps[-1].settings().get("out_range") if picture.steps else None
    low, high = filled if isinstance(filled, tuple) else default_out_range(picture.data.dtype)
    entries = [
        {
            "label": name or f"Channel {number}",
            "color": bytes(color or (255, 255, 255)).hex().upper(),
            "window": {"min": low, "max": high, "start": low, "end": high},
            "active": Channel(name, color) != _ALPHA,
        }
        for number, (name, color) in enumerate(channels)
    ]
    return {"omero": {"channels": entries}}


def write(picture: Picture, path: Path, monitor: Monitor | None) -> None:
    """Write a pyramid, in the version that the picture came in, else the newest."""
    version = picture.dialect if picture.dialect in VERSIONS else VERSIONS[-1]
    picture = _in_order(picture)
    names, levels = list(picture.axes.lower()), pyramids.level_count(picture)
    axes = [{"name": axis.lower(), "type": _TYPES[axis]} for axis in picture.axes]
    for entry, axis in zip(axes, picture.axes, strict=True):
        if axis in picture.spacing and units.symbol(unit := picture.spacing[axis].unit):
            entry["unit"] = str(unit)
    multiscale: dict[str, Any] = {
        "name": picture.name or "image",
        "axes": axes,
        "datasets": [_dataset(picture, level) for level in range(levels)],
        "type": "mean",
        "metadata": {"description": "Each level is the mean of 2 x 2 pixels of the one before."},
    }
    attributes = {"multiscales": [multiscale], **_omero(picture)}
    options: dict[str, Any] = {"dimension_names": names}
    if version == "0.4":
        multiscale["version"] = version
        options = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    else:
        attributes = {"ome": {"version": version, **attributes}}
    attributes[METADATA_KEY] = to_recipe(picture.steps)
    group = zarr.create_group(path, zarr_format=2 if version == "0.4" else 3, attributes=attributes)
    pyramids.store_levels(picture, group, levels, monitor, **options)
