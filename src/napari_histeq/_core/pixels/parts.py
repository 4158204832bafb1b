"""Parts: the pieces of an image that have a range or a curve of their own."""

import itertools
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from ..._settings import Range
from ..planning.boxes import Box
from ..planning.plan import Plan
from .channel_set import ChannelSet

# A channel set's index, and one group's position or () for all groups.
Key = tuple[int, tuple[int, ...]]
Ranges = Mapping[Key, Range | None]


class Part(NamedTuple):
    """One channel set of one group, or of all groups, within a box."""

    key: Key
    channels: slice
    box: Box

    def channel_set(self, plan: Plan, ranges: Ranges) -> ChannelSet:
        """Return the part's channels, with their own range or the shared one."""
        key = self.key if self.key in ranges else (self.key[0], ())
        return _channel_set(plan, key[0], ranges[key])


@lru_cache(maxsize=32)
def _channel_set(plan: Plan, index: int, ends: Range | None) -> ChannelSet:
    """Share a channel set, and the tables that it has made, among groups and calls."""
    return ChannelSet(plan, plan.channel_sets[index], ends)


def parts(plan: Plan, box: Box, *, by_group: bool) -> list[Part]:
    """List a box's channel sets, for each group if asked."""
    groups = len(plan.group_axes) if by_group else 0
    return [
        Part((index, group), channels, tuple(slice(i, i + 1) for i in group) + box[groups:])
        for group in itertools.product(*[range(side.start, side.stop) for side in box[:groups]])
        for index, channels in enumerate(plan.channel_sets)
    ]


def known_ranges(plan: Plan) -> Ranges | None:
    """Return the input ranges if they need no measuring."""
    if plan.known_ranges is None:
        return None
    return {(index, ()): ends for index, ends in enumerate(plan.known_ranges)}
