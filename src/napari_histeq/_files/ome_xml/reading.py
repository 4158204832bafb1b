"""Reading OME-XML, of any version, into a picture's fields."""

import json
import re
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..._recipe import METADATA_KEY, stored_steps
from .. import display, units
from ..picture import Channel, Extra, Fields, Spacing

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
STEP_ATTRIBUTES = {
    "X": "PhysicalSizeX",
    "Y": "PhysicalSizeY",
    "Z": "PhysicalSizeZ",
    "T": "TimeIncrement",
}
OWN_NAMESPACE = "napari-histeq"
ORIGIN_KEY = "histeq_origin"  # a Plane's position is the stage's, which need not be a corner

_OLDEST_CARRIED = "2010-06"  # older documents are laid out too differently
_NO_COLOR = -(1 << 31)  # the default of old schemas
_IN_EVERY_PICTURE = {"Image", "Pixels", "Channel", "LightPath", "TiffData", "UUID", "MetadataOnly"}
_CHANNEL_BASICS = {"ID", "Name", "Color", "SamplesPerPixel"}


class Source(NamedTuple):
    """An image's element in its document, to carry over."""

    document: Element
    image: Element
    axes: str  # as read


def parse(xml: str | bytes) -> Element:
    """Return a document in today's layout, with OME's namespaces taken off its names."""
    document = ElementTree.fromstring(xml)
    document.set("version", "".join(re.findall(r"/(\d{4}-\d\d)}", document.tag)))
    pending = [document]
    while pending:
        element = pending.pop()
        element.tag = element.tag.rpartition("}")[2].replace("AcquiredDate", "AcquisitionDate")
        if element.tag != "XMLAnnotation":
            pending += element
            continue
        for child in element:  # what its Value holds is in namespaces of its own
            child.tag = child.tag.rpartition("}")[2]
    # Until 2016, a shape or a light source was wrapped in an element with the common attributes.
    for wrapper in [*document.iter("Shape"), *document.iter("LightSource")]:
        if len(wrapper):
            inner = wrapper[0]
            wrapper.tag, wrapper[:] = inner.tag, [*wrapper[1:], *inner]
            wrapper.attrib |= inner.attrib
            for gone in ("LineCap", "Visible"):
                wrapper.attrib.pop(gone, None)
    return document


def own_annotations(document: Element, image: Element) -> list[Element]:
    """Return the annotations that we gave an image."""
    referred = {each.get("ID") for each in image.findall("AnnotationRef")}
    return [
        each
        for each in document.findall("StructuredAnnotations/MapAnnotation")
        if each.get("ID") in referred and each.find(f"Value/M[@K='{METADATA_KEY}']") is not None
    ]


def channel_of(element: Element) -> Channel:
    """Return a channel's name and colour."""
    packed = element.get("Color", "-1").strip()
    if not re.fullmatch(r"-?\d+", packed) or int(packed) == _NO_COLOR:
        return Channel(element.get("Name"))
    red, green, blue, _ = (int(packed) % (1 << 32)).to_bytes(4, "big")
    color = red, green, blue
    return Channel(element.get("Name"), None if color == display.WHITE else color)


def _frame_interval(pixels: Element) -> dict[str, Spacing]:
    """Return the usual step between the times of the first planes."""
    planes = pixels.findall("Plane[@DeltaT][@TheC='0'][@TheZ='0']")
    if len(planes) < 2:
        return {}
    times = sorted(units.number(plane.get("DeltaT")) for plane in planes)
    return units.steps(units.named(planes[0].get("DeltaTUnit", "s")), T=np.median(np.diff(times)))


def _says_more(document: Element, image: Element) -> bool:
    """Tell whether a document holds more of an image than a picture's fields do."""
    own = own_annotations(document, image)
    others = [each for each in image.iter() if each.tag not in _IN_EVERY_PICTURE]
    written_by_us = len(own) + (len(image.findall("Pixels/Plane")) if own and _origin(own) else 0)
    channels = image.findall("Pixels/Channel")
    return len(others) > written_by_us or any(set(c.attrib) - _CHANNEL_BASICS for c in channels)


def _entry(annotations: list[Element], key: str) -> str | None:
    return annotations[-1].findtext(f"Value/M[@K='{key}']") if annotations else None


def _origin(annotations: list[Element]) -> dict[str, float]:
    return dict(json.loads(_entry(annotations, ORIGIN_KEY) or "{}"))


def fields_of(document: Element, image: Element, axes: str) -> Fields:
    """Read one image of a document."""
    pixels, own = image.findall("Pixels")[0], own_annotations(document, image)
    spacing = _frame_interval(pixels)
    for axis, key in STEP_ATTRIBUTES.items():
        unit = units.named(pixels.get(f"{key}Unit", "s" if axis == "T" else "um"))
        spacing |= units.steps(unit, **{axis: pixels.get(key)})
    for axis, origin in _origin(own).items():
        spacing[axis] = spacing.get(axis, Spacing(1.0))._replace(origin=origin)
    what = "the OME metadata of the acquisition" if _says_more(document, image) else ""
    is_recent = (document.get("version") or _OLDEST_CARRIED) >= _OLDEST_CARRIED
    described = [each.get("TypeDescription") for each in document.iterfind(".//*[@Type='other']")]
    return {
        "spacing": spacing,
        "channels": tuple(map(channel_of, pixels.findall("Channel"))),
        "name": image.get("Name", ""),
        "steps": stored_steps(_entry(own, METADATA_KEY)),
        "axis_names": {"Q": next(filter(None, described), "other")} if "Q" in axes else {},
        "extras": {"ome" if is_recent else "old ome": Extra(what, Source(document, image, axes))},
    }
