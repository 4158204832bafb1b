"""From a vendor's library to pictures. An adapter is a context manager that gives `Series`."""

import importlib
import math
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._engine import Array, Box, Store, plane_chunks, shape_of
from .. import formats
from ..picture import Extra, Fields, Picture, as_series
from ..refusals import Checked, UnreadableError, check_claim

_INSTALL = 'pip install "napari-histeq[vendors]"'


class Series(NamedTuple):
    """One image of a file."""

    sizes: dict[str, int]  # by our letters; R is the stage's positions
    dtype: np.dtype[Any]
    read: Callable[[Box], Array]
    fields: Fields
    in_frame: str = ""  # the axes of what the library can only read whole
    positions: tuple[str, ...] = ()  # their names


def by_frame(read: Callable[[tuple[int, ...]], Array], leading: int) -> Callable[[Box], Array]:
    """Read a box through a function that gives the frame at an index of the leading axes."""

    def read_box(box: Box) -> Array:
        starts = [side.start for side in box[:leading]]
        frames = [
            read(tuple(np.add(starts, at, dtype=int).tolist()))[box[leading:]]
            for at in np.ndindex(shape_of(box[:leading]))
        ]
        return np.reshape(np.array(frames), shape_of(box))

    return read_box


class _OpenFile:
    """Closed when the cache lets go of it. The libraries are not made for threads."""

    def __init__(self, path: Path) -> None:
        kind = formats.input_format(path)
        try:
            adapter = importlib.import_module(f"{__package__}.{kind}")
        except ImportError as error:
            raise UnreadableError(
                f"Reading it needs {error.name}. Install that with: {_INSTALL}"
            ) from None
        closing, self.lock = ExitStack(), threading.Lock()
        weakref.finalize(self, closing.close)
        self.series: list[Series] = closing.enter_context(adapter.opened(path))


@lru_cache(maxsize=2)
def _opened(path: Path, modified: int) -> _OpenFile:
    return _OpenFile(path)


@dataclass(frozen=True)
class _Pixels:
    """Unlike an open file, this can be sent to a cluster."""

    path: Path
    number: int

    def __getitem__(self, box: Box) -> Array:
        file = _opened(self.path, self.path.stat().st_mtime_ns)
        with file.lock:
            return file.series[self.number].read(box)


def read(path: Path, *, stream: bool) -> list[Picture]:
    """Open every series of a file; those of a large one lazily."""
    path, pictures = path.absolute(), []
    listed = _opened(path, path.stat().st_mtime_ns).series
    nbytes = sum(math.prod(each.sizes.values()) * each.dtype.itemsize for each in listed)
    for number, (sizes, dtype, _, fields, in_frame, positions) in enumerate(listed):
        shape, samples = tuple(sizes.values()), sizes.get("S", 1)
        check_claim(shape, dtype, path.stat().st_size)
        usual = zip(sizes.items(), plane_chunks(shape, rgb="S" in sizes), strict=True)
        chunks = tuple(length if axis in in_frame else chunk for (axis, length), chunk in usual)
        data: Any = Checked(
            Store(_Pixels(path, number), shape, dtype, chunks), shape, dtype, chunks
        )
        data = data if stream or nbytes > formats.STREAMED_BYTES else data[()]
        picture = Picture(data, "".join(sizes), samples >= 3, samples == 4, dialect="ome", **fields)
        picture = picture.with_extras(vendor=Extra(f"the {path.suffix[1:].upper()}'s own metadata"))
        long = "".join(axis for axis, length in sizes.items() if length > 1 or axis in "YX")
        pictures += as_series(picture.arranged(long), "R", positions)
    if not pictures:
        raise UnreadableError(f"It holds no image that can be read. {formats.CONVERT}")
    return pictures
