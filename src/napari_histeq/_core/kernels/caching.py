"""The folder of compiled kernels."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import locket
import numba
from llvmlite import binding

PATIENCE = 15  # seconds; several times what the largest kernel takes to compile
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


# In every file's name. Numba looks only at a kernel's own source, and would keep one whose helpers
# have changed.
DIGEST = _digest(b"".join(path.read_bytes() for path in _SOURCES))


def _tidy_folder() -> Path | None:
    try:
        folder = Path(str(numba.njit(cache=True)(_digest).stats.cache_path))
    except RuntimeError:  # a read-only install, and no home folder either
        return None
    with suppress(OSError):
        for path in folder.iterdir():
            if path.suffix in (".nbi", ".nbc", ".lock", ".done") and DIGEST not in path.name:
                path.unlink()
    return folder


FOLDER = _tidy_folder()


@contextmanager
def turn_at(name: str) -> Iterator[None]:
    """Keep other processes off a kernel's files: numba could file one's variant as another's."""
    with ExitStack() as turn:
        if FOLDER is not None:
            # Not every file system has locks, and a holder may have been suspended.
            with suppress(OSError, locket.LockError):
                lock = locket.lock_file(
                    FOLDER / f"{name}.lock", timeout=PATIENCE, retry_period=0.002
                )
                turn.enter_context(lock)
        yield


def mark_of_completion() -> Path | None:
    """Return the file that says that all kernels are there, as numba would want them now."""
    machine = binding.get_host_cpu_name(), os.environ.get("NUMBA_CPU_NAME")
    stamps = [path.stat().st_mtime for path in _SOURCES]
    state = repr((sys.version, numba.__version__, machine, stamps))
    return FOLDER and FOLDER / f"{_digest(state.encode())}_{DIGEST}.done"
