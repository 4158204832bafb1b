"""Zeiss CZI. Its pixels lie in blocks, which are pasted together here as they are asked for.

Python 3.11 has only czifile's release of 2019, whose names differ and which lacks zstd.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np

from ..._engine import Array, Box, shape_of
from .. import display, units
from ..picture import Channel, Fields
from .series import Series

_LETTERS = {"H": "P", "R": "A"}  # phase and rotation
_NAMES = {"B": "block", "I": "illumination", "V": "view"}
_ZSTD, _ZSTD_WITH_HEADER = 5, 6


class _Block(NamedTuple):
    scene: int
    places: dict[str, tuple[int, int]]  # start and length; S is the samples
    dtype: np.dtype[Any]
    entry: Any


def _block(entry: Any) -> _Block:
    if hasattr(entry, "dims"):
        places = dict(zip(entry.dims, zip(entry.start, entry.shape, strict=True), strict=True))
        return _Block(entry.scene_index, places, entry.dtype, entry)
    places = dict(zip(entry.axes, zip(entry.start, entry.shape, strict=True), strict=True))
    scene, _ = places.pop("S", (0, 1))
    places["S"] = places.pop("0")
    return _Block(scene, places, np.dtype(entry.dtype).base, entry)


def _decoded(file: Any, block: _Block) -> Array:
    entry, (_, samples) = block.entry, block.places["S"]
    if hasattr(entry, "dims"):
        return np.asarray(entry.read_segment_data(file).data())
    if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return np.asarray(entry.data_segment().data())
    content = entry.data_segment().data(raw=True)
    header = content[: content[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    stored = np.frombuffer(imagecodecs.zstd_decode(content[len(header) :]), np.uint8)
    if len(header) > 2 and header[2] & 1:  # the low bytes come first, then the high ones
        stored = stored.reshape(2, -1).T.ravel()
    order = [2, 1, 0, 3][:samples] if samples > 1 else [0]  # from BGR
    return stored.view(block.dtype).reshape(-1, samples)[:, order]


def _paste(file: Any, blocks: list[_Block], ends: Array, dtype: np.dtype[Any], box: Box) -> Array:
    """Fill a box from blocks with the given starts and stops. Later tiles cover earlier ones."""
    out = np.zeros(shape_of(box), dtype)
    low, high = np.array([(side.start, side.stop) for side in box]).T
    for number in np.flatnonzero(((ends[0] < high) & (ends[1] > low)).all(axis=1)):
        start, stop = ends[:, number]
        first, last = np.maximum(start, low), np.minimum(stop, high)
        pixels = _decoded(file, blocks[number]).reshape(stop - start)
        out[*map(slice, first - low, last - low)] = pixels[*map(slice, first - start, last - start)]
    return out


def _fields(file: Any, document: Any) -> Fields:
    sizes = {
        each.get("Id"): each.findtext("Value")
        for each in document.iterfind(".//Scaling/Items/Distance")
    }
    spacing = units.steps_from_metres(**{axis: sizes.get(axis) for axis in "XYZ"})
    stamps = [
        each.data() for each in file.attachments() if each.attachment_entry.name == "TimeStamps"
    ]
    if stamps and len(stamps[0]) > 1:
        spacing |= units.steps("second", T=np.median(np.diff(stamps[0])))
    spacing |= units.steps("second", T=document.findtext(".//T/Positions/Interval/Increment"))
    shown = {
        each.get("Id"): each for each in document.iterfind(".//DisplaySetting/Channels/Channel")
    }
    channels = []
    for each in document.findall(".//Image/Dimensions/Channels/Channel") or shown.values():
        color = shown.get(each.get("Id"), each).findtext("Color") or each.findtext("Color") or ""
        channels.append(Channel(each.get("Name"), display.from_hex(color[-6:])))
    return {"spacing": spacing, "channels": tuple(channels), "axis_names": _NAMES}


def _scene(file: Any, blocks: list[_Block], fields: Fields) -> Series:
    axes = list(blocks[0].places)
    starts, lengths = np.array([[each.places[a] for a in axes] for each in blocks]).transpose(
        2, 0, 1
    )
    first = dict(zip(axes, starts.min(axis=0), strict=True))
    ends = np.array([starts, starts + lengths]) - starts.min(axis=0)
    sizes = {_LETTERS.get(a, a): int(n) for a, n in zip(axes, ends[1].max(axis=0), strict=True)}
    dtype = np.result_type(*{each.dtype for each in blocks})
    y = axes.index("Y")
    recorded = len(np.unique(starts[:, :y], axis=0)) * lengths[0, :y].prod()
    if recorded < ends[1, :, :y].max(axis=0).prod():
        fields = fields | {"remarks": ("Some of its planes were never recorded, and are zero.",)}
    channels = fields["channels"][first.get("C", 0) :][: sizes.get("C", 1)]
    return Series(
        sizes, dtype, partial(_paste, file, blocks, ends, dtype), fields | {"channels": channels}
    )


def _parts(blocks: list[_Block], name: str) -> dict[str, list[_Block]]:
    """Return a scene's blocks by name. RGB and grey channels cannot share an array."""
    if len({block.places["S"] for block in blocks}) == 1:
        return {name: blocks}
    parts: dict[str, list[_Block]] = {}
    for block in sorted(blocks, key=lambda block: block.places["C"]):
        parts.setdefault(f"{name} Channel {block.places['C'][0]}".strip(), []).append(block)
    return parts


@contextmanager
def opened(path: Path) -> Iterator[list[Series]]:
    """Give each scene, its mosaic's tiles laid out."""
    with czifile.CziFile(path) as file:
        document = ElementTree.fromstring(file.metadata() or "<Empty/>")
        fields, entries = _fields(file, document), file.subblock_directory
        finest = [entry for entry in entries if entry.shape == entry.stored_shape]
        names = {
            int(s.get("Index", -1)): s.get("Name") for s in document.iterfind(".//Scenes/Scene")
        }
        scenes: dict[int, list[_Block]] = {}
        for block in map(_block, sorted(finest, key=lambda entry: entry.mosaic_index or 0)):
            scenes.setdefault(block.scene, []).append(block)
        fields["pyramid"] = len(finest) < len(entries)
        yield [
            _scene(file, part, fields | {"name": name})
            for scene, blocks in sorted(scenes.items())
            for name, part in _parts(blocks, names.get(scene) or "").items()
        ]
