"""Progress reports, which are also where work is cancelled."""

import threading
from collections.abc import Callable

# Called with the finished share after each block, from any thread. To cancel, raise from it.
Monitor = Callable[[float], None]


# The threads that are compiling a kernel; `kernels.compiling` keeps it.
compiling: list[int] = []


def portion(monitor: Monitor | None, start: float, stop: float) -> Monitor | None:
    """Return a monitor for a stage that takes `monitor` from `start` to `stop`."""
    if monitor is None:
        return None
    return lambda share: monitor(start + share * (stop - start))


def nth_portion(monitor: Monitor | None, number: int, count: int) -> Monitor | None:
    """Return a monitor for one of some equal stages."""
    return portion(monitor, number / count, (number + 1) / count)


class Progress:
    """Counts finished pixels against a known total."""

    def __init__(self, monitor: Monitor | None = None, total: int = 1) -> None:
        self._monitor = monitor
        self._total = max(total, 1)
        self._done = 0
        self._lock = threading.Lock()

    def advance(self, pixels: int) -> None:
        """Report more finished pixels."""
        if self._monitor is not None:
            with self._lock:
                self._done += pixels
                self._monitor(min(self._done / self._total, 1.0))
