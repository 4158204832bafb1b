"""Layers that a widget shows for a while: a preview, an outline, a gallery's pictures."""

import gc
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import SignalInstance

from .worker import MAILBOX

# Not marked in their metadata, which a duplicate would inherit.
_temporary: "weakref.WeakSet[Layer]" = weakref.WeakSet()
_in_passing: list[ViewerModel] = []
removing = SignalInstance((ViewerModel,))  # a window needs to prepare for it


def is_temporary(layer: Layer) -> bool:
    """Tell such a layer from the user's."""
    return layer in _temporary


def selection_is_passing() -> bool:
    """Tell whether the selection is napari's doing, and about to be put back."""
    return bool(_in_passing)


@contextmanager
def keeping_selection(viewer: ViewerModel) -> Iterator[None]:
    """Undo what adding or removing layers does to the selection."""
    selection = viewer.layers.selection
    before, active = set(selection), selection.active
    _in_passing.append(viewer)
    try:
        yield
    finally:
        _in_passing.pop()
        if active is not None and active in viewer.layers:
            selection.active = active
        elif set(selection) != (kept := before & set(viewer.layers)) and (kept or not before):
            selection.clear()
            selection.update(kept)


def _thaw_for_the_user_s_layer(event: Any) -> None:
    if not is_temporary(event.source[event.index]):
        gc.unfreeze()


def add(viewer: ViewerModel, layer: Layer, index: int | None = None) -> None:
    """Add a layer that is never offered as an input, and leave the selection as it is."""
    if not any(map(is_temporary, viewer.layers)):
        # To remove a layer napari collects all garbage, which stalls the window for half a second.
        # Until these layers have gone, it is spared the objects that are older than they.
        gc.freeze()
        viewer.layers.events.removing.connect(_thaw_for_the_user_s_layer)
    _temporary.add(layer)
    with keeping_selection(viewer):
        viewer.layers.insert(len(viewer.layers) if index is None else index, layer)


def retire(viewer: ViewerModel, *layers: Layer | None) -> None:
    """Remove layers. Selected ones go a moment later: napari may be amid deleting the selection."""
    present = [layer for layer in layers if layer is not None and layer in viewer.layers]
    selected = [layer for layer in present if layer in viewer.layers.selection]
    remove(viewer, *[layer for layer in present if layer not in selected])
    if selected:
        MAILBOX.post(lambda: remove(viewer, *selected))


def remove(viewer: ViewerModel, *layers: Layer | None) -> None:
    """Remove layers now, if they are still there."""
    if any(layer in viewer.layers for layer in layers):
        viewer.layers.selection.difference_update(layers)
        with keeping_selection(viewer), viewer.layers.batched_update():
            for layer in layers:
                if layer in viewer.layers:
                    removing.emit(viewer)
                    viewer.layers.remove(layer)
            removing.emit(viewer)
    if not any(map(is_temporary, viewer.layers)):
        gc.unfreeze()
