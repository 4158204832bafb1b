"""PNG and JPEG. Pillow reads their headers, but not 16-bit colour, so imagecodecs does PNG."""

import json
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin, PngImagePlugin

from .._engine import Array, Monitor
from .._engine import read as read_pixels
from .._recipe import METADATA_KEY, stored_steps, to_recipe
from . import appearance, units
from .picture import Picture, Spacing, check_claim, check_piece

_JPEG_QUALITY = 95
_LONGEST_JPEG = 65_500
_PNG_HEADER_BYTES = 33  # the signature and IHDR, after which other chunks may stand


def read(path: Path, *, as_stored: bool = False) -> list[Picture]:
    """Read a PNG or JPEG file, whichever its content is."""
    with path.open("rb") as file:
        is_png = file.read(4) == b"\x89PNG"
    # These, unlike Image.open, leave the limit on size to us.
    opener = PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile
    try:
        image = opener(path)
    except SyntaxError:
        raise ValueError("Its content is neither PNG nor JPEG; check its name's ending.") from None
    with image:
        shape = (image.height, image.width, len(image.getbands()))
        check_claim(shape, np.dtype(np.uint8), path.stat().st_size // (40 if is_png else 1))
        check_piece(shape, np.dtype(np.uint16))
        if getattr(image, "n_frames", 1) > 1:
            raise ValueError("It is an animated PNG; save its frames as a TIFF stack.")
        picture = _png_picture(path, image, as_stored) if is_png else _picture(_jpeg_pixels(image))
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        spacing = {
            axis: Spacing(25_400 / float(dots), "micrometer")
            for axis, dots in zip("XY", image.info.get("dpi", ()), strict=False)
            if round(dots) not in (0, 1, 72)  # what writers put for "unknown"
        }
        steps = stored_steps(image.info.get(METADATA_KEY) or image.info.get("comment"))
    return [appearance.upright(replace(picture, spacing=spacing, steps=steps), orientation)]


def _picture(data: Array) -> Picture:
    samples = data.shape[2] if data.ndim == 3 else 1
    return Picture(data, "YXS"[: data.ndim], rgb=samples >= 3, alpha=samples in (2, 4))


def _jpeg_pixels(image: Image.Image) -> Array:
    return np.asarray(image if image.mode in ("L", "RGB") else image.convert("RGB"))


def _png_picture(path: Path, image: Image.Image, as_stored: bool) -> Picture:
    if image.mode == "1" or (image.mode == "P" and as_stored):
        return _picture(np.asarray(image))
    if image.mode == "P" and "transparency" not in image.info:
        palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
        return appearance.with_palette(_picture(np.asarray(image)), palette)
    return _picture(imagecodecs.png_decode(path.read_bytes()))


def _plane(picture: Picture) -> Picture:
    sizes = picture.sizes
    samples = [a for a in "SC" if sizes.get(a, 1) > 1 and (picture.rgb or picture.alpha)]
    return picture.arranged("YX" + "".join(samples[:1]))


def check(picture: Picture, kind: str) -> None:
    """Refuse a picture that the format cannot hold."""
    name, dtypes = ("PNG", ("uint8", "uint16")) if kind == "png" else ("JPEG", ("uint8",))
    sizes, dtype = picture.sizes, np.dtype(picture.data.dtype)
    extra = [axis for axis, length in sizes.items() if length > 1 and axis not in "YX"]
    if len(extra) > (picture.rgb or picture.alpha):
        axes = ", ".join(f"{axis}={length}" for axis, length in sizes.items())
        raise ValueError(f"{name} holds one grey or RGB plane, not {axes}. Write .tif or .zarr.")
    if dtype.name not in dtypes:
        raise ValueError(
            f"{name} holds {' or '.join(dtypes)}, not {dtype.name}. "
            f"Write .tif or .zarr, or choose the dtype {dtypes[-1]}."
        )
    if picture.alpha and (kind == "jpg" or sizes[extra[0]] not in (2, 4)):
        raise ValueError(f"{name} cannot hold this alpha channel. Write .tif.")
    if kind == "jpg" and max(sizes.values()) > _LONGEST_JPEG:
        raise ValueError(f"JPEG holds up to {_LONGEST_JPEG:,} pixels a side. Write .tif or .zarr.")
    check_piece(picture.data.shape, dtype)


def _pixels_per_metre(picture: Picture) -> list[float]:
    """Return the density along x and y, or nothing."""
    steps = [picture.spacing.get(axis, Spacing(1)) for axis in "XY"]
    sizes = [step.size * (units.metres(step.unit) or 0) for step in steps]
    return [1 / size for size in sizes] if min(sizes) > 0 else []


def _png_chunk(kind: bytes, content: bytes) -> bytes:
    checksum = zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)


def write(picture: Picture, path: Path, kind: str, monitor: Monitor | None) -> None:
    """Write a picture that has passed `check`."""
    pixels = np.ascontiguousarray(read_pixels(_plane(picture).data, monitor))
    recipe, density = json.dumps(to_recipe(picture.steps)), _pixels_per_metre(picture)
    if kind == "jpg":
        dpi = [round(0.0254 * each) for each in density]
        options = {"dpi": dpi} if dpi and max(dpi) < 1 << 16 else {}
        Image.fromarray(pixels).save(
            path, "JPEG", quality=_JPEG_QUALITY, subsampling=0, comment=recipe, **options
        )
        return
    chunks = _png_chunk(b"tEXt", f"{METADATA_KEY}\0{recipe}".encode())
    if density and max(density) < 1 << 31:
        chunks += _png_chunk(b"pHYs", struct.pack(">IIB", *map(round, density), 1))
    encoded = bytes(imagecodecs.png_encode(pixels))
    path.write_bytes(encoded[:_PNG_HEADER_BYTES] + chunks + encoded[_PNG_HEADER_BYTES:])
