"""Layers that a widget shows for a while: a preview, an outline, a gallery's pictures."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QOpenGLWidget

# Not marked in their metadata, which a duplicate would inherit.
_temporary: "weakref.WeakSet[Any]" = weakref.WeakSet()


def is_temporary(layer: Any) -> bool:
    """Tell such a layer from the user's."""
    return layer in _temporary


@contextmanager
def _keeping_selection(viewer: Any) -> Iterator[None]:
    selection = viewer.layers.selection
    before, active = set(selection), selection.active
    try:
        yield
    finally:
        if active is not None and active in viewer.layers:
            selection.active = active
        elif set(selection) != (kept := before & set(viewer.layers)) and (kept or not before):
            selection.clear()
            selection.update(kept)


def add(viewer: Any, layer: Any, index: int | None = None) -> None:
    """Add a layer that is never offered as an input, and leave the selection as it is."""
    _temporary.add(layer)
    with _keeping_selection(viewer):
        viewer.layers.insert(len(viewer.layers) if index is None else index, layer)


def retire(viewer: Any, *layers: Any) -> None:
    """Remove layers. Selected ones go a moment later: napari may be amid deleting the selection."""
    present = [layer for layer in layers if layer is not None and layer in viewer.layers]
    selected = [layer for layer in present if layer in viewer.layers.selection]
    remove(viewer, *[layer for layer in present if layer not in selected])
    if selected:
        QTimer.singleShot(0, lambda: remove(viewer, *selected))


def remove(viewer: Any, *layers: Any) -> None:
    """Remove layers now, if they are still there."""
    if any(layer in viewer.layers for layer in layers):
        viewer.layers.selection.difference_update(layers)
        with _keeping_selection(viewer), viewer.layers.batched_update():
            for layer in layers:
                if layer in viewer.layers:
                    _make_canvas_current(viewer)
                    viewer.layers.remove(layer)
            _make_canvas_current(viewer)


def _make_canvas_current(viewer: Any) -> None:
    """Napari frees a layer's textures in whichever OpenGL context is current.

    After a repaint that is the window's, not the canvas's, and a later repaint crashes.
    """
    with suppress(AttributeError, RuntimeError):  # there is no window, or it is being destroyed
        viewer.window.main_menu.window().centralWidget().findChild(QOpenGLWidget).makeCurrent()
