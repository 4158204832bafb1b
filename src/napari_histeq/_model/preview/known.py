"""What a panel remembers of a source between drafts."""

import zlib
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._engine import Array, crop
from ..masks import PlacedMask
from ..views import View

_LARGEST = 1 << 25  # bytes that are summed; they take some 10 ms


@dataclass
class Known:
    """What has been found out about one source under one mask, since either last changed."""

    under: tuple[Any, ...]  # the mask's layer, the channel axis and the reference's layer
    mask: PlacedMask | None
    memory: dict[Hashable, Any] = field(default_factory=dict)
    exact: bool = False
    _seen: tuple[View, int] | None = None

    def was_edited(self, array: Array, view: View) -> bool:
        """Tell whether a view's pixels differ from the last time that this was asked."""
        pixels = crop(array, view.region)
        rows = view.plane(pixels)[:: pixels.nbytes // _LARGEST + 1]
        before, self._seen = self._seen, (view, zlib.crc32(np.ascontiguousarray(rows).data))
        return before is not None and before[0] == view and before != self._seen

    def has_seen(self, view: View) -> bool:
        """Tell whether `was_edited` has something to compare with."""
        return self._seen is not None and self._seen[0] == view
