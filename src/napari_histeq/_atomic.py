"""Writing a file or folder aside and renaming it, so that its name never holds half a result."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Give a hidden folder, which goes afterwards."""
    if not parent.is_dir():
        raise FileNotFoundError(f"The folder {parent} does not exist; create it first.")
    folder = Path(tempfile.mkdtemp(".partial", ".histeq-", parent)).absolute()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def atomic_write(target: Path, *, overwrite: bool = True) -> Iterator[Path]:
    """Give a path to write to, in a hidden folder beside the target that also takes scratch."""
    with scratch_folder(target.parent) as folder:
        result, replaced = folder / f"result{target.suffix}", folder / "replaced"
        yield result
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} has appeared meanwhile, and was left as it is.")
        if result.is_file():
            with result.open("rb+") as file:
                os.fsync(file.fileno())  # a full disk may show only now
        elif os.path.lexists(target):
            target.rename(replaced)  # a folder cannot be replaced in one step
        try:
            result.replace(target)
        finally:
            if os.path.lexists(replaced) and not os.path.lexists(target):
                replaced.rename(target)
