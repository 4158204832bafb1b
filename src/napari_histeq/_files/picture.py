"""An image with what files know about it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._engine import as_dask, is_lazy, plan_for
from .._settings import Step

Rgb = tuple[int, int, int]

_MAX_BYTES = 1 << 42
_ANY_FILE_MAY_CLAIM = 1 << 28
_MAX_COMPRESSION = 50_000
MAX_BYTES_AT_ONCE = 1 << 32


class Spacing(NamedTuple):
    """The step along an axis, and where its first pixel lies."""

    size: float
    unit: str | None = None
    origin: float = 0.0


class Channel(NamedTuple):
    """How a channel is shown."""

    name: str | None = None
    color: Rgb | None = None


@dataclass(frozen=True)
class Picture:
    """One series of a file. Larger values are brighter, and the top row is first."""

    data: Any
    axes: str  # tifffile's letters: T, Z, Y, X, C (channels), S (samples), Q (unknown), ...
    rgb: bool = False
    alpha: bool = False  # the last channel is alpha
    spacing: Mapping[str, Spacing] = field(default_factory=dict)
    channels: tuple[Channel, ...] = ()
    name: str = ""
    steps: tuple[Step, ...] = ()  # what made it
    pyramid: bool = False
    companions: tuple[Path, ...] = ()  # the files of a series that is spread over several
    dialect: str = ""  # "ome", "imagej" or a version of OME-Zarr, which a result keeps if it can
    imagej: Mapping[str, Any] = field(default_factory=dict)  # ImageJ's own metadata

    @property
    def channel_axis(self) -> int | None:
        """The axis of colours or channels."""
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis."""
        return dict(zip(self.axes, self.data.shape, strict=True))

    @property
    def array(self) -> Any:
        """The pixels as a NumPy or dask array, which can be transposed and computed with."""
        return as_dask(self.data) if is_lazy(self.data) else self.data

    def as_result_of(self, steps: Sequence[Step]) -> "Picture":
        """Return a stand-in with the shape and type that steps would give, if they fit."""
        data = self.data
        for step in steps:
            data = np.broadcast_to(plan_for(data, step).out_dtype.type(0), data.shape)
        return replace(self, data=data)

    def arranged(self, axes: str) -> "Picture":
        """Reorder the axes, leaving out those not named, which must have length 1."""
        if axes == self.axes:
            return self
        index = tuple(slice(None) if letter in axes else 0 for letter in self.axes)
        kept = [letter for letter in self.axes if letter in axes]
        data = self.array[index].transpose([kept.index(letter) for letter in axes])
        return replace(self, data=data, axes=axes)


def with_distinct_axes(axes: str) -> str:
    """Give unnamed axes, and repeats of a letter, letters of their own."""
    spare = [letter for letter in "QIJKABDFGMNOUVW" if letter not in axes]
    return "".join(spare.pop(0) if a in axes[:i] else a for i, a in enumerate(axes))


def unnamed(axes: str) -> list[str]:
    """Return the letters that say nothing of what their axis is."""
    return [letter for letter in axes if letter not in "TZCSYX"]


def with_names(axes: str, letters: str) -> str:
    """Give the missing ones of some letters to unnamed axes, from the last axis backwards."""
    spare = [axis for axis in unnamed(axes) if axis not in letters]
    for letter in letters:
        if letter not in axes and spare:
            axes = axes.replace(spare.pop(), letter)
    return axes


def check_claim(shape: tuple[int, ...], dtype: np.dtype[Any], file_bytes: int | None) -> None:
    """Refuse a header that claims more pixels than its file can hold, before any are read."""
    claimed = math.prod(shape) * dtype.itemsize
    size = " x ".join(f"{length:,}" for length in shape)
    if claimed > _MAX_BYTES:
        raise ValueError(f"It claims {size} values, over the limit of 4 TiB. Is it damaged?")
    if file_bytes is not None and claimed > max(_ANY_FILE_MAY_CLAIM, _MAX_COMPRESSION * file_bytes):
        raise ValueError(f"It claims {size} values in only {file_bytes:,} bytes. Is it damaged?")
    if not claimed:
        raise ValueError("It has no pixels.")


def check_piece(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a strip, chunk or PNG that would have to be decoded in one piece, and is huge."""
    if math.prod(shape) * dtype.itemsize > MAX_BYTES_AT_ONCE:
        raise ValueError(
            f"It holds {' x '.join(f'{length:,}' for length in shape)} values in one piece, over "
            "the limit of 4 GiB. Save it in tiles or smaller chunks."
        )
