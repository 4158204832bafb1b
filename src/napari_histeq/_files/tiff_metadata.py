"""What OME-XML, ImageJ and plain TIFF tags say of an image, both ways."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard
from xml.etree import ElementTree

import numpy as np
import tifffile

from .._recipe import METADATA_KEY, stored_steps, to_recipe
from .._text import printable
from . import appearance, units
from .picture import Channel, Picture, Spacing

Fields = dict[str, Any]  # of a Picture

_OME_FIELDS = {
    "X": "PhysicalSizeX",
    "Y": "PhysicalSizeY",
    "Z": "PhysicalSizeZ",
    "T": "TimeIncrement",
}
_OME_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TAG_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}
_IMAGEJ_UNITS = {"X": "unit", "Y": "yunit", "Z": "zunit", "T": "tunit"}
_IMAGEJ_KEPT = (
    "Info",
    "Labels",
    "ROI",
    "Overlays",
    "mode",
    "fps",
    "loop",
    "xorigin",
    "yorigin",
    "zorigin",
)
_IMAGEJ_RECIPE = re.compile(rf"^{METADATA_KEY} = (.*)$", re.MULTILINE)


def _usable(size: Any) -> TypeGuard[float]:
    return isinstance(size, int | float) and 0 < size < math.inf


def from_tags(page: Any, unit: str | None = None) -> dict[str, Spacing]:
    """Return the pixel size in the resolution tags; writers put 1 or 72 dpi for 'unknown'."""
    if unit is None and tuple(page.resolution) in ((1, 1), (72, 72)):
        return {}
    unit = unit or _TAG_UNITS.get(int(page.resolutionunit))
    dots = zip("XY", page.resolution, strict=True)
    return {axis: Spacing(1 / density, unit) for axis, density in dots if _usable(density)}


def to_tags(picture: Picture, *, any_unit: bool = False) -> dict[str, Any]:
    """Return tifffile's arguments for the resolution tags."""
    x, y = (picture.spacing.get(axis, Spacing(1)) for axis in "XY")
    sizes, unit = [x.size, y.size], "NONE"
    if not any_unit and x.unit == y.unit == "inch":
        unit = "INCH"
    elif not any_unit and units.metres(x.unit) and units.metres(y.unit):
        sizes = [step.size * (units.metres(step.unit) or 0) * 100 for step in (x, y)]
        unit = "CENTIMETER"
    if not all(2**-31 < size < 2**31 for size in sizes):  # the tags are ratios of 32-bit numbers
        return {}
    return {"resolution": (1 / sizes[0], 1 / sizes[1]), "resolutionunit": unit}


def from_metamorph(metadata: Mapping[str, Any]) -> dict[str, Spacing]:
    """Return the pixel size of a MetaMorph stack."""
    unit = units.named(metadata.get("CalibrationUnits"))
    sizes = {axis: metadata.get(f"{axis}Calibration") for axis in "XY"}
    sizes["Z"] = np.ravel(metadata.get("ZDistance", 0))[0].item()
    known = {axis: Spacing(size, unit) for axis, size in sizes.items() if _usable(size)}
    return known if metadata.get("SpatialCalibration") else {}


def _frame_interval(pixels: ElementTree.Element) -> dict[str, Spacing]:
    """Return the usual step between the times of an OME image's first planes."""
    planes = pixels.findall("{*}Plane[@DeltaT][@TheC='0'][@TheZ='0']")
    times = sorted(float(plane.attrib["DeltaT"]) for plane in planes)
    if len(times) < 2 or not _usable(step := float(np.median(np.diff(times)))):
        return {}
    return {"T": Spacing(step, units.named(planes[0].get("DeltaTUnit", "s")))}


def from_ome(xml: str, index: int) -> Fields:
    """Read one image of an OME-XML document."""
    root = ElementTree.fromstring(xml)
    images = [each for each in root.findall("{*}Image") if each.find(".//{*}TiffData") is not None]
    if index >= len(images):
        return {}
    image = images[index]
    pixels = image.findall("{*}Pixels")[0]
    spacing = {
        axis: Spacing(size, units.named(pixels.get(f"{key}Unit", "s" if axis == "T" else "um")))
        for axis, key in _OME_FIELDS.items()
        if _usable(size := float(pixels.get(key, 0)))
    }
    channels = []
    for channel in pixels.findall("{*}Channel"):
        red, green, blue, _ = (int(channel.get("Color", -1)) % (1 << 32)).to_bytes(4, "big")
        color = None if red == green == blue == 255 else (red, green, blue)
        channels.append(Channel(channel.get("Name"), color))
    references = [each.get("ID") for each in image.findall("{*}AnnotationRef")]
    recipes = [
        entry.text
        for annotation in root.findall(".//{*}MapAnnotation")
        for entry in annotation.findall(".//{*}M")
        if annotation.get("ID") in references and entry.get("K") == METADATA_KEY
    ]
    return {
        "spacing": _frame_interval(pixels) | spacing,
        "channels": tuple(channels),
        "name": image.get("Name", ""),
        "steps": stored_steps(recipes[-1]) if recipes else (),
    }


def to_ome(pictures: Sequence[Picture]) -> str:
    """Return the OME-XML of pictures whose last axes are YX, YXS or SYX."""
    document = tifffile.OmeXml(Creator="napari-histeq")
    for picture in pictures:
        sizes = picture.sizes
        samples, planar = sizes.get("S", 1), picture.axes.endswith("SYX")
        pages = math.prod(sizes.values()) // (sizes["Y"] * sizes["X"] * samples)
        stored = (
            pages,
            samples if planar else 1,
            1,
            sizes["Y"],
            sizes["X"],
            1 if planar else samples,
        )
        recipe = {"Namespace": "napari-histeq", METADATA_KEY: json.dumps(to_recipe(picture.steps))}
        axes = re.sub("[^TZCYXSAPRHE]", "Q", picture.axes)
        if axes.count("Q") == 1:  # a nameless stack is more often depth than time
            axes = axes.replace("Q", next((a for a in "ZT" if a not in axes), "Q"))
        document.addimage(
            picture.data.dtype, picture.data.shape, stored, axes=axes, MapAnnotation=recipe
        )
    # Users' text is put in by ElementTree, as tifffile leaves quotes and some ampersands unescaped.
    root = ElementTree.fromstring(document.tostring())
    for picture, image in zip(pictures, root.findall("{*}Image"), strict=True):
        image.set("Name", printable(picture.name or image.get("Name")))
        pixels = image.findall("{*}Pixels")[0]
        for axis, key in _OME_FIELDS.items():
            size, name, _ = picture.spacing.get(axis, Spacing(1))
            if unit := units.symbol(name) or ("pixel" if size != 1 and axis != "T" else None):
                pixels.attrib |= {key: repr(float(size)), f"{key}Unit": unit}
        own = () if picture.rgb and "C" not in picture.axes else picture.channels
        for (name, color), channel in zip(own, pixels.findall("{*}Channel"), strict=False):
            if name:
                channel.set("Name", printable(name))
            if color:
                channel.set("Color", str(int.from_bytes([*color, 255], "big", signed=True)))
    for element in root.iter():  # so that OME's namespace is written as the default one
        element.tag = element.tag.removeprefix(f"{{{_OME_NAMESPACE}}}")
    root.set("xmlns", _OME_NAMESPACE)
    text = ElementTree.tostring(root, "us-ascii").decode()
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'


def from_imagej(metadata: Mapping[str, Any], page: Any) -> Fields:
    """Read ImageJ's metadata."""
    unit = units.named(metadata.get("unit"))
    spacing = from_tags(page, unit)
    # ImageJ leaves out a spacing of 1.
    depth = metadata.get("spacing", 1.0 if unit and metadata.get("slices", 1) > 1 else None)
    for axis, size, usual in (("Z", depth, unit), ("T", metadata.get("finterval"), "second")):
        if isinstance(size, int | float) and _usable(abs(size)):  # a stack may run downwards
            spacing[axis] = Spacing(float(abs(size)), usual)
    for axis, key in _IMAGEJ_UNITS.items():
        if axis in spacing and key in metadata:
            spacing[axis] = spacing[axis]._replace(unit=units.named(metadata[key]))
    if "LUTs" not in metadata and page.bitspersample > 8 and np.shape(page.colormap) == (3, 256):
        metadata = {**metadata, "LUTs": [(page.colormap >> 8).astype(np.uint8)]}
    count = int(metadata.get("channels", 1))
    tables = np.reshape(metadata.get("LUTs", ()), (-1, 3, 256))
    ramps = [appearance.ramp(table.T) for table in tables] + [None] * count
    labels = metadata.get("Labels", ())
    labels = [labels] if isinstance(labels, str) else list(labels)
    # Labels belong to planes. They name channels if each channel's planes all have the same.
    repeated = count > 1 and labels == labels[:count] * (len(labels) // count)
    names = (labels if repeated else []) + [None] * count
    channels = [Channel(names[c], (ramp := ramps[c]) and ramp[1].color) for c in range(count)]
    recipe = _IMAGEJ_RECIPE.search(str(metadata.get("Info", "")))
    kept = {key: metadata[key] for key in (*_IMAGEJ_KEPT, "LUTs") if key in metadata}
    return {
        "spacing": spacing,
        "channels": tuple(channels) if any(map(any, channels)) else (),
        "steps": stored_steps(recipe[1]) if recipe else (),
        "imagej": kept | ({"Labels": labels} if labels else {}),
    }


def to_imagej(picture: Picture) -> dict[str, Any]:
    """Return ImageJ's metadata for a picture that came from it."""
    metadata = {"axes": picture.axes, **picture.imagej}
    info = _IMAGEJ_RECIPE.sub("", str(metadata.get("Info", ""))).rstrip()
    recipe = f"{METADATA_KEY} = {json.dumps(to_recipe(picture.steps))}"
    metadata["Info"] = f"{info}\n{recipe}".lstrip()
    if "LUTs" in metadata:
        metadata["LUTs"] = list(np.reshape(metadata["LUTs"], (-1, 3, 256)))
    elif len(picture.channels) == 1 and (color := picture.channels[0].color):
        metadata["LUTs"] = [np.rint(np.outer(color, np.linspace(0, 1, 256))).astype(np.uint8)]
    for axis, key in (("Z", "spacing"), ("T", "finterval")):
        if axis in picture.spacing:
            metadata[key] = picture.spacing[axis].size
    across = picture.spacing.get("X", Spacing(1)).unit
    for axis, key in _IMAGEJ_UNITS.items():
        unit = picture.spacing.get(axis, Spacing(1)).unit
        if unit and (axis == "X" or unit != (across if axis != "T" else "second")):
            spelled = {"micrometer": "micron", "inch": "inch"}.get(unit, units.symbol(unit) or unit)
            metadata[key] = printable(spelled).encode("unicode_escape").decode()
    return metadata


def from_json(metadata: Mapping[str, Any]) -> Fields:
    """Read what `to_json` put in tifffile's own description."""
    fields: Fields = {"steps": stored_steps(metadata.get(METADATA_KEY))}
    if own := metadata.get("histeq_image"):
        fields["spacing"] = {axis: Spacing(*step) for axis, step in own["spacing"].items()}
        fields["channels"] = tuple(Channel(n, c and tuple(c)) for n, c in own["channels"])
    return fields


def to_json(picture: Picture) -> dict[str, Any]:
    """Return the description of a plain TIFF."""
    own = {"spacing": dict(picture.spacing), "channels": picture.channels}
    return {"axes": picture.axes, METADATA_KEY: to_recipe(picture.steps), "histeq_image": own}
