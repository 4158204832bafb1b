"""The compiled kernels on disk: a file for each variant, with a checksum.

Numba's own cache has an index, which needs a lock, and it trusts a damaged file.
"""

import hashlib
import os
import pickle
import secrets
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from ..._atomic import atomic_write

_HERE = Path(__file__).parent
_DIGITS = 12
_ENDINGS = (".kernel", ".done", ".nbi", ".nbc", ".lock")  # the last three are an earlier release's


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


# In every file's name, as a kernel is outdated by a change in any helper.
DIGEST = _digest(b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py"))))


def _folders() -> tuple[list[Path], Path | None]:
    """Return those to read, up to the first that can be written; and that one, tidied."""
    own, given = f"histeq_{_digest(os.fsencode(_HERE))}", os.environ.get("NUMBA_CACHE_DIR")
    folders = [Path(given, own)] if given else []
    folders += [_HERE / "__pycache__", platformdirs.user_cache_path("numba", appauthor=False) / own]
    for count, folder in enumerate(folders, start=1):
        try:  # not through tempfile, which on Windows can try for hours in a read-only folder
            folder.mkdir(parents=True, exist_ok=True)
            (trial := folder / secrets.token_hex(8)).touch()
            trial.unlink()
        except OSError:
            continue
        with suppress(OSError):
            for path in folder.iterdir():
                if path.suffix in _ENDINGS and DIGEST not in path.name:
                    path.unlink()
        return folders[:count], folder
    return folders, None


_READ, FOLDER = _folders()


def _file(ending: str, *key: object) -> str:
    options = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "BOUNDSCHECK", "OPT")]
    state = repr((sys.version, numba.__version__, binding.get_host_cpu_name(), options, key))
    return f"{_digest(state.encode())}_{DIGEST}{ending}"


class Cache(NullCache):
    """A function's variants. Whatever cannot be loaded is compiled, and written anew."""

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return a compiled variant, or None."""
        target_context.refresh()
        name = _file(".kernel", self._name, sig, target_context.codegen().magic_tuple())
        for folder in _READ:
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if content[:_DIGITS] == _digest(content[_DIGITS:]).encode():
                    return CompileResult._rebuild(target_context, *pickle.loads(content[_DIGITS:]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep one, if there is room."""
        if FOLDER and not cres.library.has_dynamic_globals:  # which are addresses in this process
            name = _file(".kernel", self._name, sig, cres.codegen.magic_tuple())
            content = serialize.dumps(cres._reduce())
            with suppress(OSError), atomic_write(FOLDER / name) as partial_path:
                partial_path.write_bytes(_digest(content).encode() + content)


def mark_of_completion() -> Path | None:
    """Return the file that says that all kernels are there, or where to put one."""
    marks = (folder / _file(".done") for folder in _READ)
    return next(filter(os.path.exists, marks), FOLDER and FOLDER / _file(".done"))
