"""The Compare settings panel."""

from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import Container, LineEdit
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
)

from ..._model import layers, views
from ..._model.events import Connections
from ..._model.gallery import variants
from ..._model.gallery.grid import Gallery
from ..._model.gallery.variants import Picture
from ..._model.request import Request
from ..._model.views import View
from ..._model.wording import in_panel_words
from ..._model.worker import Worker
from ..._settings import SETTINGS
from ..bridge import session_for
from ..controls import Button, Note, Rows, Waiting, combo, row, set_choices, tooltip
from ..docks import Presence, ask_for_height, open_dock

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

    def __init__(self, napari_viewer: ViewerModel | None = None) -> None:
        super().__init__(labels=False)
        self._session, self._events = session_for(napari_viewer), Connections()
        self._viewer, self._equalize = self._session.viewer, self._session.panels["equalize"]
        self._gallery, self._note = Gallery(self._viewer), Note()
        self._worker = Worker(self._show, self._failed)
        self._progress = Waiting(self._worker, self._leave, lambda: True)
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
            tooltip=tooltip("Leave, and preview the chosen picture in its panel."),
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
        self._presence = Presence(self.native, "Compare")
        self._presence.sight_changed.connect(self._sight_changed)
        self._presence.docked.connect(self._sight_changed)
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
        table.setMinimumHeight(70)
        layout = self.native.layout()
        layout.setContentsMargins(6, 4, 6, 4)
        buttons = row(self._start, self._use, self._stop)
        for widget in (self._rows, table, self._note, self._progress, buttons):
            layout.addWidget(widget)
        self.native.setMinimumWidth(350)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def reset_choices(self, *_: Any) -> None:
        """Do nothing: this panel follows the layers itself, and only while it is open."""

    def _opened(self) -> None:
        listed, dims = self._viewer.layers.events, self._viewer.dims.events
        self._events.add(self._layers_changed, listed.inserted, listed.removed, listed.renamed)
        self._events.add(self._slice_changed, dims.point, dims.order, dims.ndisplay)
        self._events.add(self._follow_selection, self._viewer.layers.selection.events.changed)
        self._session.canvas_needed.connect(self._make_way)
        self._layers_changed()
        self._follow_selection()
        if self._equalize.editor.current in self._image.choices and self._equalize.live.drafts:
            self._image.value = self._equalize.editor.current
        self._enable()

    def _closed(self) -> None:
        self._events.clear()
        self._session.canvas_needed.disconnect(self._make_way)
        self._leave()

    def _sight_changed(self) -> None:
        if self._presence.in_sight:
            ask_for_height(self.native, 290)
        else:
            self._leave()  # or the canvas would be taken, with the Leave button out of sight

    def _follow_selection(self) -> None:
        active = self._viewer.layers.selection.active
        if self._asked is None and active in layers.images(self._viewer):
            self._layers_changed()
            self._image.value = self._session.results.source_of(active) or active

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
            now = views.view_of(self._viewer, source)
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

    def _base(self, *, as_found: bool = True, auto: bool = False) -> Request:
        """Return the Equalize panel's request for the layer, with or without Auto's findings."""
        if (layer := self._image.value) is None:
            raise ValueError("There is no image layer. Open an image first.")
        settings = self._equalize.editor.settings_of(layer)
        settings = settings.fixed() if as_found else settings.without_auto()
        if auto:
            settings = self._equalize.editor.under_auto(settings)
        return replace(
            self._equalize.live.request_for(layer), step=settings.step_for(layer), auto=None
        )

    def _suggest(self, box: Any, name: str | None) -> None:
        self._enable()
        if name in variants.SWEEPS:
            try:
                self._values[box is self._second].value = variants.suggested_values(
                    str(name), self._base()
                )
            except (TypeError, ValueError) as error:
                self._note.complain(in_panel_words(str(error)))

    def _compare(self) -> None:
        layer, names = self._image.value, (self._first.value, self._second.value)
        try:
            request = self._base()
            view = views.view_of(self._viewer, layer)
            if view is None or len(view.displayed) != 2:
                raise ValueError("Show a slice of this layer in 2-D first.")
            if names[0] == names[1]:
                raise ValueError("Choose two different settings.")
            if names[0] == _METHODS:
                request = self._base(as_found=False)
                auto = self._equalize.editor.settings_of(layer).auto_for(layer)
                listed, columns = (
                    variants.methods(request.step, self._base(auto=True).step, auto),
                    3,
                )
            else:
                typed = {
                    name: edit.value for name, edit in zip(names, self._values, strict=True) if name
                }
                listed, columns = variants.sweep(request.step, typed)
        except (TypeError, ValueError) as error:
            self._note.complain(in_panel_words(str(error)))
            return
        self._session.claim_canvas(self)
        self._asked = layer, request, view, columns
        self._note.say()
        self._enable()
        self._worker.submit(
            partial(variants.compute, request, listed, view, layer.rgb), "Computing the pictures"
        )
        self._progress.refresh()

    def _failed(self, message: str) -> None:
        self._leave()
        self._note.complain(message)

    def _show(self, pictures: list[Picture]) -> None:
        assert self._asked is not None
        source, _, view, columns = self._asked
        self._progress.refresh()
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

    def _clicked(self, viewer: ViewerModel, event: Any) -> None:
        if (index := self._gallery.pointed_at()) is not None:
            self._table.selectRow(index)

    def _chosen(self) -> Picture | None:
        selected = self._table.selectedIndexes()
        return self._pictures[selected[0].row()] if selected else None

    def _use_chosen(self) -> None:
        chosen, asked = self._chosen(), self._asked
        if chosen is not None and chosen.variant.step is not None and asked is not None:
            self._leave()
            steps = [*asked[1].earlier, chosen.variant.step]
            open_dock(self._viewer, steps[-1].operation.panel[0])
            self._session.send(steps, asked[0], auto=bool(chosen.variant.auto)).live.set_previewing(
                True
            )

    def _leave(self) -> None:
        self._worker.cancel()
        self._asked = None
        self._progress.refresh()
        self._follow_clicks(False)
        self._gallery.leave()
        self._fill_table([])
        self._note.say()
        self._enable()
