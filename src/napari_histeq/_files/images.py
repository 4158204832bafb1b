"""Reading and writing pictures, whatever the format."""

import struct
from collections.abc import Sequence
from pathlib import Path

from .._atomic import atomic_write
from .._engine import Monitor
from . import formats, ome_zarr, photos, tiff_reading, tiff_writing
from .picture import Picture


def read(path: Path, *, stream: bool = False, as_stored: bool = False) -> list[Picture]:
    """Open every series of a file.

    With `stream`, even a small TIFF is read lazily. With `as_stored`, as a mask needs it, the
    values go through no palette and no min-is-white.
    """
    kind = formats.input_format(path)
    if not path.exists():
        raise FileNotFoundError("There is no such file.")
    if kind is None:
        raise ValueError(f"Its name says none of the formats {formats.KNOWN}.")
    try:
        if kind == "zarr":
            return ome_zarr.read(path)
        if kind in ("png", "jpg"):
            return photos.read(path, as_stored=as_stored)
        return tiff_reading.read(path, stream=stream, as_stored=as_stored)
    except (
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        SyntaxError,
        RuntimeError,
        struct.error,
    ) as error:
        # Parsers meet damage with whatever error comes first.
        raise ValueError(
            f"It cannot be read ({type(error).__name__}: {error}). Is it damaged?"
        ) from error


def check_writable(pictures: Sequence[Picture], path: Path) -> str:
    """Return the format that a name asks for, or refuse it if it cannot hold the pictures."""
    kind = formats.output_format(path)
    if kind is None:
        raise ValueError(f"The name {path.name} says none of the formats {formats.KNOWN}.")
    if path.is_dir() and not (kind == "zarr" and formats.is_zarr(path)):
        raise ValueError(f"{path} is a folder of other files; choose another name.")
    if any(would_change(path, file) for picture in pictures for file in picture.companions):
        raise ValueError(f"{path} holds a part of this image. Choose another output.")
    if kind in ("tif", "ome.tif"):
        tiff_writing.check(pictures, kind)
    elif len(pictures) > 1:
        raise ValueError(
            f"It has {len(pictures)} series, and {path.name} can hold one. Write .tif for all, "
            f"or choose one with --series 0 to {len(pictures) - 1}."
        )
    elif kind == "zarr":
        ome_zarr.check(pictures[0])
    else:
        photos.check(pictures[0], kind)
    return kind


def write(
    pictures: Sequence[Picture], path: Path, *, overwrite: bool, monitor: Monitor | None = None
) -> None:
    """Write pictures, computing lazy ones on the way. The path gets all of it or nothing."""
    kind = check_writable(pictures, path)
    try:
        with atomic_write(path, overwrite=overwrite) as partial_path:
            if kind in ("tif", "ome.tif"):
                tiff_writing.write(pictures, partial_path, kind, monitor)
            elif kind == "zarr":
                ome_zarr.write(pictures[0], partial_path, monitor)
            else:
                photos.write(pictures[0], partial_path, kind, monitor)
    except OSError as error:
        short_write = type(error) is OSError and not error.strerror  # as NumPy reports it
        cause = "is the disk full?" if short_write else error.strerror or error
        raise OSError(f"{path} was not written ({cause}).") from error


def would_change(target: Path, source: Path) -> bool:
    """Tell whether writing to a path would replace a source, or part of it, by whatever name."""
    if not source.exists():
        return False
    target, source = target.resolve(), source.resolve()
    inside_source = any(
        each.exists() and each.samefile(source) for each in (target, *target.parents)
    )
    return inside_source or (target.is_dir() and source.is_relative_to(target))
