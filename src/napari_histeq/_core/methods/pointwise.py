"""Methods that put all pixels of a group through one map."""

from abc import abstractmethod
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ..pixels.lookup import look_up, tabulate
from ..pixels.output import saturate, shift
from ..pixels.source import Pixels
from ..planning.boxes import Array, Box, size_of
from .base import Job, Method


class Pointwise(Method):
    """A method whose result for a pixel depends only on its value and the group's statistics."""

    @abstractmethod
    def map(self, statistics: Any, pixels: Pixels, out: Array) -> None:
        """Write a block's result."""

    def write_uncounted(self, pixels: Pixels, out: Array) -> None:
        """Write the pixels that are not counted."""
        self.channel_set.write_uncounted(pixels, out)

    def write(self, job: Job, box: Box) -> None:
        """Write a box's result, through a table if it has enough pixels to be worth one."""
        plan = self.plan

        def results(values: Array) -> Array:
            out = np.empty(values.shape, plan.out_dtype)
            self.map(job.statistics, Pixels(values), out)
            return out

        worthwhile = not plan.lightness and size_of(box) > 256**plan.dtype.itemsize
        table = tabulate(plan.dtype, results) if worthwhile else None
        if table is None:
            self.write_blocks(job, box, partial(self.map, job.statistics))
            return

        def through_table(pixels: Pixels, out: Array) -> None:
            look_up(table, pixels.values, out)
            self.write_uncounted(pixels, out)

        self.write_blocks(job, box, through_table)


class InDataUnits(Pointwise):
    """A method whose result is not scaled to an output range."""

    def write_uncounted(self, pixels: Pixels, out: Array) -> None:
        """Leave them as they are."""
        if pixels.counted is not None:
            np.copyto(out, saturate(pixels.values, out.dtype), where=~pixels.counted)


class Shift(InDataUnits):
    """A method that adds to the counted pixels, in the data's units."""

    @property
    def idle(self) -> bool:
        """A flat image can be shifted too, but it has no lightness."""
        return self.channel_set.flat if self.plan.lightness else self.channel_set.range is None

    def add(self, offset: Fraction, pixels: Pixels, out: Array) -> None:
        """Write a block with an offset."""
        out[...] = shift(pixels.values, offset, out.dtype)
        self.write_uncounted(pixels, out)
