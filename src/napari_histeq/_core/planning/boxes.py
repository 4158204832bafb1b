"""Boxes: one slice for each axis, in the coordinates of the whole image."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, wraps
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Box = tuple[slice, ...]

Owner = TypeVar("Owner", bound=Hashable)
Result = TypeVar("Result")

_ENDS = attrgetter("start", "stop")
_CACHE_LINE, _STRIP = 64, 256


def cached_by_box(function: Callable[[Owner, Box], Result]) -> Callable[[Owner, Box], Result]:
    """Remember geometry, which would take as long as the pixels of a small image."""

    @lru_cache(maxsize=128)
    def cached(owner: Owner, ends: tuple[tuple[int, int], ...]) -> Result:
        return function(owner, tuple(itertools.starmap(slice, ends)))

    @wraps(function)
    def with_hashable_box(owner: Owner, box: Box) -> Result:
        return cached(owner, tuple(map(_ENDS, box)))

    return with_hashable_box


def whole(shape: Sequence[int]) -> Box:
    """Return the box of a whole array."""
    return tuple([slice(0, length) for length in shape])


def shape_of(box: Box) -> tuple[int, ...]:
    """Return a box's length along each axis."""
    return tuple([side.stop - side.start for side in box])


def size_of(box: Box) -> int:
    """Return the number of elements in a box."""
    return math.prod(shape_of(box))


def overlap(first: Box, second: Box) -> Box:
    """Return what two boxes share, which may be empty."""
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    stops = [min(a.stop, b.stop) for a, b in zip(first, second, strict=True)]
    return tuple([slice(a, max(a, b)) for a, b in zip(starts, stops, strict=True)])


def within(box: Box, outer: Box) -> Box:
    """Return the index of `box` in an array that covers `outer`."""
    pairs = zip(box, outer, strict=True)
    return tuple([slice(a.start - b.start, a.stop - b.start) for a, b in pairs])


def cut(box: Box, lengths: Sequence[int]) -> list[Box]:
    """Cut a box into even pieces, none longer than `lengths`."""
    pieces = []
    for side, longest in zip(box, lengths, strict=True):
        length = side.stop - side.start
        count = -(-length // max(longest, 1))
        edges = [side.start + i * length // max(count, 1) for i in range(count + 1)]
        pieces.append([slice(*ends) for ends in itertools.pairwise(edges)])
    return list(itertools.product(*pieces))


def split(box: Box, most: int) -> list[Box]:
    """Cut a box into pieces of at most `most` elements that are contiguous in C order."""
    shape = shape_of(box)
    if 0 < math.prod(shape) <= most:
        return [box]
    return cut(box, [most // max(math.prod(shape[axis + 1 :]), 1) for axis in range(len(shape))])


def spread(counts: tuple[int, ...], wanted: int) -> list[tuple[int, ...]]:
    """Choose up to `wanted` cells of a grid, evenly spread along every axis."""
    # The longest axis is stepped evenly, the others by irrational strides, which never line up.
    strides = [math.sqrt(2 + 3 * axis) for axis in range(len(counts))]
    strides[counts.index(max(counts))] = 1 / wanted
    middle = (wanted - 1) / 2
    places = (0.5 + np.outer(np.arange(wanted) - middle, strides)) % 1 * counts
    return sorted({tuple(place) for place in places.astype(int).tolist()})


@dataclass(frozen=True)
class Subarray:
    """An array of shape (channels, ...) that covers one box of the image."""

    array: Array
    box: Box

    def at(self, box: Box, channels: slice = slice(None)) -> Array:
        """Return a view of a part."""
        if box == self.box:
            return self.array[channels]
        return self.array[channels, *within(box, self.box)]


def aligned(size: int, dtype: Any) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + _CACHE_LINE, dtype)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + size]


def _copy(source: Array, target: Array) -> None:
    """Copy between layouts. NumPy is slow along a short last axis, and across rows of memory."""
    if source.ndim < 2 or source.size < 1 << 14:
        target[...] = source
    elif source.shape[-1] <= 4:
        for channel in range(source.shape[-1]):
            target[..., channel] = source[..., channel]
    elif abs(source.strides[-1]) > _CACHE_LINE >= abs(source.strides[-2]):
        # Rows that are a power of two apart would push each other out of the cache.
        rows = source.shape[-2]
        strip = np.empty((_STRIP, (rows + 31) // 64 * 64 + 32), source.dtype)[:, :rows].T
        for plane in np.ndindex(source.shape[:-2]):
            for start in range(0, source.shape[-1], _STRIP):
                part = source[*plane, :, start : start + _STRIP]
                strip[:, : part.shape[1]] = part
                target[*plane, :, start : start + _STRIP] = strip[:, : part.shape[1]]
    else:
        target[...] = source


def kernel_input(array: Array, *shape: int) -> Array:
    """Return data in the one form that kernels are compiled for: contiguous and read-only."""
    if not (array.flags.c_contiguous and array.flags.aligned):
        _copy(array, array := np.empty(array.shape, array.dtype))
    view = array.reshape(shape or -1)
    view.flags.writeable = False
    return view


@contextmanager
def kernel_output(out: Array, *, keep: bool = False) -> Iterator[Array]:
    """Give `out` if a kernel can write to it, else a stand-in that is copied to it afterwards."""
    if out.flags.c_contiguous:
        yield out
    else:
        stand_in = np.empty(out.shape, out.dtype)
        if keep:
            _copy(out, stand_in)
        yield stand_in
        _copy(stand_in, out)
