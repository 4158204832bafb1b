"""Filters: methods that replace each counted pixel by a function of its window."""

from abc import abstractmethod

import numpy as np

from ..pixels.output import saturate
from ..planning.boxes import Array, Box, size_of, within
from ..threads import for_each
from .base import Job
from .windows import Windowed

_BLOCK_VALUES = 1 << 17  # so that a block's temporaries stay in the cache
_MOST_SCRATCH = 1 << 22  # values


class Filter(Windowed):
    """Cuts a box into blocks, and gives `filtered` each with its halo."""

    batches_groups = True

    @property
    def scratch_per_pixel(self) -> int:
        """The number of values that `filtered` holds for each pixel."""
        return 1

    @abstractmethod
    def filtered(self, values: Array, counted: Array | None) -> Array:
        """Return a block's result in the output's type, given the block with its halo.

        Both arrays have the shape (channels, *groups, *spans); `counted` is None if all count.
        """

    def write(self, job: Job, box: Box) -> None:
        """Write a box's result. Pixels that are not counted stay as they are."""
        plan, channels = self.plan, self.channel_set.channels

        def write_block(block: Box) -> None:
            needed = self.reach(plan, block)
            values, counted, _ = job.source.read(needed, channels)
            mirrored_counted = None if counted is None else self.mirrored(block, counted)
            result = self.filtered(self.mirrored(block, values), mirrored_counted)
            if counted is not None:
                core = (slice(None), *within(block, needed))
                result = np.where(counted[core], result, saturate(values[core], plan.out_dtype))
            job.out.at(block, channels)[...] = result
            job.progress.advance(size_of(block))

        for_each(write_block, self._blocks(box))

    def _blocks(self, box: Box) -> list[Box]:
        window = self.plan.window
        pixels = min(_BLOCK_VALUES, _MOST_SCRATCH // self.scratch_per_pixel)
        side = int(pixels ** (1 / len(window)))
        # A block that is narrower than its halo would mostly compute that.
        least = max(window) if self.scratch_per_pixel == 1 else 1
        return self.blocks(box, (max(side, least),) * len(window), pixels)
