"""Printing. Names are printed as text, never as markup or escape codes."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich.console import Console

from .._files.formats import CONVERT
from .._text import printable

FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def note(subject: object, text: str) -> None:
    """Print what the user should know, though all went well."""
    err.print(printable(f"{subject}: {text}"), style="yellow")


@contextmanager
def without_libraries() -> Iterator[None]:
    """Keep libraries' warnings and logs off the terminal. What matters, readers say themselves."""
    silence = logging.NullHandler()
    logging.root.addHandler(silence)
    try:
        with warnings.catch_warnings():
            if not sys.warnoptions:
                warnings.simplefilter("ignore")
            yield
    finally:
        logging.root.removeHandler(silence)


def complain(error: BaseException, subject: object = "histeq") -> None:
    """Print what went wrong, and with what."""
    cause = str(error) or type(error).__name__
    if isinstance(error, MemoryError):
        cause = "There is not enough memory. Convert it to OME-Zarr or tiled TIFF, which stream."
    elif isinstance(error, OSError) and error.strerror:
        cause = f"{error.strerror}{f': {error.filename}' if error.filename else ''}."
    elif not isinstance(error, OSError | TypeError | ValueError):
        cause = f"Something in it is unforeseen ({type(error).__name__}). {CONVERT}"
    err.print(printable(f"{subject}: {cause}"), style="red")


@contextmanager
def refusing(subject: object = "histeq", code: int = WRONG_CALL) -> Iterator[None]:
    """End the command with a message, not a traceback, if its input is at fault."""
    try:
        yield
    except (OSError, TypeError, ValueError, MemoryError) as error:
        complain(error, subject)
        raise typer.Exit(code) from None
