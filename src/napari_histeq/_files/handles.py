"""Files that stay open for lazy arrays: safe to fork and to pickle, and closed with the last."""

import os
import threading
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

Opener = Callable[[Path], AbstractContextManager[Any]]

_MOST_OPEN = 8  # a stack may have more files than a process can keep open


class _Opened:
    """Closed when neither a handle nor a read holds it any more."""

    def __init__(self) -> None:
        self.lock, self.closing = threading.Lock(), ExitStack()
        self.content: Any = None
        weakref.finalize(self, self.closing.close)


_opened: dict[tuple[Opener, Path, int], _Opened] = {}
_inherited: list[_Opened] = []
_handles = weakref.WeakValueDictionary[tuple[Opener, Path], "Handle"]()


def _start_afresh() -> None:
    """Leave the parent's files alone: a child shares their offsets, and their locks may be held."""
    _inherited.extend(_opened.values())
    _opened.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def _close(opener: Opener, path: Path, but: object = None) -> None:
    for key in list(_opened):
        if key[:2] == (opener, path) and key != but:
            _opened.pop(key, None)


class Handle:
    """Opens a file in each process that reads it, and again if it has changed."""

    def __init__(self, opener: Opener, path: Path) -> None:
        self._key = opener, path
        weakref.finalize(self, _close, opener, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return handle, self._key

    def use(
        self, work: Callable[[Any], Any], then: Callable[[Any], Any] = lambda same: same
    ) -> Any:
        """Let one thread at a time `work` on the open file; `then` they go on side by side."""
        opener, path = self._key
        key = opener, path, path.stat().st_mtime_ns
        opened = _opened.get(key) or _opened.setdefault(key, _Opened())
        _close(opener, path, but=key)
        for oldest in list(_opened)[:-_MOST_OPEN]:
            _opened.pop(oldest, None)
        with opened.lock:
            if opened.content is None:
                opened.content = opened.closing.enter_context(opener(path))
            found = work(opened.content)
        return then(found)


def handle(opener: Opener, path: Path) -> Handle:
    """Return the handle that all arrays of a file share."""
    key = opener, path.absolute()
    return _handles.get(key) or _handles.setdefault(key, Handle(*key))
