"""A sample of bounded size from any image: a few planes, or parts of planes."""

import math
from typing import NamedTuple

import numpy as np

from .._core.pixels.source import Source
from .._core.planning.boxes import Array, Box, shape_of, spread
from .._core.planning.plan import Plan
from .._core.progress import Monitor
from .inputs import Inputs, compute, crop, is_lazy

_SAMPLE_PIXELS = 1 << 22  # of each channel
_MOST_PATCHES = 12
_PATCH_SIDE = 1024


class Sample(NamedTuple):
    """Patches of one size."""

    values: Array  # (channels, patches, y, x)
    counted: Array | None
    partial: bool  # it is less than the whole image

    def channel(self, index: int) -> tuple[Array, Array | None]:
        """Return one channel's values, and which are counted."""
        values = np.ascontiguousarray(self.values[index])
        return values, None if self.counted is None else self.counted[index]


def _patches(plan: Plan, box: Box) -> list[Box]:
    """Choose a few planes, or parts of planes, of one size."""
    lengths, plane = shape_of(box), plan.plane_axes
    whole_planes = math.prod(lengths) <= _SAMPLE_PIXELS
    longest = _SAMPLE_PIXELS if whole_planes else _PATCH_SIDE
    sides = [min(n, longest) if axis in plane else 1 for axis, n in enumerate(lengths)]
    counts = tuple(-(-n // side) for n, side in zip(lengths, sides, strict=True))
    wanted = max(min(_MOST_PATCHES, _SAMPLE_PIXELS // math.prod(sides)), 1)
    cells = list(np.ndindex(counts)) if math.prod(counts) <= wanted else spread(counts, wanted)
    starts = np.minimum(np.multiply(cells, sides), np.subtract(lengths, sides)) + [
        s.start for s in box
    ]
    return [tuple(map(slice, start, np.add(start, sides).tolist())) for start in starts.tolist()]


def _around_mask(inputs: Inputs) -> Box:
    plan, _, mask = inputs
    region = list(plan.restore_box(plan.box))
    for axis in range(len(region)) if mask is not None and not is_lazy(mask) else ():
        marked = np.flatnonzero(mask.any(axis=tuple(a for a in range(mask.ndim) if a != axis)))
        if mask.shape[axis] > 1 and len(marked):
            region[axis] = slice(int(marked[0]), int(marked[-1]) + 1)
    return plan.arrange_box(tuple(region))


def take_sample(inputs: Inputs, monitor: Monitor | None) -> Sample:
    """Read the same sample of an image, whether it is lazy or not."""
    plan, box = inputs.plan, _around_mask(inputs)
    patches = _patches(plan, box)
    pieces = [[crop(each, plan.restore_box(patch)) for each in inputs[1:]] for patch in patches]
    if is_lazy(inputs.image):
        (pieces,) = compute(pieces, monitor=monitor)
    sides = (1, 1, *[shape_of(patches[0])[axis] for axis in plan.plane_axes])[-2:]
    blocks = [
        Source.of(plan, image, mask, patch).read(patch, slice(None))
        for (image, mask), patch in zip(pieces, patches, strict=True)
    ]

    def stacked(arrays: list[Array]) -> Array:
        planes = [each.reshape(plan.channels, 1, *sides) for each in arrays]
        return planes[0] if len(planes) == 1 else np.concatenate(planes, axis=1)

    values, counted = stacked([block.values for block in blocks]), None
    if any(block.counted is not None for block in blocks):
        everything = np.ones(blocks[0].values.shape, bool)
        counted = stacked([everything if b.counted is None else b.counted for b in blocks])
    return Sample(values, counted, values[0].size < math.prod(shape_of(box)))
