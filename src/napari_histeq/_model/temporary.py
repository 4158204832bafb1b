"""Layers that a widget shows for a while: a preview, an outline, a gallery's pictures."""

import gc
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import SignalInstance

from .worker import MAILBOX

# Not marked in their metadata, which a duplicate would inherit.
_temporary: "weakref.WeakSet[Layer]" = weakref.WeakSet()
_pending: dict[int, list[Layer]] = {}  # by a viewer's id, what it is about to have selected
removing = SignalInstance((ViewerModel,))  # a window needs to prepare for it


def is_temporary(layer: Layer) -> bool:
    """Tell such a layer from the user's."""
    return layer in _temporary


def selection_is_passing() -> bool:
    """Tell whether the selection is napari's doing, and about to be put back."""
    return bool(_pending)


def select(viewer: ViewerModel, layers: Iterable[Layer]) -> None:
    """Select some layers and no others: now, or when `keeping_selection` ends."""
    selection, present = viewer.layers.selection, [each for each in layers if each in viewer.layers]
    if id(viewer) in _pending:
        _pending[id(viewer)] = present
    elif len(present) == 1:
        selection.active = present[0]
    elif set(selection) != set(present):
        selection.clear()
        selection.update(present)


@contextmanager
def keeping_selection(viewer: ViewerModel) -> Iterator[None]:
    """Undo what adding or removing layers does to the selection, once for all of them."""
    if id(viewer) in _pending:
        yield
        return
    _pending[id(viewer)] = list(viewer.layers.selection)
    try:
        if len(viewer.layers.selection) > 1:  # napari would build their controls anew each time
            viewer.layers.selection.clear()
        yield
    finally:
        before = _pending.pop(id(viewer))
        if not before or any(layer in viewer.layers for layer in before):
            select(viewer, before)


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
    selection = _pending.get(id(viewer), viewer.layers.selection)
    selected = [layer for layer in present if layer in selection]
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
