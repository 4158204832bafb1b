"""The window's size: in pixels, in the layer's physical units, or as a number of tiles."""

import math
from collections.abc import Sequence
from typing import Any

from ..._settings import Step, text
from .. import layers
from ..controls import combo, set_choices
from ..layers import Layer
from .fields import Slid, Track

_PIXELS, _PHYSICAL, _TILES = "px", "physical", "tiles"


class WindowField:
    """Stands for both kernel_size and tiles."""

    def __init__(self) -> None:
        self._size = Slid("kernel_size", "auto", Track(4, 512, logarithmic=True, whole=True))
        self.unit = combo(
            "window_unit",
            "Give the window in pixels, as a number of tiles, or in the layer's units, which "
            "makes it equally long along every axis even if the voxels are not.",
            [(_PIXELS, _PIXELS), (_TILES, _TILES)],
        )
        self.unit.native.setMinimumContentsLength(2)
        self.widgets = (*self._size.widgets, self.unit)
        self._pixel, self._length, self._shown = 1.0, 1, 0  # of the last axis
        self.unit.changed.connect(self._convert)

    def follow(self, layer: Layer, axes: Sequence[int], window: int) -> None:
        """Offer a layer's unit, and fit the slider to it; `window` is the present size across."""
        across = axes[-1]
        self._pixel, self._shown = float(layers.pixel_sizes(layer)[across]), window
        self._length = layers.levels(layer)[0].shape[across]
        unit = f"{layer.units[across]:~P}"
        in_pixels = str(layer.units[across]) == "pixel"
        scaled = not in_pixels or any(layers.pixel_sizes(layer)[list(axes)] != 1)
        physical = [("units" if in_pixels else unit, _PHYSICAL)] * bool(scaled)
        had_physical = self.unit.value == _PHYSICAL
        set_choices(self.unit, [(_PIXELS, _PIXELS), *physical, (_TILES, _TILES)])
        if had_physical and not scaled:
            self._size.value = None
        longest = max(self._length, 8)
        if self.unit.value == _TILES:
            self._size.set_track(Track(1, 64, True, True), self._length / max(window, 1))
        elif self.unit.value == _PHYSICAL:
            track = Track(4 * self._pixel, longest * self._pixel, logarithmic=True)
            self._size.set_track(track, window * self._pixel)
        else:
            self._size.set_track(Track(4, longest, True, True), window)

    def _convert(self) -> None:
        """Keep the window as large as it was."""
        if self._size.edit.value.strip() and self._shown:
            self._size.value = {
                _PIXELS: self._shown,
                _PHYSICAL: float(f"{self._shown * self._pixel:.4g}"),
                _TILES: max(round(self._length / self._shown), 1),
            }[self.unit.value]

    def settings(self, layer: Layer, axes: Sequence[int]) -> dict[str, Any]:
        """Return kernel_size or tiles for some axes of a layer."""
        typed = self._size.edit.value
        if self.unit.value == _TILES:
            return {"tiles": text.parse("tiles", typed)}
        lengths: list[Any] = text.words(typed)
        if self.unit.value == _PIXELS or not lengths:
            return {"kernel_size": text.parse("kernel_size", typed)}
        if len(lengths) not in (1, len(axes)) or not all(
            not isinstance(length, str) and 0 < length < math.inf for length in lengths
        ):
            raise ValueError(
                f"The window must be one positive length, or {len(axes)}: one an axis."
            )
        unit, sizes = layer.units[axes[-1]], layers.pixel_sizes(layer)
        pixels = []
        for axis, length in zip(axes, lengths * len(axes), strict=False):
            if not layer.units[axis].is_compatible_with(unit):
                raise ValueError(
                    f"Axis {layer.axis_labels[axis]} is in {layer.units[axis]}, not in {unit}. "
                    "Give the window in pixels."
                )
            pixel = sizes[axis] * layers.unit_ratio(layer.units[axis], unit)
            pixels.append(max(math.floor(length / pixel + 0.5), 1))
        return {"kernel_size": pixels}

    def load(self, step: Step) -> None:
        """Show a step's window."""
        self.unit.value = _PIXELS if step.tiles is None else _TILES
        sizes = step.kernel_size if step.tiles is None else step.tiles
        self._size.value = sizes[0] if isinstance(sizes, tuple) and len(set(sizes)) == 1 else sizes
