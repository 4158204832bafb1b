"""Writing a file or folder aside and renaming it, so that its name never holds half a result."""

import errno
import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PAUSES = (0.05, 0.2, 0.8)  # seconds, for which a virus scanner or an indexer may hold a new file


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Give a hidden folder, which goes afterwards."""
    if not parent.is_dir():
        raise FileNotFoundError(f"The folder {parent} does not exist; create it first.")
    # On Windows, what is made in one of tempfile's stays private wherever it is moved.
    folder = parent.absolute() / f".histeq-{secrets.token_hex(4)}.partial"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    try:
        source.replace(target)
    except PermissionError as error:
        raise PermissionError("It is read-only, or open in another program; close it") from error


def _flush(path: Path) -> None:
    """Have a full disk show now. Some network drives cannot tell."""
    with path.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


@contextmanager
def atomic_write(target: Path, *, overwrite: bool = True) -> Iterator[Path]:
    """Give a path to write to, in a hidden folder beside the target that also takes scratch."""
    with scratch_folder(target.parent) as folder:
        result, replaced = folder / f"result{target.suffix}", folder / "replaced"
        yield result
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} has appeared meanwhile, and was left as it is.")
        if target.exists() and target.is_file() == result.is_file():
            with suppress(OSError):  # some network drives have no modes
                result.chmod(stat.S_IMODE(target.stat().st_mode) | stat.S_IWUSR)
        if result.is_file():
            _flush(result)
        elif os.path.lexists(target):
            _move(target, replaced)  # a folder cannot be replaced in one step
        try:
            _move(result, target)
        finally:
            if os.path.lexists(replaced) and not os.path.lexists(target):
                _move(replaced, target)
