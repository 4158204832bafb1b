"""The three ways in which a function is compiled."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import event
from numba.core.types.misc import CPointer

from .. import progress

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# With numba's runtime, every view of an array costs two atomic operations, and each allocation is
# slow to compile. So kernels get their room from the caller.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}

intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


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


def _cached(compile_: Callable[..., Any], function: Any, variant: str = "") -> Any:
    """Keep a function on disk, if any folder may be written."""
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{variant}{_DIGEST}"  # which names its files
    try:
        return compile_(cache=True, **_OPTIONS)(named)
    except RuntimeError:  # a read-only install, and no home folder either
        return compile_(**_OPTIONS)(named)


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function on first use."""
    compiled = _cached(partial(numba.njit, nogil=True, no_cfunc_wrapper=True), function)
    if compiled.stats.cache_path:
        _remove_outdated(compiled.stats.cache_path)
    return cast(Callable[Arguments, Result], compiled)


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function into the kernels that call it."""
    options: Any = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Callable[Arguments, Result], numba.njit(function, **options, **_OPTIONS))


@cache
def line_function(function: Callable[..., None], *dtypes: Any) -> Any:
    """Compile a function of `lines` for its types of pixels, line and extra line."""
    pixels, line, extra = (CPointer(numba.from_dtype(np.dtype(each))) for each in dtypes)
    signature = numba.void(pixels, numba.intp, line, extra, CPointer(numba.float64))
    variant = "".join(np.dtype(each).str[1:] + "_" for each in dtypes)
    return _cached(partial(numba.cfunc, signature), function, variant)
