"""What the two panels have in common: everything but their methods."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from magicgui.widgets import Container
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QFrame,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ..._engine import Monitor
from ..._recipe import load_recipe, save_recipe
from ..._settings import Step
from .. import layers
from ..background import Worker
from ..controls import Button, Note, ProgressRow, ask_for_height, ask_to_save, row, tooltip
from ..histogram.dock import HistogramDock
from ..layers import Layer, Viewer
from ..lifetime import Connections, Presence
from ..link import link_of, open_dock
from . import results
from .form import Form
from .live import Live

_IMAGE_ENDINGS = {
    "OME-TIFF": ".ome.tif",
    "TIFF": ".tif",
    "OME-Zarr": ".ome.zarr",
    "PNG": ".png",
    "JPEG": ".jpg",
}


class Panel(Container[Any]):
    """A magicgui panel that previews and applies one of a few operations.

    Parameters
    ----------
    napari_viewer : napari.Viewer, optional
        By default the current one.

    Attributes
    ----------
    image : ComboBox
        Its ``value`` is the layer to enhance.
    method : ComboBox
        Its ``value`` is the method's name, as shown.
    apply : PushButton
        Call it to press it. The result is added as a layer once it is computed.
    """

    TITLE: ClassVar[str]
    OPS: ClassVar[tuple[str, ...]]
    FIRST_OP: ClassVar[str]

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(labels=False)
        self._viewer = layers.unwrapped(napari_viewer)
        self._link, self._events, self._problem = link_of(self._viewer), Connections(), Note()
        self._form = Form(self, self._viewer, self.OPS, self.FIRST_OP)
        self._live = Live(self.native, self._viewer, self._form, self._link, self._problem)
        self._worker: Worker[Any] = Worker(self._finished, self._failed, self._progressed)
        self._progress = ProgressRow(self._cancel)
        self._sources: list[Layer] = []
        self._then: Callable[[Any], None] | None = None
        self._preview_declined, self._needed_height = False, 0
        self._apply = Button(
            name="apply", text="Apply", tooltip=tooltip("Add the result as a new layer.")
        )
        self._earlier = Button(
            name="earlier",
            visible=False,
            tooltip=tooltip("A loaded recipe's earlier steps run first. Click to drop them."),
        )
        for member in (self._apply, self._earlier):
            self.insert(0, member)
        self._menu = QMenu(self.native)
        self._menu.addAction("Load recipe\N{HORIZONTAL ELLIPSIS}", self._ask_for_recipe)
        self._menu.addAction("Save recipe\N{HORIZONTAL ELLIPSIS}", self._ask_where_recipe)
        self._menu.addAction(
            "Write result to a file\N{HORIZONTAL ELLIPSIS}", self._ask_where_result
        )
        self._lay_out()

        self._apply.changed.connect(self._start_applying)
        self._earlier.changed.connect(lambda: self._set_earlier(()))
        self._form.more.toggled.connect(self._make_room)
        self._form.changed.connect(self._edited)
        self._live.preview.switch.native.clicked.connect(self._preview_clicked)
        self._link.range_dragged.connect(self._range_dragged)
        self._presence = Presence(self.native)
        self._presence.opened.connect(self._start)
        self._presence.closed.connect(self._stop)
        self._presence.sight_changed.connect(self._sight_changed)
        self._start()

    def _lay_out(self) -> None:
        content, self._scroller, more = QWidget(), QScrollArea(), QPushButton("Files")
        inner = QVBoxLayout(content)
        inner.setContentsMargins(0, 0, 2, 0)
        for widget in (self._earlier.native, self._form.main, self._form.more, self._form.rare):
            inner.addWidget(widget)
        inner.addStretch()
        self._scroller.setWidget(content)
        self._scroller.setWidgetResizable(True)
        self._scroller.setMinimumHeight(84)  # so that three docks fit a low screen
        self._scroller.setFrameShape(QFrame.Shape.NoFrame)
        self._scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        more.setMenu(self._menu)
        more.setToolTip(tooltip("Load and save recipes, or write the whole result to a file."))
        live, outer = self._live, self.native.layout()
        outer.setContentsMargins(6, 4, 6, 4)
        outer.setSpacing(4)
        outer.addWidget(self._scroller, 1)
        summary = row(live.summary, live.measure)
        for widget in (
            summary,
            self._problem,
            live.progress,
            live.preview.controls,
            self._progress,
        ):
            outer.addWidget(widget)
        outer.addWidget(row(self._apply, more))
        self.native.setMinimumWidth(330)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def reset_choices(self, *_: Any) -> None:
        """Do nothing: napari calls this even after the dock is closed."""

    def _start(self) -> None:
        events = self._viewer.layers.events
        self._events.add(
            self._layers_changed, events.inserted, events.removed, events.reordered, events.renamed
        )
        self._events.add(self._selection_changed, self._viewer.layers.selection.events.changed)
        self._layers_changed()
        self._live.start()

    def _stop(self) -> None:
        self._events.clear()
        self._cancel()
        self._live.stop()

    def _sight_changed(self) -> None:
        if not self._presence.in_sight:
            self._end_preview()

    def _end_preview(self) -> None:
        self._live.preview.switch.value = False

    def _layers_changed(self) -> None:
        if any(source not in self._viewer.layers for source in self._sources):
            self._cancel()
        self._form.follow_layers()
        self._fit_height()

    def _selection_changed(self) -> None:
        self._form.refresh()
        self._fit_height()

    def _fit_height(self) -> None:
        """Ask for room if the main settings are out of sight."""
        parts = self._form.main, self._form.more
        needed = sum(part.sizeHint().height() for part in parts) + 12
        if needed != self._needed_height and needed > self._scroller.height():
            ask_for_height(
                self.native, self.native.height() + needed - self._scroller.height() + 30
            )
        self._needed_height = needed

    def _make_room(self, unfolded: bool) -> None:
        around = self.native.height() - self._scroller.height() + 30
        rare = self._form.rare.sizeHint().height() * unfolded
        ask_for_height(self.native, around + self._needed_height + rare)

    def _edited(self) -> None:
        self._fit_height()
        switch, focus = self._live.preview.switch, QApplication.focusWidget()
        by_hand = self._form.main.isAncestorOf(focus) or self._form.rare.isAncestorOf(focus)
        wanted = by_hand and focus is not self._form.image.native and not self._preview_declined
        if wanted and not switch.value and self.native.underMouse():
            switch.value = True  # dragging a slider should show something
        else:
            self._live.update()

    def _preview_clicked(self, checked: bool) -> None:
        self._preview_declined = not checked

    def _range_dragged(self, layer: Layer, in_range: Any) -> None:
        if self._link.author() is self._live and layer is self._form.image.value:
            self._form.fields["in_range"].value = in_range
            self._live.preview.switch.value = True

    def _run(
        self, prepare: Callable[[], Callable[[Monitor], Any]], then: Callable[[Any], None]
    ) -> None:
        """Start work that the user waits for, unless some is under way."""
        if self._worker.busy or not self._presence.is_open:
            return
        try:
            if self._form.image.value is None:
                raise ValueError("There is no image layer. Open an image first.")
            work = prepare()
        except (TypeError, ValueError) as error:
            self._failed(str(error))
            return
        self._then, self._apply.enabled = then, False
        self._problem.say()
        self._live.summary.say()
        self._progress.advance(0)
        self._worker.submit(work)

    def _progressed(self, share: float) -> None:
        self._progress.advance(share)

    def _cancel(self) -> None:
        self._worker.cancel()
        self._sources, self._apply.enabled = [], True
        self._then = None
        self._progress.hide()

    def _failed(self, message: str) -> None:
        self._cancel()
        self._problem.complain(message)

    def _finished(self, outcome: Any) -> None:
        then = self._then
        self._cancel()
        if then is not None:
            then(outcome)

    def _start_applying(self) -> None:
        sources = [self._form.image.value]
        if self._form.all_selected.value:
            sources = self._form.selected_images() or sources

        def prepare() -> Callable[[Monitor], Any]:
            requests = [self._live.request_for(layer, fresh=True) for layer in sources]
            self._end_preview()
            self._sources = sources
            return partial(results.compute, requests)

        self._run(prepare, partial(self._add_layers, sources))

    def _add_layers(self, sources: list[Layer], computed: list[results.Result]) -> None:
        self._link.canvas_needed.emit(self)
        for source, result in zip(sources, computed, strict=True):
            results.add_layer(self._viewer, source, result)
        self._live.update()
        if any(source.blending == "additive" for source in sources):
            self._problem.say("The blending is additive: hide the source to see the result alone.")
        if not self._link.histogram_offered and hasattr(self._viewer, "window"):
            self._link.histogram_offered = True
            open_dock(self._viewer, HistogramDock.TITLE, HistogramDock)

    def _set_earlier(self, steps: Sequence[Step]) -> None:
        self._live.earlier = tuple(steps)
        names = ", ".join(step.operation.label for step in steps[:3]) + ", ..." * (len(steps) > 3)
        self._earlier.text, self._earlier.visible = (
            f"First {names}  \N{MULTIPLICATION SIGN}",
            bool(steps),
        )
        self._live.update()

    def _take(self, steps: Sequence[Step], layer: Layer | None = None) -> None:
        """Show the last of some steps for editing, in the panel that has its method."""
        if steps[-1].operation.name not in self.OPS:
            from .routing import send

            send(self._viewer, steps, layer or self._form.image.value)
            return
        if layer is not None:
            self._form.image.value = layer
        self._set_earlier(steps[:-1])
        self._form.load(steps[-1])

    def _load_recipe(self, path: Path) -> None:
        try:
            self._take(load_recipe(path))
        except (OSError, TypeError, ValueError) as error:
            self._problem.complain(str(error))

    def _save_recipe(self, path: Path) -> None:
        def prepare() -> Callable[[Monitor], None]:
            request = self._live.request_for(self._form.image.value, fresh=True)
            return lambda monitor: save_recipe(request.steps(monitor), path)

        self._run(prepare, lambda _: self._live.summary.say(f"Saved {path.name}."))

    def _write_result(self, path: Path) -> None:
        def prepare() -> Callable[[Monitor], None]:
            layer = self._form.image.value
            request = self._live.request_for(layer, fresh=True)
            opened = [Path(each.source.path) for each in self._viewer.layers if each.source.path]
            return partial(
                results.write_file, request, results.picture_of(layer, request.step), path, opened
            )

        self._run(prepare, lambda _: self._live.summary.say(f"Wrote {path.name}."))

    def _suggested_name(self) -> str:
        layer = self._form.image.value
        return f"{layer.name if layer else ''} {self._form.method.value}".strip().replace(".", "_")

    def _ask_for_recipe(self) -> None:
        name, _ = QFileDialog.getOpenFileName(
            self.native, "Load recipe", "", "Recipes (*.json);;All files (*)"
        )
        if name:
            self._load_recipe(Path(name))

    def _ask_where_recipe(self) -> None:
        if path := ask_to_save(
            self.native, "Save recipe", self._suggested_name(), {"Recipe": ".json"}
        ):
            self._save_recipe(path)

    def _ask_where_result(self) -> None:
        if path := ask_to_save(self.native, "Write result", self._suggested_name(), _IMAGE_ENDINGS):
            self._write_result(path)
