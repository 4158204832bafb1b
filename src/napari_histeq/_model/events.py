"""Following napari's events for a while."""

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from .layers import geometry_events


class Connections:
    """Connections to napari's events that can be undone together."""

    def __init__(self) -> None:
        self._made: list[tuple[Any, Callable[..., None]]] = []

    def add(self, callback: Callable[..., None], *emitters: Any) -> None:
        """Call a method whenever one of the emitters fires, after napari's own handlers."""
        for emitter in emitters:
            emitter.connect(callback, position="last")
            self._made.append((emitter, callback))

    def add_edits(self, callback: Callable[[], None], viewer: ViewerModel, layer: Layer) -> None:
        """Call a method whenever a layer's content or place changes."""
        self.add(callback, layer.events.data, *geometry_events(layer))
        if "paint" not in layer.events or layer.multiscale:
            return
        seen = [viewer.dims.point, viewer.dims.order, viewer.dims.ndisplay]

        def redrawn() -> None:
            # Undo has no event of its own: it is a redraw for which the sliders give no reason.
            now = [viewer.dims.point, viewer.dims.order, viewer.dims.ndisplay]
            if now == seen:
                callback()
            seen[:] = now

        self.add(callback, layer.events.paint)
        self.add(redrawn, layer.events.set_data)

    def clear(self) -> None:
        """Undo all."""
        while self._made:
            emitter, callback = self._made.pop()
            emitter.disconnect(callback)
