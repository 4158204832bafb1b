"""Joining the model to Qt's event loop and napari's window."""

import time
from contextlib import suppress
from functools import cache

from napari.components import ViewerModel
from qtpy.QtCore import QCoreApplication, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QOpenGLWidget

from .._model import layers, temporary
from .._model.session import Session, session_of
from .._model.worker import MAILBOX

_LONG_SECONDS, _PAUSE_MS = 0.1, 10


class _Bell(QObject):  # type: ignore[misc]
    """Has the mailbox emptied on the main thread. There is one, and it outlives every widget."""

    rung = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._pause.timeout.connect(self.rung)
        self.rung.connect(self._answer, Qt.ConnectionType.QueuedConnection)

    def ring(self) -> None:
        with suppress(RuntimeError):  # the application has ended
            self.rung.emit()

    def _answer(self) -> None:
        if not self._pause.isActive():
            began = time.monotonic()
            MAILBOX.deliver()
            if time.monotonic() - began > _LONG_SECONDS:
                self._pause.start()  # or Qt would make the next call before it reads the mouse


def _make_canvas_current(viewer: ViewerModel) -> None:
    """Napari frees a layer's textures in whichever OpenGL context is current.

    After a repaint that is the window's, not the canvas's, and a later repaint crashes.
    """
    with suppress(AttributeError, RuntimeError):  # there is no window, or it is being destroyed
        viewer.window.main_menu.window().centralWidget().findChild(QOpenGLWidget).makeCurrent()


@cache
def _join() -> None:
    MAILBOX.wake = _Bell().ring
    temporary.removing.connect(_make_canvas_current)
    if application := QCoreApplication.instance():
        application.aboutToQuit.connect(MAILBOX.cancel_all)


def session_for(napari_viewer: ViewerModel | None) -> Session:
    """Return the session of a widget's viewer; by default of the current one."""
    _join()
    return session_of(layers.unwrapped(napari_viewer))
