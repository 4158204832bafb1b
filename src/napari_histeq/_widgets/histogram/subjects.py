"""Choosing what the dock shows: a preview, a result with its source, or the selected layers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _engine
from ..._settings import LIGHTNESS_SPACES, Range
from .. import layers
from ..layers import Layer, View, Viewer
from ..link import Link, origins
from ..request import Pinned, Request
from .counting import Subject

_SPARE_COLORS = ("#3e82f7", "#f2a33c", "#30a46c", "#c05fd6", "#e5484d", "#2bb3c0")


class Choice(NamedTuple):
    """What is shown, and the settings that explain it."""

    layers: list[Layer]  # the source first
    subjects: list[Subject]
    request: Request | None = None  # of the result that is shown
    in_range: Range | None = None  # for the handles
    ranges: tuple[Range, ...] = ()  # all channels', if a panel takes a dragged one
    channel: int = 0


def _own_color(layer: Layer, number: int) -> str:
    """Return the colour of a one-colour layer; greys and rainbows get one to tell them apart."""
    rgb = layer.colormap.colors[-1, :3]
    if layer.rgb or np.ptp(rgb) < 0.2 or len(layer.colormap.colors) > 2:
        return _SPARE_COLORS[number % len(_SPARE_COLORS)]
    return "#" + bytes(np.rint(230 * rgb).astype(np.uint8)).hex()


def _subject(viewer: Viewer, layer: Layer, role: str, color: str | None = None) -> Subject:
    view = layers.view_of(viewer, layer)
    return Subject(layer.name, role, color, layers.levels(layer), view, layer.rgb)


def _channel(request: Request, pinned: Pinned, view: View | None) -> int | None:
    """Return which of the ranges belongs to the displayed pixels, if one does."""
    if len(pinned.ranges) < 2:
        return 0 if pinned.ranges else None
    axis = _engine.plan_for(_engine.as_array(request.arrays[0]), request.step).channel_axis
    if view is None or axis is None or view.region[axis].stop - view.region[axis].start > 1:
        return None
    return int(min(view.region[axis].start, len(pinned.ranges) - 1))


def _pair(viewer: Viewer, layer: Layer) -> tuple[Layer, Layer | None]:
    """Return a layer with its source, or with its newest result."""
    present = layers.images(viewer)
    if layer in origins and (source := origins[layer].source()) in present:
        return source, layer
    made = [each for each in present if each in origins and origins[each].source() is layer]
    return layer, made[-1] if made else None


def choose(viewer: Viewer, link: Link, before: list[Layer], whole: bool) -> Choice:
    """Return what to show now; while no image is selected, the same as before."""
    present, draft = layers.images(viewer), link.draft
    selected = [layer for layer in present if layer in viewer.layers.selection]
    previewing = draft is not None and draft.preview is not None and draft.source in present
    if not selected:
        selected = [layer for layer in before if layer in present] or present[-1:]
    if not selected:
        return Choice([], [])
    source, result = _pair(viewer, selected[-1])
    if draft is not None and previewing:
        source, result = draft.source, None
    elif len(selected) > 1 and selected != [source, result]:
        own = [
            _subject(viewer, each, "layer", _own_color(each, n)) for n, each in enumerate(selected)
        ]
        return Choice(selected, own)
    subjects, request, pinned = [_subject(viewer, source, "source")], None, None
    if result is not None:
        _, request, pinned = origins[result]
        request = replace(request, arrays=layers.levels(source))
        limits = pinned.contrast_limits((0, 0))
        subjects.append(
            replace(_subject(viewer, result, "result"), covers=limits if limits != (0, 0) else None)
        )
    elif draft is not None and previewing and not whole and draft.pinned is not None:
        request, pinned = draft.request, draft.pinned
        limits = pinned.contrast_limits((0, 0))
        subjects[0] = replace(subjects[0], view=draft.view)
        subjects.append(
            replace(
                subjects[0],
                name="preview",
                role="result",
                pixels=draft.preview,
                covers=limits if limits != (0, 0) else None,
            )
        )
    choice = Choice([each for each in (source, result) if each is not None], subjects, request)
    tied = draft is not None and draft.source is source and not draft.request.earlier
    if draft is not None and tied and draft.pinned is not None:
        request, pinned = draft.request, draft.pinned
        choice = choice._replace(ranges=pinned.ranges)
    if request is not None and pinned is not None:
        channel = None if request.earlier else _channel(request, pinned, subjects[0].view)
        if channel is not None:
            choice = choice._replace(in_range=pinned.ranges[channel], channel=channel)
        space = pinned.step.color if pinned.step.color in LIGHTNESS_SPACES else "lab"
        subjects[:] = [replace(each, space=str(space)) for each in subjects]
        subjects[0] = replace(subjects[0], covers=choice.in_range)
    return choice
