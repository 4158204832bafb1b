"""The two ways in which a function is compiled."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event

from .. import progress

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Listener(event.Listener):
    def on_start(self, _: Any) -> None:
        progress.compiling.append(threading.get_ident())

    def on_end(self, _: Any) -> None:
        with suppress(ValueError):  # someone else's compilation began before this listened
            progress.compiling.remove(threading.get_ident())


event.register("numba:compile", _Listener())


def _digest_of_sources() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


# Numba looks only at a kernel's own file, and would keep one whose helpers have changed.
_DIGEST = _digest_of_sources()


@cache
def _remove_outdated(folder: str) -> None:
    with suppress(OSError):
        for path in Path(folder).glob("*.nb[ci]"):
            if _DIGEST not in path.name:
                path.unlink()


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function on first use, and keep it on disk if any folder may be written."""
    function.__qualname__ += f"_{_DIGEST}"  # which names its files
    try:
        compiled: Any = numba.njit(function, nogil=True, error_model="numpy", cache=True)
        _remove_outdated(compiled.stats.cache_path)
    except RuntimeError:  # a read-only install, and no home folder either
        compiled = numba.njit(function, nogil=True, error_model="numpy")
    return cast(Callable[Arguments, Result], compiled)


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function into the kernels that call it. It cannot allocate or return arrays."""
    # With numba's runtime, every view of an array costs two atomic operations. That doubled the
    # time for small tiles, so kernels allocate, and leave their loops to helpers.
    options: Any = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    compiled = numba.njit(function, error_model="numpy", **options)
    return cast(Callable[Arguments, Result], compiled)
