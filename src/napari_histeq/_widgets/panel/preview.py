"""The preview layer, and the controls that compare it with its source."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Slider
from napari.layers import Image
from qtpy.QtWidgets import QLabel

from .. import layers, temporary
from ..controls import Button, row, tooltip
from ..layers import Layer, Viewer
from ..link import Draft, origins

_SPLIT_STEPS = 200


class Preview:
    """One layer, over its source."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._draft: Draft | None = None
        self._shown_geometry: dict[str, Any] = {}
        self._limits: Any = None
        self.layer: Layer | None = None
        self.switch = CheckBox(
            name="preview", tooltip=tooltip("Show the result for the displayed slice, live.")
        )
        self.switch.text = "Preview"
        self.original = Button(name="original", text="Before")
        self.original.tooltip = tooltip("Flip between before and after.")
        self.original.native.setCheckable(True)
        self.split = Slider(name="split", min=0, max=_SPLIT_STEPS, readout=False)
        self.split.tooltip = tooltip("Split the view: before on the left, after on the right.")
        self.controls = row(self.switch, self.original, QLabel("Split"), self.split, stretch=3)
        self.original.native.toggled.connect(self._draw)
        self.split.changed.connect(self._draw)
        self.switch.changed.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        self.original.enabled = self.split.enabled = self.switch.value
        if not self.switch.value:
            self.original.native.setChecked(False)

    def show(self, draft: Draft) -> None:
        """Show a draft's pixels."""
        if self._draft is not None and self._draft.source is not draft.source:
            self.remove()
        self._draft = draft
        self._draw()

    def remove(self) -> None:
        """Take the layer away."""
        layer, self.layer, self._draft = self.layer, None, None
        temporary.retire(self._viewer, layer)

    def _lowest_in_sight(self, source: Layer) -> int:
        """Return the place just over the source, its results, and whatever else would cover it."""
        covering = [
            layer
            for layer in layers.images(self._viewer)
            if layer is source
            or (layer in origins and origins[layer].source() is source)
            or (layer.visible and layer.blending != "additive" and layer.opacity == 1)
        ]
        return int(self._viewer.layers.index(covering[-1])) + 1

    def follow_source(self) -> None:
        """Take over the source's name and colours, and stay in sight."""
        if (
            self._draft is None
            or self.layer is None
            or self._draft.source not in self._viewer.layers
        ):
            return
        source, listed = self._draft.source, self._viewer.layers
        if not self.layer.name.startswith(name := f"{source.name} preview"):
            self.layer.name = name
        if self.layer.colormap.name != source.colormap.name:
            self.layer.colormap = source.colormap
        if listed.index(self.layer) < (place := self._lowest_in_sight(source)):
            listed.move(listed.index(self.layer), place)

    def _draw(self) -> None:
        if self._draft is None:
            return
        source, _, pinned, view, block = self._draft
        assert pinned is not None
        assert view is not None
        assert block is not None
        across = view.displayed[-1]
        side = view.region[across]
        hidden = min(
            block.shape[across] * self.split.value // _SPLIT_STEPS, block.shape[across] - 1
        )
        region = list(view.region)
        region[across] = slice(side.start + hidden, side.stop)
        part = block[(*[slice(None)] * across, slice(hidden, None))]
        data, geometry = layers.placed(source, view._replace(region=tuple(region)), part)
        limits = pinned.contrast_limits(tuple(source.contrast_limits))
        if self.layer is not None and self.layer.dtype != data.dtype:
            layer, self.layer = self.layer, None
            temporary.retire(self._viewer, layer)
        if self.layer is None:
            # It must cover its source, which an additive or translucent layer would not.
            look = layers.look(source) | {"blending": "translucent_no_depth", "opacity": 1}
            name = f"{source.name} preview"
            self.layer = Image(
                data, name=name, multiscale=False, contrast_limits=limits, **look, **geometry
            )
            temporary.add(self._viewer, self.layer, self._lowest_in_sight(source))
        else:
            self.layer.data = data
            self.follow_source()
            for key, value in geometry.items():
                if not np.array_equal(value, self._shown_geometry[key]):
                    setattr(self.layer, key, value)
            if limits != self._limits:
                self.layer.contrast_limits_range = self.layer.contrast_limits = limits
        self._shown_geometry, self._limits = geometry, limits
        if self.layer.visible == self.original.native.isChecked():
            self.layer.visible = not self.layer.visible
