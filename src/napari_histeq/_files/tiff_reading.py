"""Reading TIFF, as microscopes and Fiji write it."""

import logging
import math
import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tifffile
import zarr
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from .._engine import Array
from . import appearance, tiff_metadata
from .picture import Picture, check_claim, check_piece, unnamed, with_distinct_axes

STREAMED_BYTES = 1 << 27  # a larger series is read chunk by chunk
_CHUNK_PIXELS = 1 << 22

# tifffile logs these and carries on, with zeros or fewer planes in place of what is lost.
_DAMAGE = re.compile(
    "corrupted (file|tag list)|invalid (page offset|next page|offset to|circular|TiffData)"
    "|is missing|missing data|series failed to read|failed to read [0-9]|incorrect Strip"
)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    found = []

    def note(record: logging.LogRecord) -> bool:
        if match := _DAMAGE.search(record.getMessage()):
            found.append(match.string.rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if found:
        raise ValueError(f"It is damaged or incomplete ({found[0]}). Copy or export it again.")


@lru_cache(maxsize=2)
def _opened(path: Path, modified: int, series: int, level: int) -> Any:
    file = tifffile.TiffFile(path)
    store = file.aszarr(series=series, level=level)
    weakref.finalize(store, file.close)
    return zarr.open(store, mode="r")


@dataclass(frozen=True)
class _Streamed:
    """A series that is read on demand. Unlike an open file, it can be sent to a cluster."""

    path: Path
    series: int
    level: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    raw: (
        tuple[int, Literal["<", ">"]] | None
    )  # offset and byte order, if the pixels lie in the file as they are

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> Array:
        if self.raw is None:
            stored = _opened(self.path, self.path.stat().st_mtime_ns, self.series, self.level)
            return np.asarray(stored[index])
        offset, order = self.raw
        mapped = np.memmap(
            self.path,
            dtype=self.dtype.newbyteorder(order),
            mode="r",
            offset=offset,
            shape=self.shape,
        )
        return np.array(mapped[index], self.dtype)


def _chunks(series: Any) -> tuple[int, ...]:
    """Return a few million pixels of one plane, in whole strips or tiles."""
    page, axes = series.keyframe, series.axes.upper()
    width = series.shape[axes.index("X")]
    rows, columns = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    )
    if series.dataoffset is not None:
        rows = columns = 1
    columns = min(columns * max(math.isqrt(_CHUNK_PIXELS) // columns, 1), width)
    lengths = {"X": columns, "Y": rows * max(_CHUNK_PIXELS // columns // rows, 1)}
    in_page = axes[axes.index("Y") :] + "S"
    return tuple(
        min(lengths.get(axis, length if axis in in_page else 1), length)
        for axis, length in zip(axes, series.shape, strict=True)
    )


def _pixels(file: Any, index: int, level: int, stream: bool) -> Any:
    series = file.series[index].levels[level]
    page, size = series.keyframe, file.filehandle.size
    check_claim(series.shape, series.dtype, None if series.is_multifile else size)
    if series.dataoffset is not None:
        end = series.dataoffset + series.nbytes
    else:
        check_piece(page.chunks, series.dtype)
        own = [
            each for each in (series[0], series[len(series) - 1]) if each and each.parent is file
        ]
        ends = [map(sum, zip(p.dataoffsets, p.databytecounts, strict=True)) for p in own]
        end = max((end for each in ends for end in each), default=0)
    if end > size:
        raise ValueError(f"It is cut short: {size:,} bytes of {end:,}. Copy or export it again.")
    if series.nbytes <= STREAMED_BYTES and not stream:
        return series.asarray()
    raw = None if series.dataoffset is None else (series.dataoffset, file.byteorder)
    path = Path(file.filehandle.path)
    return _Streamed(path, index, level, series.shape, series.dtype, _chunks(series), raw)


def _described(file: Any, index: int) -> dict[str, Any]:
    series = file.series[index]
    fields: dict[str, Any] = {"spacing": tiff_metadata.from_tags(series.keyframe)}
    if series.kind == "ome":
        own = tiff_metadata.from_ome(file.ome_metadata, index)
        files = {Path(page.parent.filehandle.path) for page in series if series.is_multifile}
        spacing = fields["spacing"] | own.get("spacing", {})
        return own | {"spacing": spacing, "dialect": "ome", "companions": tuple(files)}
    if series.kind == "stk":
        return {"spacing": tiff_metadata.from_metamorph(file.stk_metadata) or fields["spacing"]}
    if series.kind == "imagej":
        own = tiff_metadata.from_imagej(file.imagej_metadata, series.keyframe)
        return own | {"dialect": "imagej"}
    if series.kind == "shaped" and index < len(file.shaped_metadata):
        return fields | tiff_metadata.from_json(file.shaped_metadata[index])
    return fields


def _check_kind(series: Any) -> None:
    page = series.keyframe
    as_rgb = page.photometric == PHOTOMETRIC.YCBCR and "JPEG" in page.compression.name
    if page.photometric > PHOTOMETRIC.PALETTE and not as_rgb:
        space = (
            "CMYK"
            if page.photometric == PHOTOMETRIC.SEPARATED
            else PHOTOMETRIC(page.photometric).name
        )
        raise ValueError(f"Its pixels are {space}; convert it to RGB or grey first.")
    if not {"Y", "X"} <= set(series.axes.upper()):
        raise ValueError(f"Its axes are {series.axes}, with no Y and X. Save it with named axes.")


def _samples(series: Any) -> tuple[str, bool, bool]:
    """Return a series' axes, whether it is RGB, and whether it has alpha."""
    page, axes = series.keyframe, with_distinct_axes(series.axes.upper())
    if page.samplesperpixel > 1 and "S" not in axes:
        # tifffile stores any axis of 3 or 4 as colours unless told not to. A given name wins.
        at = len(axes) - (1 if page.planarconfig == 1 else 3)
        if axes[at] in unnamed(axes):
            axes = axes[:at] + "S" + axes[at + 1 :]
        elif not axes.endswith("C"):
            return axes, False, False
    alpha = page.extrasamples[-1:] in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    coloured = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    if series.kind == "imagej" and "Z" not in axes:
        axes = axes.replace("I", "Z")  # as ImageJ shows it
    return axes, coloured and page.samplesperpixel == 3 + alpha, alpha


def _picture(
    file: Any, index: int, level: int, pyramid: bool, stream: bool, as_stored: bool
) -> Picture:
    series = file.series[index].levels[level]
    _check_kind(series)
    page = series.keyframe
    axes, rgb, alpha = _samples(series)
    data = _pixels(file, index, level, stream)
    picture = Picture(data, axes, rgb, alpha, pyramid=pyramid, **_described(file, index))
    if page.photometric == PHOTOMETRIC.MINISWHITE and not as_stored:
        picture = appearance.inverted(picture, page.bitspersample)
    # In a stack of channels, the palette is only the first one's way of being shown.
    if page.photometric == PHOTOMETRIC.PALETTE and picture.channel_axis is None and not as_stored:
        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        picture = appearance.with_palette(picture, palette.astype(np.uint8))
    return appearance.upright(picture, int(page.tags.valueof("Orientation", 1)))


def _is_reduced(series: Any, level: Any) -> bool:
    """Tell a pyramid's level from a smaller picture, which tifffile takes for one."""
    return bool(series.kind != "generic" or level.keyframe.is_reduced or level.keyframe.is_subifd)


def read(path: Path, *, stream: bool = False, as_stored: bool = False) -> list[Picture]:
    """Open every series of a file; large ones lazily."""
    pictures = []
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        with _refusing_damage():
            all_series = file.series
        for index, series in enumerate(all_series):
            apart = [
                n
                for n, level in enumerate(series.levels)
                if not n or not _is_reduced(series, level)
            ]
            pyramid = len(apart) < len(series.levels)
            pictures += [
                _picture(file, index, level, pyramid, stream, as_stored) for level in apart
            ]
    if not pictures:
        raise ValueError("It holds no image.")
    return pictures
