"""Work off the GUI thread, where only the newest request counts."""

import logging
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Generic, TypeVar

from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal

from .._engine import Monitor

Result = TypeVar("Result")

_SECONDS_BETWEEN_REPORTS = 0.05
_SWITCH_SECONDS = 1e-4


class _CancelledError(Exception):
    pass


class _Courier(QObject):  # type: ignore[misc]
    """Runs functions on the GUI thread. There is one, and it outlives every widget."""

    sent = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.sent.connect(self._run, Qt.ConnectionType.QueuedConnection)
        self.workers: weakref.WeakSet[Worker[Any]] = weakref.WeakSet()
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self._cancel_all)  # or Python would wait for them

    def _cancel_all(self) -> None:
        for worker in self.workers:
            worker.cancel()

    def _run(self, function: Callable[[], None]) -> None:
        function()


@cache
def _courier() -> _Courier:
    return _Courier()


class _Courtesy:
    """Makes Python switch threads sooner while any work runs.

    Drawing a frame takes the GIL back thousands of times. Against numba's compiler, which is
    Python, each would wait the usual 5 ms, and the window would freeze.
    """

    _lock, _users, _usual = threading.Lock(), 0, sys.getswitchinterval()

    @classmethod
    @contextmanager
    def shown(cls) -> Iterator[None]:
        with cls._lock:
            if not cls._users:
                cls._usual = sys.getswitchinterval()
                sys.setswitchinterval(min(cls._usual, _SWITCH_SECONDS))
            cls._users += 1
        try:
            yield
        finally:
            with cls._lock:
                cls._users -= 1
                if not cls._users:
                    sys.setswitchinterval(cls._usual)


def describe(error: BaseException) -> str:
    """Return an error as a message for the user."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Open the image lazily, as dask or zarr."
    if isinstance(error, ValueError | TypeError | OSError):
        return str(error)
    logging.getLogger(__name__).error("napari-histeq failed", exc_info=error)
    return f"{type(error).__name__}: {error}"


class Worker(Generic[Result]):
    """Runs one request at a time. A new one cancels the one before, whose result is dropped.

    A request must not touch Qt or napari objects. The three callbacks run on the GUI thread.
    """

    def __init__(
        self,
        done: Callable[[Result], None],
        failed: Callable[[str], None],
        progressed: Callable[[float], None] | None = None,
    ) -> None:
        self._callbacks: dict[str, Any] = {"done": done, "failed": failed, "progressed": progressed}
        self._turn = threading.Lock()
        self._current: threading.Event | None = None  # set when its request is no longer wanted

    @property
    def busy(self) -> bool:
        """Whether a result is awaited."""
        return self._current is not None

    def cancel(self) -> None:
        """Stop the request after its current block, and drop what it still reports."""
        if self._current is not None:
            self._current.set()
        self._current = None

    def submit(self, work: Callable[[Monitor], Result]) -> None:
        """Start a request, which calls its monitor after each block."""
        self.cancel()
        self._current = threading.Event()
        _courier().workers.add(self)
        with suppress(RuntimeError):  # Python is shutting down
            arguments = work, self._current, self._turn, _courier(), weakref.ref(self)
            threading.Thread(target=_run, args=arguments, name="histeq-widget").start()

    def deliver(self, request: threading.Event, kind: str, value: Any) -> None:
        """Pass on a report, unless it is stale."""
        if request is self._current:
            if kind != "progressed":
                self._current = None
            if callback := self._callbacks[kind]:
                callback(value)


def _run(
    work: Callable[[Monitor], Any],
    request: threading.Event,
    turn: threading.Lock,
    courier: _Courier,
    owner: Callable[[], Worker[Any] | None],
) -> None:
    last_report = 0.0

    def send(kind: str, value: Any) -> None:
        def deliver() -> None:
            if worker := owner():
                worker.deliver(request, kind, value)

        with suppress(RuntimeError):  # the application has ended
            courier.sent.emit(deliver)

    def monitor(share: float) -> None:
        nonlocal last_report
        if request.is_set():
            raise _CancelledError
        if time.monotonic() - last_report > _SECONDS_BETWEEN_REPORTS:
            last_report = time.monotonic()
            send("progressed", share)

    try:
        with turn, _Courtesy.shown():
            monitor(0)
            send("done", work(monitor))
    except _CancelledError:
        pass
    except Exception as error:
        send("failed", describe(error))
