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
# Endings that are only read.
_READ_ONLY = dict.fromkeys((".stk", ".lsm", ".svs", ".qptiff"), "tif") | {".ome": "ome.tif"}
_READ_ONLY |= dict.fromkeys((".mrc", ".mrcs", ".rec", ".st"), "mrc")
_READ_ONLY |= {f".{kind}": kind for kind in ("bmp", "czi", "lif", "nd2")}

STREAMED_BYTES = 1 << 27  # the series of a larger file are read chunk by chunk
VENDORS = ("czi", "lif", "mrc", "nd2")
READ_ENDINGS = (*_ENDINGS, *_READ_ONLY)
ENDING_OF = {
    "tif": ".tif",
    "ome.tif": ".ome.tif",
    "png": ".png",
    "jpg": ".jpg",
    "zarr": ".ome.zarr",
}
WRITTEN = "TIFF (.tif, .ome.tif), PNG, JPEG and OME-Zarr (.zarr)"
READ = "TIFF, OME-Zarr, PNG, JPEG, BMP, CZI, ND2, LIF and MRC"
CONVERT = "Convert it to OME-TIFF, with Fiji's Bio-Formats exporter or with bfconvert."


def ending(path: Path) -> str:
    """Return the end of a name that says a format which can be written, or ''."""
    return next((end for end in _ENDINGS if path.name.lower().endswith(end)), "")


def stem(path: Path) -> str:
    """Return a name without its format's ending."""
    end = ending(path)
    return path.name[: -len(end)] if end else path.stem.removesuffix(".companion")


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
    return _READ_ONLY.get(path.suffix.lower()) or output_format(path)


def beside_a_slide(series_name: str) -> str | None:
    """Return what a slide's series is, if it is not the scan."""
    word = series_name.lower().removesuffix(" image")
    return word if word in ("thumbnail", "label", "macro") else None
