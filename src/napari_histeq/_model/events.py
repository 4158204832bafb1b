"""Following napari's events for a while."""

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.settings import get_settings

from .layers import geometry_events


def _reasons_to_redraw(viewer: ViewerModel, layer: Image | Labels) -> tuple[Any, ...]:
    dims = viewer.dims
    sliders = dims.point, dims.order, dims.ndisplay, dims.margin_left, dims.margin_right
    part = (layer.data_level, layer.corner_pixels.tolist()) if layer.multiscale else None
    return sliders, part, layer.visible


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
        if not isinstance(layer, Image | Labels):
            return
        seen, dims = [_reasons_to_redraw(viewer, layer)], viewer.dims.events

        def note() -> None:
            seen[0] = _reasons_to_redraw(viewer, layer)

        def redrawn(event: Any) -> None:
            # An undo or a `refresh` has no event of its own: it is a redraw without a reason.
            if (event.type == "reload") == get_settings().experimental.async_:
                before = seen[0]
                note()
                if seen[0] == before:
                    callback()

        self.add(redrawn, layer.events.set_data, layer.events.reload)
        self.add(note, layer.events.visible, dims.point, dims.order, dims.ndisplay)
        self.add(note, dims.margin_left, dims.margin_right)
        if isinstance(layer, Labels):
            self.add(callback, layer.events.paint)

    def clear(self) -> None:
        """Undo all."""
        while self._made:
            emitter, callback = self._made.pop()
            emitter.disconnect(callback)
