"""The preview's layers: one for each source, in its place in the picture."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ..._engine import Array
from .. import layers, temporary, views
from ..contrast import Contrast
from ..editing.results import Results
from .drafting import Preview

_OUTDATED = " (outdated)"


def _split(source: Image, preview: Preview, share: float) -> Array:
    """Return the result, with a share of it on the left replaced by the source as displayed."""
    if not share:
        return preview.after
    left: tuple[Any, ...] = (*preview.view.left(share), *[..., slice(3)] * source.rgb)
    pixels, displayed = preview.after.copy(), Contrast(tuple(source.contrast_limits), source.gamma)
    pixels[left] = preview.contrast.values(displayed.brightness(preview.before[left]), pixels.dtype)
    return pixels


class Overlay:
    """Covers a source and its results, or hides them where they would show through."""

    def __init__(self, viewer: ViewerModel, results: Results, source: Image) -> None:
        self._viewer, self._results, self._source = viewer, results, source
        self.layer: Image | None = None
        self._hidden: list[Image] = []
        self._applied: dict[str, Any] = {}

    def show(self, preview: Preview, share: float) -> None:
        """Show a preview, with the source in a share of it."""
        source = self._source
        data, geometry = views.placed(source, preview.view, _split(source, preview, share))
        state: dict[str, Any] = geometry | {
            "contrast_limits": preview.contrast.limits,
            "gamma": preview.contrast.gamma,
        }
        if self.layer is not None and self.layer.dtype != data.dtype:
            self.remove()
        if self.layer is None:
            self.layer = Image(
                data,
                name=f"{source.name} preview",
                multiscale=False,
                **layers.look(source),
                **state,
            )
            temporary.add(self._viewer, self.layer, self._place())
        else:
            self.layer.data = data
            self.mark(outdated=False)
            if state["contrast_limits"] != self._applied["contrast_limits"]:
                self.layer.contrast_limits_range = state["contrast_limits"]
            for key, value in state.items():
                if not np.array_equal(value, self._applied[key]):
                    setattr(self.layer, key, value)
        self._applied = state
        self.follow_source()

    def mark(self, *, outdated: bool) -> None:
        """Say in the layer's name, and on the canvas, if it no longer shows the settings."""
        name = f"{self._source.name} preview"
        layer = self.layer
        if layer is not None and (
            not layer.name.startswith(name) or (_OUTDATED in layer.name) != outdated
        ):
            layer.name, layer.name_overlay.visible = name + _OUTDATED * outdated, outdated

    def _place(self) -> int:
        top = self._results.family(self._source)[-1]
        return int(self._viewer.layers.index(layers.covering(self._viewer, top) or top)) + 1

    def follow_source(self) -> None:
        """Take over the source's look, and stay in its place."""
        source, layer, listed = self._source, self.layer, self._viewer.layers
        if layer is None or layer not in listed or source not in listed:
            return
        self.mark(outdated=_OUTDATED in layer.name)
        for key in ("colormap", "blending", "opacity"):
            if getattr(layer, key) != getattr(source, key):
                setattr(layer, key, getattr(source, key))
        if listed.index(layer) < (place := self._place()):
            with temporary.keeping_selection(self._viewer):
                listed.move(listed.index(layer), place)
        if self._viewer.dims.ndisplay == 3 or layers.shares_canvas(self._viewer, source):
            for each in self._results.family(source):
                if each.visible:
                    each.visible = False
                    self._hidden.append(each)
                    self._results.previewed.add(each)
        else:
            self._uncover()

    def _uncover(self) -> None:
        hidden, self._hidden = self._hidden, []
        for layer in hidden:
            layer.visible = True
            self._results.previewed.discard(layer)

    def remove(self) -> None:
        """Take the layer away, and show what it hid."""
        layer, self.layer = self.layer, None
        self._uncover()
        temporary.retire(self._viewer, layer)
