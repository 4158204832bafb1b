"""What a batch is asked to do, and whom it tells how that goes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from .._files.formats import CONVERT


@dataclass(frozen=True)
class Batch:
    """What to read and write, and where to compute."""

    inputs: list[str]
    output: str
    format: str | None = None
    series: int | None = None
    mask: Path | None = None
    together: bool = False
    stack: str | None = None
    overwrite: bool = False
    skip_existing: bool = False
    scheduler: str | None = None


class Listener(Protocol):
    """A terminal, or a window."""

    def say(self, subject: object, text: str) -> None:
        """Tell what is being done."""

    def note(self, subject: object, text: str) -> None:
        """Tell what the user should know, though all went well."""

    def complain(self, subject: object, cause: str) -> None:
        """Tell what has failed."""

    def advance(self, activity: str | None = None, share: float | None = None) -> None:
        """Tell how far the batch is. To stop it, raise at this and every later call."""


class RefusedError(ValueError):
    """Nothing can be done: because of the call, or `of_a_file`."""

    def __init__(self, subject: object, cause: str, *, of_a_file: bool) -> None:
        super().__init__(f"{subject}: {cause}" if subject else cause)
        self.of_a_file = of_a_file


def cause_of(error: BaseException) -> str:
    """Say what went wrong."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Convert it to OME-Zarr or tiled TIFF, which stream."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}{f': {error.filename}' if error.filename else ''}."
    if not isinstance(error, OSError | TypeError | ValueError):
        return f"Something in it is unforeseen ({type(error).__name__}). {CONVERT}"
    return str(error) or type(error).__name__


@contextmanager
def refusing(subject: object = "histeq", *, of_a_file: bool = False) -> Iterator[None]:
    """Turn what an input is at fault for into a refusal."""
    try:
        yield
    except RefusedError:
        raise
    except (OSError, TypeError, ValueError, MemoryError) as error:
        raise RefusedError(subject, cause_of(error), of_a_file=of_a_file) from None
