"""Sending settings to the panel that has their method."""

from collections.abc import Sequence

from ..._settings import Step
from ..layers import Layer, Viewer
from ..link import open_dock
from .equalize import EqualizePanel
from .tone import TonePanel


def send(viewer: Viewer, steps: Sequence[Step], layer: Layer | None) -> None:
    """Open the right panel if need be, and show the steps in it."""
    kind = EqualizePanel if steps[-1].operation.name in EqualizePanel.OPS else TonePanel
    open_dock(viewer, kind.TITLE, kind)._take(steps, layer)
