"""A panel's settings: showing those that apply, and turning them into a step and back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container
from psygnal import Signal
from qtpy.QtWidgets import QLabel, QPushButton, QSizePolicy

from ... import _engine
from ..._engine import OPERATIONS, default_out_range
from ..._settings import LIGHTNESS_SPACES, SETTINGS, Step
from ..._settings.axes import axes_without_channel
from .. import layers
from ..controls import Note, Rows, combo, set_choices, tooltip
from ..layers import Layer, Viewer
from .fields import Field, Slid, Track, make_field
from .window import WindowField

_MAIN = ("percentiles", "offset", "target", "size", "clip_limit")
_RARE = (
    "mode", "strength", "in_range", "shared_range", "ignore_value", "nbins", "smooth", "ties",
    "redistribute", "out_range", "dtype",
)  # fmt: skip
_MOST_GUESSED_CHANNELS = 32  # a longer axis where a recipe had its channels is taken as space
_PLANE, _VOLUME = (-2, -1), (-3, -2, -1)
_COLORS = {
    "lab": "Lightness (Lab)",
    "luv": "Lightness (Luv)",
    "ycbcr": "Luma (YCbCr)",
    "hsv": "Value (HSV)",
    "hsl": "Lightness (HSL)",
    "joint": "One curve for all",
    "each": "Each channel by itself",
}


class Form:
    """The rows of a panel. `changed` fires once for each change that a user or script makes."""

    changed = Signal()

    def __init__(
        self, owner: Container[Any], viewer: Viewer, ops: Sequence[str], first: str
    ) -> None:
        self._viewer, self._op, self._layer = viewer, first, None
        self._ops = {OPERATIONS[op].label: op for op in ops}
        self._quiet = False
        self._set_aside: dict[tuple[str, Any], Any] = {}
        self.main, self.rare = Rows(owner), Rows(owner)
        self.more = QPushButton()
        self.more.setCheckable(True)
        self.more.setFlat(True)
        self.more.setStyleSheet("text-align: left;")
        self.more.toggled.connect(self._unfold)
        self.more.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.rare.hide()

        methods = " ".join(f"{OPERATIONS[op].label}: {OPERATIONS[op].help}" for op in ops)
        self.image = combo("image", "The layer to enhance. It is never changed.")
        self.all_selected = CheckBox(
            name="all_selected", tooltip=tooltip("Apply to every selected image layer.")
        )
        self.all_selected.text = "Apply to all selected layers"
        self.method = combo("method", methods, list(self._ops))
        self.method.value = OPERATIONS[first].label
        self.extent = combo("extent", SETTINGS["axes"].help)
        self.channel_axis = combo("channel_axis", SETTINGS["channel_axis"].help)
        self.color = combo("color", SETTINGS["color"].help)
        self.mask = combo(
            "mask", "Only pixels inside these labels or shapes are counted and enhanced."
        )
        self.window, self.window_note = WindowField(), Note()
        used = {name for op in ops for name in OPERATIONS[op].settings}
        self.fields: dict[str, Field] = {n: make_field(n) for n in _MAIN + _RARE if n in used}
        self._lay_out()
        for name, field in self.fields.items():
            field.value = None if name == "in_range" else OPERATIONS[first].default(name)
        own = self.image, self.method, self.extent, self.channel_axis, self.color, self.mask
        typed = [field.widgets[-1] for field in self.fields.values()]
        for widget in (*own, *typed, *self.window.widgets[1:]):
            widget.changed.connect(self._edited)

    def _lay_out(self) -> None:
        self.main.add("image", "Image", self.image)
        self.main.add("all_selected", "", self.all_selected)
        self.main.add("method", "Method", self.method)
        self.main.add("axes", "Work on", self.extent)
        self.main.add("channel_axis", SETTINGS["channel_axis"].label, self.channel_axis)
        self.main.add("color", SETTINGS["color"].label, self.color)
        self.main.add("kernel_size", SETTINGS["kernel_size"].label, *self.window.widgets[:2])
        self.main.add("tiles", "", self.window_note, self.window.unit)
        self.rare.add("mask", "Mask", self.mask)
        for name, field in self.fields.items():
            unit = [QLabel(SETTINGS[name].unit)] if SETTINGS[name].unit else []
            rows = self.main if name in _MAIN else self.rare
            rows.add(name, SETTINGS[name].label, *field.widgets, *unit)

    def _unfold(self, unfolded: bool) -> None:
        arrow = (
            "\N{BLACK DOWN-POINTING SMALL TRIANGLE}"
            if unfolded
            else "\N{BLACK RIGHT-POINTING SMALL TRIANGLE}"
        )
        changed = self._unusual()
        listed = ", ".join(changed[:2]).lower() + ", \N{HORIZONTAL ELLIPSIS}" * (len(changed) > 2)
        self.more.setText(f"{arrow} More settings" + f" ({listed})" * bool(changed))
        self.rare.setVisible(unfolded)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def _edited(self) -> None:
        if not self._quiet:
            self.refresh()
            self.changed.emit()

    def follow_layers(self) -> None:
        """Offer the viewer's present layers."""
        before = self.image.value, self.mask.value
        images, masks = layers.images(self._viewer), layers.masks(self._viewer)
        set_choices(self.image, [(layer.name, layer) for layer in images])
        set_choices(self.mask, [("none", None), *[(layer.name, layer) for layer in masks]])
        if before[0] not in images and self._viewer.layers.selection.active in images:
            with self._quietly():
                self.image.value = self._viewer.layers.selection.active
        self.refresh()
        if before != (self.image.value, self.mask.value):
            self.changed.emit()

    def selected_images(self) -> list[Layer]:
        """Return the selected layers that can be enhanced."""
        selection = self._viewer.layers.selection
        return [layer for layer in layers.images(self._viewer) if layer in selection]

    def refresh(self) -> None:
        """Show the rows and choices that the method and the layer call for."""
        op, layer = self._ops[self.method.value], self.image.value
        shown = {"image", "method", "mask", *OPERATIONS[op].settings}
        if len(self.selected_images()) > 1 or self.all_selected.value:
            shown.add("all_selected")
        with self._quietly():
            self._switch_defaults(op)
            if self._layer is not None and layer is not self._layer:
                self._drop_typed_range()
            if layer is None:
                shown -= {"axes", "channel_axis", "color", "tiles"}
            else:
                shown -= self._fit_to(layer, op)
        self._op, self._layer = op, layer
        self.main.show_only(shown)
        self.rare.show_only(shown)
        self._unfold(self.more.isChecked())

    def _drop_typed_range(self) -> None:
        """One layer's range would saturate the next, from out of sight."""
        with suppress(TypeError, ValueError):
            if not isinstance(self.fields["in_range"].value, str):
                self.fields["in_range"].value = None

    def _unusual(self) -> list[str]:
        """Return the labels of the folded settings that are not at their defaults."""
        labels = ["Mask"] * (self.mask.value is not None)
        for name in set(self.rare.shown()) & self.fields.keys():
            with suppress(TypeError, ValueError):
                if self.fields[name].value == OPERATIONS[self._op].default(name):
                    continue
            labels.append(SETTINGS[name].label)
        return sorted(labels)

    def _switch_defaults(self, op: str) -> None:
        """HE has no clip limit and CLAHE has one; each keeps what it was given."""
        for name, field in self.fields.items():
            old, new = OPERATIONS[self._op].default(name), OPERATIONS[op].default(name)
            if old != new:
                with suppress(TypeError, ValueError):
                    self._set_aside[name, old] = field.value
                field.value = self._set_aside.get((name, new), new)

    def _fit_to(self, layer: Layer, op: str) -> set[str]:
        """Offer a layer's axes and colour modes, and return the rows that mean nothing for it."""
        shape = layers.levels(layer)[0].shape
        axes = [(f"{layer.axis_labels[a]} ({shape[a]} long)", a) for a in range(layer.ndim)]
        fixed = layer.rgb or layer.ndim < 3
        set_choices(self.channel_axis, [("none", None), *([] if fixed else axes)])
        if layer is not self._layer and not fixed:
            self.channel_axis.value = layers.labelled_channel_axis(layer)
        channel, free = self._axes_of(layer)
        modes = list(_COLORS) if layer.rgb else ["each", "joint"]
        usual = OPERATIONS[op].default("color") or modes[0]
        is_new = len(modes) != len(self.color.choices) or OPERATIONS[op].default(
            "color"
        ) != OPERATIONS[self._op].default("color")
        set_choices(self.color, [(_COLORS[mode], mode) for mode in modes])
        if is_new:
            self.color.value = usual
        self._offer_extents(op, len(free))
        self._fit_sliders(layer, op, free)
        useless = {
            "channel_axis": fixed,
            "color": channel is None,
            "axes": len(self.extent.choices) < 2,
            "shared_range": len(free) < 3 or layer.multiscale,
        }
        return {name for name, is_useless in useless.items() if is_useless}

    def _offer_extents(self, op: str, free: int, extra: tuple[int, ...] | None = None) -> None:
        extents: dict[tuple[int, ...], str] = {_PLANE: "Plane by plane"}
        if free >= 3:
            extents[_VOLUME] = "Volume (3-D)"
            if op in ("he", "stretch", "align_mean"):
                whole = "One curve for the whole stack" if op == "he" else "The whole stack"
                extents[tuple(range(-free, 0))] = whole
        extra = extra or self.extent.value
        if extra and -min(extra) <= free and (len(extra) < 3 or extra[0] != -len(extra)):
            extents.setdefault(extra, f"Axes {', '.join(map(str, extra))}")
        set_choices(self.extent, [(label, axes) for axes, label in extents.items()])

    def _fit_sliders(self, layer: Layer, op: str, free: list[int]) -> None:
        low, high = map(float, layer.contrast_limits_range)
        whole = layers.levels(layer)[0].dtype.kind != "f"
        half = high / 2 - low / 2
        for name, track in (("offset", (-half, half)), ("target", (low, high))):
            if isinstance(field := self.fields.get(name), Slid) and half > 0:
                field.set_track(Track(*track, whole=whole), sum(track) / 2)
        if op in ("ahe", "clahe"):
            window: tuple[int, ...] = ()
            with suppress(TypeError, ValueError):  # the panel reports it
                window = _engine.plan_for(layers.levels(layer)[0], self.step_for(layer)).window
            self.window.follow(
                layer, [free[a] for a in self.extent.value], window[-1] if window else 0
            )
            self.window_note.say(
                " \N{MULTIPLICATION SIGN} ".join(map(str, window)) + " px" * bool(window)
            )

    def _axes_of(self, layer: Layer) -> tuple[int | None, list[int]]:
        """Return a layer's channel axis, and its other axes."""
        like_image = self.image.value is not None and layer.ndim == self.image.value.ndim
        chosen = like_image and not layer.rgb and not self.image.value.rgb
        channel = self.channel_axis.value if chosen else layers.labelled_channel_axis(layer)
        return channel, [axis for axis in range(layer.ndim) if axis != channel]

    def step_for(self, layer: Layer) -> Step:
        """Return the settings as a step on a layer, or raise ValueError or TypeError."""
        op = self._ops[self.method.value]
        names = OPERATIONS[op].settings
        channel, free = self._axes_of(layer)
        if -min(self.extent.value) > len(free):
            raise ValueError(f"{layer.name} has too few axes; work on it plane by plane.")
        settings = {name: self.fields[name].value for name in names if name in self.fields}
        axes = [free[axis] for axis in self.extent.value]
        color = self.color.value if layer.rgb == self.image.value.rgb else None
        known = {
            "axes": axes,
            "channel_axis": channel,
            "color": color or ("lab" if layer.rgb else "each"),
        }
        if layer.multiscale:
            known["shared_range"] = True  # or the look would change from level to level
        settings |= {name: value for name, value in known.items() if name in names}
        if "kernel_size" in names:
            settings |= self.window.settings(layer, axes)
        has_alpha = layer.rgb and layers.levels(layer)[0].shape[-1] == 4
        return _engine.make_step(op, alpha=bool(has_alpha), **settings)

    def load(self, step: Step) -> None:
        """Show a step's settings, as far as they mean something for the layer."""
        layer, settings = self.image.value, step.settings()
        try:
            with self._quietly():
                self.method.value = step.operation.label
                self.refresh()
                for name in settings.keys() & self.fields.keys():
                    self.fields[name].value = settings[name]
                if "kernel_size" in settings:
                    self.window.load(step)
                if layer is not None:
                    self._load_axes(step, layer)
        finally:
            self._edited()

    def _load_axes(self, step: Step, layer: Layer) -> None:
        array = layers.levels(layer)[0]
        if step.dtype == array.dtype.name:  # so that the next layer keeps its own type
            self.fields["dtype"].value = None
        if step.out_range == default_out_range(np.dtype(step.dtype or array.dtype)):
            self.fields["out_range"].value = None
        if step.channel_axis is not None and step.color not in LIGHTNESS_SPACES:
            axis = step.channel_axis % layer.ndim
            if axis in self.channel_axis.choices and array.shape[axis] <= _MOST_GUESSED_CHANNELS:
                self.channel_axis.value = axis
        self.refresh()
        if step.color in self.color.choices:
            self.color.value = step.color
        free = len(self._axes_of(layer)[1])
        sizes = (
            step.size if step.operation.name == "mean_filter" else step.kernel_size or step.tiles
        )
        spanned = tuple(range(-len(sizes), 0)) if isinstance(sizes, tuple) else _PLANE
        axes = axes_without_channel(step, free) or spanned[-free:]
        self._offer_extents(step.operation.name, free, axes)
        if axes not in self.extent.choices:
            set_choices(self.extent, [("Plane by plane", _PLANE), ("As in the recipe", axes)])
        self.extent.value = axes
