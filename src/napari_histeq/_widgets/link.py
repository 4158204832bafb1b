"""What the widgets of one viewer know of each other."""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

from psygnal import Signal

from .._engine import Array
from .layers import Layer, View, Viewer
from .request import Pinned, Request

PLUGIN = "napari-histeq"


class Draft(NamedTuple):
    """A panel's present settings, and its preview if that is on."""

    source: Layer
    request: Request
    pinned: Pinned | None  # None while a lazy layer has not been read
    view: View | None = None
    preview: Array | None = None


class Origin(NamedTuple):
    """How a result layer was made."""

    source: Callable[[], Layer | None]  # weak
    request: Request  # without its arrays, which would outlive a deleted source
    pinned: Pinned


origins: "weakref.WeakKeyDictionary[Layer, Origin]" = weakref.WeakKeyDictionary()


class Link:
    """Lives as long as any widget of its viewer."""

    draft_changed = Signal()
    canvas_needed = Signal(object)  # by whom; other previews and galleries make way
    range_dragged = Signal(object, object)  # the source layer, and its new in_range

    def __init__(self) -> None:
        self.draft: Draft | None = None
        self.author: Callable[[], Any] = lambda: None  # the panel used last, weakly
        self.histogram_offered = False

    def publish(self, author: object, draft: Draft | None) -> None:
        """Announce a panel's settings; None withdraws them."""
        if draft is not None or self.author() is author:
            self.draft, self.author = draft, weakref.ref(author)
            self.draft_changed.emit()


_links: "weakref.WeakValueDictionary[int, Link]" = weakref.WeakValueDictionary()


def link_of(viewer: Viewer) -> Link:
    """Return a viewer's link."""
    return _links.setdefault(id(viewer), Link())


def open_dock(viewer: Viewer, title: str, make: Callable[[Viewer], Any]) -> Any:
    """Return one of the plugin's widgets in sight, opening it under its menu's name if need be."""
    name = f"{title} ({PLUGIN})"
    if name not in viewer.window.dock_widgets:
        viewer.window.add_dock_widget(make(viewer), name=name, area="right")
    widget = viewer.window.dock_widgets[name]
    dock = getattr(widget, "native", widget).parent()
    dock.show()
    dock.raise_()
    return widget
