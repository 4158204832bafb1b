"""Reading blocks of an image, and telling which of their pixels are counted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .boxes import Array, Box, Placed, kernel_input, shape_of
from .kernels import counting
from .plan import Plan, finite_range


class Pixels(NamedTuple):
    """A block of shape (channels, *groups, *spans)."""

    values: Array
    counted: Array | None = None  # of the same shape; None if all are


@dataclass(frozen=True)
class Source:
    """An image, or the part of it that is in memory, with its masks."""

    plan: Plan
    data: Placed
    mask: Placed | None = None  # true where counted; one channel serves all
    hidden: Placed | None = None  # a masked array's own mask

    @classmethod
    def of(cls, plan: Plan, data: Array, mask: Array | None, box: Box) -> "Source":
        """Wrap arrays that cover `box`, with the image's own axes. The mask may broadcast."""
        data, hidden = plan.arrange(data), None
        if mask is not None:
            mask = plan.arrange(mask)
            mask = np.broadcast_to(mask, (len(mask), *data.shape[1:]))
        if isinstance(data, np.ma.MaskedArray):
            hidden, data = Placed(np.ma.getmaskarray(data), box), data.data
        return cls(plan, Placed(data, box), None if mask is None else Placed(mask, box), hidden)

    def crop(self, box: Box) -> "Source":
        """Return a copy of a part."""
        layers = [each and Placed(each.at(box).copy(), box) for each in (self.mask, self.hidden)]
        return Source(self.plan, Placed(self.data.at(box).copy(), box), *layers)

    def widen(self, box: Box, neighbours: Sequence["Source"]) -> "Source":
        """Return a larger part, filled in from the sources around this one."""

        def joined(layers: list[Placed | None]) -> Placed | None:
            present = [layer for layer in layers if layer is not None]
            if not present:
                return None
            first = present[0].array
            total = Placed(np.zeros((len(first), *shape_of(box)), first.dtype), box)
            for layer in present:
                total.at(layer.box)[...] = layer.array
            return total

        everyone = [self, *neighbours]
        data = joined([each.data for each in everyone])
        assert data is not None
        masks, hidden = [each.mask for each in everyone], [each.hidden for each in everyone]
        return Source(self.plan, data, joined(masks), joined(hidden))

    def read(self, box: Box, channels: slice) -> Pixels:
        """Return a block, in native byte order and in a type that kernels take."""
        values = self.data.at(box, channels)
        values = values.astype(working_dtype(values.dtype), copy=False)
        tests = []
        if values.dtype.kind == "f" and not counting.all_finite(kernel_input(values.ravel("K"))):
            tests.append(np.isfinite(values))
        if self.mask is not None:
            own = channels if len(self.mask.array) > 1 else slice(None)
            tests.append(self.mask.at(box, own).astype(bool, copy=False))
        if self.hidden is not None:
            tests.append(~self.hidden.at(box, channels))
        if self.plan.step.ignore_value is not None:
            colours = self.data.at(box, self.plan.colours)
            tests.append(differs(colours, self.plan.step.ignore_value))
        counted = None
        for test in tests:
            if not test.all():
                counted = test if counted is None else counted & test
        if counted is None:
            return Pixels(values)
        if self.plan.lightness:
            counted = np.logical_and.reduce(counted)
        return Pixels(values, np.broadcast_to(counted, values.shape))


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type in which kernels see an image's values."""
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def differs(colours: Array, value: float) -> Array:
    """Tell where any channel differs from a value, which may not fit the image's type."""
    dtype = colours.dtype
    least, greatest = finite_range(dtype)
    if not least <= value <= greatest or (dtype.kind != "f" and value != int(value)):
        return np.ones((1, *colours.shape[1:]), bool)
    return np.asarray((colours != dtype.type(value)).any(axis=0, keepdims=True))


def counted_values(pixels: Pixels) -> Array:
    """Return the counted values in one row."""
    return pixels.values.ravel("K") if pixels.counted is None else pixels.values[pixels.counted]
