"""The Compare settings panel."""

from functools import partial
from typing import Any

from magicgui.widgets import Container, LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
)

from ... import _engine
from ..._settings import SETTINGS
from .. import layers
from ..background import Worker
from ..controls import Button, Note, ProgressRow, Rows, combo, row, set_choices, tooltip
from ..layers import Layer, View, Viewer
from ..lifetime import Connections, Presence
from ..link import link_of
from ..panel.routing import send
from ..request import Request
from . import variants
from .gallery import Gallery
from .variants import Picture

_METHODS = "methods"
_COLUMNS = {
    "Picture": "Double-click a row to use its settings.",
    "Entropy": "Bits of information, in 256 bins; at most 8.",
    "Shift": "Change of the mean brightness, in percent of the range.",
    "Contrast": "Mean standard deviation within 9 x 9 pixels, in percent of the range.",
    "Noise": "Noise gain: how many times stronger pixel-to-pixel noise is than in the original.",
}


class ComparePanel(Container[Any]):
    """Lays out the displayed slice under several methods or settings.

    Parameters
    ----------
    napari_viewer : napari.Viewer, optional
        By default the current one.
    """

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(labels=False)
        self._viewer = layers.unwrapped(napari_viewer)
        self._link, self._events = link_of(self._viewer), Connections()
        self._gallery, self._note = Gallery(self._viewer), Note()
        self._worker = Worker(self._show, self._failed, self._progressed)
        self._progress = ProgressRow(self._leave)
        self._pictures: list[Picture] = []
        self._asked: tuple[Layer, Request, View, int] | None = None
        sweeps = [(SETTINGS[name].label, name) for name in variants.SWEEPS]
        self._image = combo("image", "The layer to compare settings on.")
        self._first = combo(
            "first", "The methods, or a setting to vary.", [("Methods", _METHODS), *sweeps]
        )
        self._second = combo(
            "second", "A second setting, to vary along the rows.", [("nothing", None), *sweeps]
        )
        hint = tooltip("The values to try, with semicolons between them.")
        self._values = [
            LineEdit(name=f"{name}_values", tooltip=hint) for name in ("first", "second")
        ]
        self._start = Button(
            name="compare",
            text="Compare",
            tooltip=tooltip(
                "Lay out the gallery for the displayed slice. "
                "Other settings come from the Equalize panel."
            ),
        )
        self._use = Button(
            name="use",
            text="Use settings",
            tooltip=tooltip("Send the chosen picture's settings to its panel, and leave."),
        )
        self._stop = Button(name="leave", text="Leave", tooltip=tooltip("Restore the viewer."))
        self._rows, self._table = Rows(self), QTableWidget(0, len(_COLUMNS))
        self._lay_out()

        for box in (self._first, self._second):
            box.changed.connect(partial(self._suggest, box))
        self._start.changed.connect(self._compare)
        self._use.changed.connect(self._use_chosen)
        self._stop.changed.connect(self._leave)
        self._table.itemDoubleClicked.connect(lambda _: self._use_chosen())
        self._table.itemSelectionChanged.connect(self._enable)
        self._link.canvas_needed.connect(self._make_way)
        self._presence = Presence(self.native)
        self._presence.opened.connect(self._opened)
        self._presence.closed.connect(self._closed)
        self._opened()

    def _lay_out(self) -> None:
        self._rows.add("image", "Image", self._image)
        self._rows.add("first", "Compare", self._first)
        self._rows.add("first_values", "Values", self._values[0])
        self._rows.add("second", "Against", self._second)
        self._rows.add("second_values", "Values", self._values[1])
        table: Any = self._table
        table.setHorizontalHeaderLabels(list(_COLUMNS))
        for column, text in enumerate(_COLUMNS.values()):
            table.horizontalHeaderItem(column).setToolTip(tooltip(text))
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(20)
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setWordWrap(False)
        table.setMinimumHeight(130)
        layout = self.native.layout()
        layout.setContentsMargins(6, 4, 6, 4)
        buttons = row(self._start, self._use, self._stop)
        for widget in (self._rows, table, self._note, self._progress, buttons):
            layout.addWidget(widget)
        self.native.setMinimumWidth(370)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def reset_choices(self, *_: Any) -> None:
        """Do nothing: this panel follows the layers itself, and only while it is open."""

    def _opened(self) -> None:
        listed, dims = self._viewer.layers.events, self._viewer.dims.events
        self._events.add(self._layers_changed, listed.inserted, listed.removed, listed.renamed)
        self._events.add(self._slice_changed, dims.point, dims.order, dims.ndisplay)
        self._layers_changed()
        draft, active = self._link.draft, self._viewer.layers.selection.active
        if (layer := draft.source if draft else active) in self._image.choices:
            self._image.value = layer
        self._enable()

    def _closed(self) -> None:
        self._events.clear()
        self._leave()

    def _layers_changed(self) -> None:
        set_choices(self._image, [(layer.name, layer) for layer in layers.images(self._viewer)])
        needed = [self._asked[0], *self._gallery.layers] if self._asked else []
        if any(layer not in self._viewer.layers for layer in needed):
            self._leave()

    def _make_way(self, claimant: object) -> None:
        if claimant is not self:
            self._leave()

    def _slice_changed(self) -> None:
        if self._asked is not None:
            source, _, view, _ = self._asked
            now = layers.view_of(self._viewer, source)
            hidden = [axis for axis in range(source.ndim) if axis not in view.displayed]
            if now and (
                now.displayed != view.displayed
                or any(now.region[a] != view.region[a] for a in hidden)
            ):
                self._compare()
            else:
                self._say_how()

    def _say_how(self) -> None:
        note = self._asked[2].note if self._asked else ""
        self._note.say(f"Of {note}." if note else "Click a picture to choose it.")

    def _enable(self) -> None:
        sweeping = self._first.value != _METHODS
        shown = ["image", "first"] + ["first_values", "second"] * sweeping
        self._rows.show_only(
            shown + ["second_values"] * (sweeping and self._second.value is not None)
        )
        chosen = self._chosen()
        self._use.enabled = chosen is not None and chosen.variant.step is not None
        self._stop.enabled = self._asked is not None

    def _base(self) -> Request:
        """Return the Equalize panel's settings for the layer, or the defaults."""
        layer, draft = self._image.value, self._link.draft
        if layer is None:
            raise ValueError("There is no image layer. Open an image first.")
        if (
            draft
            and draft.source is layer
            and draft.request.step.operation.name in ("he", "ahe", "clahe")
        ):
            return draft.request
        arrays, channel = layers.levels(layer), layers.labelled_channel_axis(layer)
        axes = [axis for axis in range(layer.ndim) if axis != channel][-2:]
        alpha, color = layer.rgb and arrays[0].shape[-1] == 4, "lab" if layer.rgb else "each"
        return Request(
            arrays,
            _engine.make_step("clahe", axes=axes, channel_axis=channel, color=color, alpha=alpha),
        )

    def _suggest(self, box: Any, name: str | None) -> None:
        self._enable()
        if name in variants.SWEEPS:
            try:
                self._values[box is self._second].value = variants.suggested_values(
                    str(name), self._base()
                )
            except (TypeError, ValueError) as error:
                self._note.complain(str(error))

    def _compare(self) -> None:
        layer, names = self._image.value, (self._first.value, self._second.value)
        try:
            request = self._base()
            view = layers.view_of(self._viewer, layer)
            if view is None or len(view.displayed) != 2:
                raise ValueError("Show a slice of this layer in 2-D first.")
            if names[0] == names[1]:
                raise ValueError("Choose two different settings.")
            listed, columns = variants.methods(request.step), 3
            if names[0] != _METHODS:
                typed = {
                    name: edit.value for name, edit in zip(names, self._values, strict=True) if name
                }
                listed, columns = variants.sweep(request.step, typed)
        except (TypeError, ValueError) as error:
            self._note.complain(str(error))
            return
        self._link.canvas_needed.emit(self)
        self._asked = layer, request, view, columns
        self._note.say()
        self._enable()
        self._worker.submit(partial(variants.compute, request, listed, view, layer.rgb))

    def _progressed(self, share: float) -> None:
        self._progress.advance(share)

    def _failed(self, message: str) -> None:
        self._leave()
        self._note.complain(message)

    def _show(self, pictures: list[Picture]) -> None:
        assert self._asked is not None
        source, _, view, columns = self._asked
        self._progress.hide()
        self._gallery.show(source, view, pictures, columns)
        self._fill_table(pictures)
        self._follow_clicks(True)
        self._say_how()

    def _fill_table(self, pictures: list[Picture]) -> None:
        self._table.setRowCount(0)
        self._pictures = pictures
        self._table.setRowCount(len(pictures))
        for index, (variant, _, _, figures) in enumerate(pictures):
            cells = (
                variant.label,
                f"{figures.entropy:.2f}",
                f"{100 * figures.brightness_shift:+.1f} %",
                f"{100 * figures.local_contrast:.2f} %",
                f"{figures.noise_gain:.1f} \N{MULTIPLICATION SIGN}",
            )
            for column, text in enumerate(cells):
                item = QTableWidgetItem("\N{EN DASH}" if column and "nan" in text else text)
                if column:
                    item.setTextAlignment(
                        Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                    )
                self._table.setItem(index, column, item)

    def _follow_clicks(self, follow: bool) -> None:
        callbacks = self._viewer.mouse_drag_callbacks
        if (self._clicked in callbacks) != follow:
            (callbacks.append if follow else callbacks.remove)(self._clicked)

    def _clicked(self, viewer: Viewer, event: Any) -> None:
        if (index := self._gallery.pointed_at()) is not None:
            self._table.selectRow(index)

    def _chosen(self) -> Picture | None:
        selected = self._table.selectedIndexes()
        return self._pictures[selected[0].row()] if selected else None

    def _use_chosen(self) -> None:
        chosen, asked = self._chosen(), self._asked
        if chosen is not None and chosen.variant.step is not None and asked is not None:
            self._leave()
            send(self._viewer, [*asked[1].earlier, chosen.variant.step], asked[0])

    def _leave(self) -> None:
        self._worker.cancel()
        self._asked = None
        self._progress.hide()
        self._follow_clicks(False)
        self._gallery.leave()
        self._fill_table([])
        self._note.say()
        self._enable()
