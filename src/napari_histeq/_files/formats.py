"""The file formats, told apart by name."""

from pathlib import Path

# Longer endings first.
_ENDINGS = {
    ".ome.tiff": "ome.tif",
    ".ome.tif": "ome.tif",
    ".ome.btf": "ome.tif",
    ".ome.zarr": "zarr",
    ".zarr": "zarr",
    ".tiff": "tif",
    ".tif": "tif",
    ".btf": "tif",
    ".png": "png",
    ".jpeg": "jpg",
    ".jpg": "jpg",
}
_READ_ONLY_TIFFS = (".stk", ".lsm", ".svs", ".qptiff")

ENDING_OF = {
    "tif": ".tif",
    "ome.tif": ".ome.tif",
    "png": ".png",
    "jpg": ".jpg",
    "zarr": ".ome.zarr",
}
KNOWN = "TIFF (.tif, .ome.tif), PNG, JPEG and OME-Zarr (.zarr)"


def ending(path: Path) -> str:
    """Return the end of a name that says a format which can be written, or ''."""
    return next((end for end in _ENDINGS if path.name.lower().endswith(end)), "")


def stem(path: Path) -> str:
    """Return a name without its format's ending."""
    return path.name[: -len(ending(path))] if ending(path) else path.stem


def output_format(path: Path) -> str | None:
    """Return the format that a name asks for."""
    return _ENDINGS.get(ending(path))


def is_zarr(path: Path) -> bool:
    """Tell whether a path is a zarr folder, whatever its name."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def input_format(path: Path) -> str | None:
    """Return the format of an existing image."""
    if path.is_dir():
        return "zarr" if is_zarr(path) else None
    return "tif" if path.suffix.lower() in _READ_ONLY_TIFFS else output_format(path)
