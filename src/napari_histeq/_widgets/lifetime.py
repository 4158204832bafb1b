"""When a docked widget is open and in sight, and connections that last only that long."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QDockWidget, QWidget


class Connections:
    """Connections to napari's events that can be undone together."""

    def __init__(self) -> None:
        self._made: list[tuple[Any, Callable[..., None]]] = []

    def add(self, callback: Callable[..., None], *emitters: Any) -> None:
        """Call a method whenever one of the emitters fires, after napari's own handlers."""
        for emitter in emitters:
            emitter.connect(callback, position="last")
            self._made.append((emitter, callback))

    def add_edits(self, callback: Callable[[], None], viewer: Any, layer: Any) -> None:
        """Call a method whenever a layer's content changes."""
        self.add(callback, layer.events.data)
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


class Presence(QObject):  # type: ignore[misc]
    """Watches a widget. Closing a dock sends no closeEvent: napari only takes the widget out."""

    opened = Signal()
    closed = Signal()
    sight_changed = Signal()

    def __init__(self, widget: QWidget) -> None:
        super().__init__(widget)
        self.is_open = True
        self._covered = False
        widget.installEventFilter(self)

    @property
    def in_sight(self) -> bool:
        """Whether it is open, and its dock is neither hidden nor behind another tab."""
        return self.is_open and not self._covered

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:  # noqa: N802
        """Follow the widget into and out of docks."""
        kind = event and event.type()
        if kind in (QEvent.Type.HideToParent, QEvent.Type.ShowToParent):
            self._dock_shown(kind == QEvent.Type.ShowToParent)
        elif watched is not None and watched is self.parent():
            if kind == QEvent.Type.ParentChange:
                self._moved(watched.parent())
            elif kind in (QEvent.Type.Close, QEvent.Type.Show):
                self._set_open(kind == QEvent.Type.Show)
        return False

    def _moved(self, parent: QObject | None) -> None:
        if isinstance(parent, QDockWidget):
            parent.installEventFilter(self)
            parent.visibilityChanged.connect(self._dock_shown)
        self._set_open(parent is not None)

    def _set_open(self, is_open: bool) -> None:
        if is_open != self.is_open:
            self.is_open = is_open
            (self.opened if is_open else self.closed).emit()

    def _dock_shown(self, shown: bool) -> None:
        if self._covered == shown:
            self._covered = not shown
            with suppress(RuntimeError):  # docks report this even while being destroyed
                self.sight_changed.emit()
