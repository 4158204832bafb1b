"""Keeping a mask's fill from hiding the picture under it."""

from collections.abc import Iterable

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.colormaps.standardize_color import transform_color

_FAINT = 0.2  # opacity of labels
_CLEAR = 1 / 255  # alpha of a fill; not 0, so that it is told from one that the user has cleared


def _swap_alpha(shapes: Layer, old: float, new: float) -> None:
    if shapes.face_color_mode != "direct":
        return
    faces, current = np.array(shapes.face_color), transform_color(shapes.current_face_color)[0]
    if np.isclose(current[3], old):
        with shapes.block_update_properties():  # or the selected shapes would take this colour
            shapes.current_face_color = np.append(current[:3], new)
    if (chosen := np.isclose(faces[:, 3], old)).any():
        faces[chosen, 3] = new
        shapes.face_color = faces


class Outlines:
    """Shows the masks that are in use as outlines, or faintly; and afterwards as they were."""

    def __init__(self) -> None:
        self._opacities: dict[Layer, float] = {}

    def show(self, masks: Iterable[Layer]) -> None:
        """Let these masks be seen through, and no others."""
        masks = set(masks)
        for mask in self._opacities.keys() - masks:
            opacity = self._opacities.pop(mask)
            if not isinstance(mask, Labels):
                _swap_alpha(mask, _CLEAR, 1)
            elif mask.opacity == _FAINT < opacity:
                mask.opacity = opacity
        for mask in masks - self._opacities.keys():
            self._opacities[mask] = mask.opacity
            if isinstance(mask, Labels):
                mask.opacity = min(mask.opacity, _FAINT)
            else:
                _swap_alpha(mask, 1, _CLEAR)
