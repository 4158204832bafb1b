"""napari's layers: which are inputs, what is displayed of them, and how to lay one over another."""

import copy
import math
from typing import Any, NamedTuple

import napari
import numpy as np
from napari.layers import Image, Labels, Shapes

from .._engine import Array, Box, is_lazy, shape_of
from .temporary import is_temporary

Viewer = Any
Layer = Any

_GEOMETRY = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LOOK = (
    "blending",
    "opacity",
    "interpolation2d",
    "interpolation3d",
    "rendering",
    "projection_mode",
)
_CHANNEL_LABELS = ("c", "ch", "channel", "channels")

HUGE_LAZY_PLANE = 1 << 24  # pixels; of a larger one, only the visible region is worked on
_HUGE_PLANE = 1 << 26


def unwrapped(viewer: Viewer | None) -> Viewer:
    """Return the viewer behind napari's proxy, whose layers would differ under `is` and as keys."""
    viewer = viewer or napari.current_viewer()
    if viewer is None:
        raise RuntimeError("This widget needs a napari viewer; pass one as napari_viewer.")
    return getattr(viewer, "__wrapped__", viewer)


def images(viewer: Viewer) -> list[Layer]:
    """Return the layers that can be enhanced."""
    return [each for each in viewer.layers if isinstance(each, Image) and not is_temporary(each)]


def masks(viewer: Viewer) -> list[Layer]:
    """Return the layers that can be masks."""
    kinds = (Labels, Shapes)
    return [each for each in viewer.layers if isinstance(each, kinds) and not is_temporary(each)]


def levels(layer: Layer) -> tuple[Any, ...]:
    """Return a layer's arrays, finest first."""
    return tuple(layer.data) if layer.multiscale else (layer.data,)


def labelled_channel_axis(layer: Layer) -> int | None:
    """Return the axis of colours, or the one whose label says that it holds channels."""
    if layer.rgb:
        return int(layer.ndim)
    labels = [str(label).lower() for label in layer.axis_labels]
    found = [axis for axis, label in enumerate(labels) if label in _CHANNEL_LABELS]
    return found[0] if found and layer.ndim > 2 else None


def geometry(layer: Layer) -> dict[str, Any]:
    """Return the arguments that put a new layer exactly over this one."""
    state = layer.as_layer_data_tuple()[1]
    return {key: copy.copy(state[key]) for key in _GEOMETRY}


def look(layer: Layer) -> dict[str, Any]:
    """Return the arguments that show a new image as this one is shown."""
    return {"rgb": layer.rgb, "colormap": layer.colormap} | {k: getattr(layer, k) for k in _LOOK}


def geometry_events(layer: Layer) -> list[Any]:
    """Return the events that move a layer."""
    return [getattr(layer.events, key) for key in _GEOMETRY]


def unit_ratio(source: Any, target: Any) -> float:
    """Return how many of one unit make the other; 1 if they do not convert, as napari has it."""
    return float((1.0 * source).to(target).magnitude) if source.is_compatible_with(target) else 1.0


def to_data(layer: Layer, world: Any, units: Any) -> Array:
    """Return a layer's own coordinates of a world position in some units."""
    position = np.array(world, float)[-layer.ndim :]
    if units is not None and len(units) >= layer.ndim:
        position *= list(map(unit_ratio, units[-layer.ndim :], layer.units))
    return np.asarray(layer.world_to_data(position), float)


def pixel_sizes(layer: Layer) -> Array:
    """Return the length of one step along each axis, in the layer's units."""
    origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    steps = [layer.data_to_world(step) - origin for step in np.eye(layer.ndim)]
    return np.asarray(np.linalg.norm(steps, axis=1))


class View(NamedTuple):
    """The displayed part of a layer."""

    level: int
    region: Box  # at that level, with all colours
    displayed: tuple[int, ...]  # the axes on the screen; the last runs across it
    factors: tuple[float, ...]  # the finest level's pixels for each of this one's
    partial: bool  # less than the whole slice at full resolution

    @property
    def note(self) -> str:
        """What the user should know of it."""
        if not self.partial:
            return ""
        size = " \N{MULTIPLICATION SIGN} ".join(
            str(shape_of(self.region)[a]) for a in self.displayed
        )
        return f"the visible region ({size} px{f' of level {self.level}' if self.level else ''})"

    def plane(self, block: Array) -> Array:
        """Drop the axes of a region's pixels that are not displayed."""
        hidden = [axis for axis in range(len(self.factors)) if axis not in self.displayed]
        return block.squeeze(tuple(hidden))


def view_of(viewer: Viewer, layer: Layer) -> View | None:
    """Return what is displayed of a layer, or None if the sliders are outside it."""
    arrays, dims = levels(layer), viewer.dims
    if dims.ndim < layer.ndim:
        return None
    level = min(layer.data_level, len(arrays) - 1) if layer.multiscale else 0
    finest, shape = arrays[0].shape[: layer.ndim], arrays[level].shape
    missing = dims.ndim - layer.ndim
    order = [axis - missing for axis in dims.order if axis >= missing]
    displayed = tuple(order[-dims.ndisplay :])
    factors = tuple(full / max(own, 1) for full, own in zip(finest, shape, strict=False))
    point = to_data(layer, dims.point, dims.units)
    pixels = math.prod(shape[axis] for axis in displayed)
    huge = pixels > (HUGE_LAZY_PLANE if is_lazy(arrays[0]) else _HUGE_PLANE)
    region = [slice(0, length) for length in shape]
    for axis in range(layer.ndim):
        if axis not in displayed:
            if not 0 <= round(point[axis]) < finest[axis]:
                return None
            index = min(round(point[axis] / factors[axis]), shape[axis] - 1)
            region[axis] = slice(index, index + 1)
        elif huge or layer.multiscale:
            first, last = np.clip(layer.corner_pixels[:, axis], 0, shape[axis] - 1).tolist()
            excess = max(last + 1 - first - round(HUGE_LAZY_PLANE ** (1 / len(displayed))), 0)
            region[axis] = slice(first + excess // 2, last + 1 - (excess + 1) // 2)
    partial = level > 0 or any(region[axis] != slice(0, shape[axis]) for axis in displayed)
    return View(level, tuple(region), displayed, factors, partial) if pixels else None


def placed(layer: Layer, view: View, block: Array) -> tuple[Array, dict[str, Any]]:
    """Return data and geometry that show a view's pixels in their place, on every slice.

    Having the source's extent along the other axes leaves the sliders as they are.
    """
    shape, factors, corner = list(block.shape), np.ones(layer.ndim), np.zeros(layer.ndim)
    for axis in range(layer.ndim):
        if axis in view.displayed:
            factors[axis] = view.factors[axis]
            corner[axis] = (view.region[axis].start + 0.5) * factors[axis] - 0.5
        else:
            shape[axis] = levels(layer)[0].shape[axis]
    where = geometry(layer)
    if corner.any():
        where["translate"] = list(layer.affine.inverse(layer.data_to_world(corner)))
    where["scale"] = list(factors * where["scale"])
    return np.broadcast_to(block, shape), where
