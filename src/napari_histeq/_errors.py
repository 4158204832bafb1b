"""Telling a refusal, which names its cause, from an error that nobody foresaw."""

import logging
import traceback

LOG = logging.getLogger(__package__)


class UnexpectedError(ValueError):
    """Stands for its cause, which may be a fault of ours."""


def unexpected(error: BaseException) -> str:
    """Say that an error is no refusal."""
    said = traceback.format_exception_only(error)[0].strip()
    return (
        f"Unexpected error ({said:.200}). This may be a fault of napari-histeq; please report it."
    )


def modules_passed(error: BaseException) -> list[str]:
    """Return the top-level packages that an error has come through, from where it was raised."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return [str(each.f_globals.get("__name__")).partition(".")[0] for each in reversed(frames)]


def is_refusal(error: BaseException) -> bool:
    """Tell whether the system has raised an error, or we have on purpose, unlike NumPy's for us."""
    if isinstance(error, OSError | MemoryError):
        return True
    if isinstance(error, UnexpectedError) or not isinstance(error, ValueError | TypeError):
        return False
    if type(error).__module__.startswith(f"{__package__}."):
        return True
    last = traceback.extract_tb(error.__traceback__)[-1:]
    is_raised = all((frame.line or "raise").startswith("raise") for frame in last)
    return is_raised and modules_passed(error)[:1] in ([], [__package__])


def cause_of(error: BaseException) -> str:
    """Say what went wrong, and log where."""
    foreseen = is_refusal(error)
    LOG.log(logging.DEBUG if foreseen else logging.ERROR, "Failed:", exc_info=error)
    if not foreseen:
        said = error if isinstance(error, UnexpectedError) else unexpected(error)
        return f"{said} Its traceback is in napari's log, and histeq prints it with --traceback."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Convert it to OME-Zarr or tiled TIFF, which stream."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}{f': {error.filename}' if error.filename else ''}."
    return str(error) or type(error).__name__
