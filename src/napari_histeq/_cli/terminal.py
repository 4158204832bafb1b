"""Printing. Names are printed as text, never as markup or escape codes."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich.console import Console

from .._text import printable

FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def complain(error: BaseException, subject: object = "histeq") -> None:
    """Print what went wrong, and with what."""
    cause = str(error) or type(error).__name__
    if isinstance(error, MemoryError):
        cause = "There is not enough memory. Convert it to OME-Zarr or tiled TIFF, which stream."
    elif isinstance(error, OSError) and error.strerror:
        cause = f"{error.strerror}{f': {error.filename}' if error.filename else ''}."
    err.print(printable(f"{subject}: {cause}"), style="red")


@contextmanager
def refusing(subject: object = "histeq", code: int = WRONG_CALL) -> Iterator[None]:
    """End the command with a message, not a traceback, if its input is at fault."""
    try:
        yield
    except (OSError, TypeError, ValueError, MemoryError) as error:
        complain(error, subject)
        raise typer.Exit(code) from None
