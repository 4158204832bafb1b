"""Our docks: opening them, giving them their place and height, and when they are in sight."""

import pkgutil
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer, Signal
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

# As in the manifest: widgets open each other by name, and need not import each other.
_RESIZE_TRIES = 24  # Qt moves a dock only half way at each
_WIDGETS = {
    "equalize": ("Equalize (HE / AHE / CLAHE)", "panel.equalize:EqualizePanel"),
    "tone": ("Adjust tone", "panel.tone:TonePanel"),
    "histogram": ("Histogram", "histogram.dock:HistogramDock"),
}
_TAB = "histeq_tab"  # a property of the docks that share one place
_last_calls: set[Callable[[], None]] = set()


def when_destroyed(widget: QWidget, method: Callable[[], None]) -> None:
    """Call a method, if its object is still alive, as Qt deletes a widget."""
    weak = weakref.WeakMethod(method)

    def call(*_: object) -> None:
        _last_calls.discard(call)
        if (alive := weak()) is not None:
            alive()

    _last_calls.add(call)  # or it could be collected with the widget, and PyQt would crash
    widget.destroyed.connect(call)


def open_dock(viewer: ViewerModel, key: str) -> None:
    """Bring one of the plugin's widgets into sight, opening it as its menu does if need be."""
    if not hasattr(viewer, "window"):
        return
    title, place = _WIDGETS[key]
    if (name := f"{title} (napari-histeq)") not in viewer.window.dock_widgets:
        made = pkgutil.resolve_name(f"{__package__}.{place}")(viewer)
        viewer.window.add_dock_widget(made, name=name, area="right")
    widget = viewer.window.dock_widgets[name]
    dock = getattr(widget, "native", widget).parent()
    dock.show()
    dock.raise_()


def _window_of(widget: QWidget) -> tuple[Any, Any]:
    dock = widget.parent()
    if isinstance(dock, QDockWidget) and isinstance(window := dock.parent(), QMainWindow):
        return dock, window
    return None, None


def ask_for_height(widget: QWidget, height: int) -> None:
    """Resize a widget's dock, as far as its neighbours allow."""
    dock, window = _window_of(widget)
    if dock is None or dock.isFloating():
        return
    asked = height
    for _ in range(_RESIZE_TRIES):  # each try shows what the title and the tabs take
        window.resizeDocks([dock], [max(asked, 1)], Qt.Orientation.Vertical)
        window.layout().activate()
        if 0 <= widget.height() - height <= 1:  # Qt rounds the docks' shares
            break
        asked += height - widget.height()


def _join_tabs(widget: QWidget, title: str) -> None:
    dock, window = _window_of(widget)
    if dock is None:
        return
    area = window.dockWidgetArea(dock)
    others = [
        other
        for other in window.findChildren(QDockWidget)
        if other.property(_TAB) and other is not dock and window.dockWidgetArea(other) == area
    ]
    dock.setProperty(_TAB, True)
    dock.setWindowTitle(title)  # of its tab; napari's title bar has its own
    if docked := [other for other in others if not other.isFloating()]:
        window.tabifyDockWidget(docked[0], dock)
        dock.show()
        dock.raise_()


class Presence(QObject):  # type: ignore[misc]
    """Watches a widget, and makes it a `tab` among our other tools if that is named.

    Closing a dock sends no closeEvent: napari only takes the widget out.
    """

    opened = Signal()
    closed = Signal()
    sight_changed = Signal()
    docked = Signal()  # it or another of ours has got its place

    def __init__(self, widget: QWidget, tab: str = "") -> None:
        super().__init__(widget)
        self._tab, self._timer = tab, QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._take_place)
        # Docks report their visibility even while being destroyed; a timer does not fire then.
        self._sight_timer = QTimer(self, singleShot=True, interval=0)
        self._sight_timer.timeout.connect(self.sight_changed)
        self._size_before: QSize | None = None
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
        elif kind == QEvent.Type.ParentChange and isinstance(watched, QDockWidget):
            self._size_before = watched.window().size()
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
            self._timer.start(0)  # napari has yet to add the dock to its window
        self._set_open(parent is not None)

    def _take_place(self) -> None:
        _, window = _window_of(self.parent())
        if window is None:
            return
        # napari 0.9.0 holds a docked widget to its size hint.
        self.parent().setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        if self._tab:
            _join_tabs(self.parent(), self._tab)
        if self._size_before is not None and not (window.isMaximized() or window.isFullScreen()):
            window.layout().activate()
            window.resize(self._size_before)  # it may have grown while the docks were stacked
        for each in window.findChildren(Presence):
            each.docked.emit()

    def _set_open(self, is_open: bool) -> None:
        if is_open != self.is_open:
            self.is_open = is_open
            (self.opened if is_open else self.closed).emit()

    def _dock_shown(self, shown: bool) -> None:
        if self._covered == shown:
            self._covered = not shown
            with suppress(RuntimeError):
                self._sight_timer.start()
