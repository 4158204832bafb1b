"""Keeping a panel's draft up to date with its settings, its layers and the sliders."""

from collections.abc import Hashable
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ... import _engine
from ..._settings import Step
from .. import layers
from ..background import Worker
from ..controls import Button, Note, ProgressRow, tooltip
from ..layers import Layer, View, Viewer
from ..lifetime import Connections
from ..link import Draft, Link
from ..masks import PlacedMask
from ..request import Request
from . import drafting
from .form import Form
from .preview import Preview

_AFTER_DRAWING_MS = 80  # napari finds the visible region only when it draws


class Live(QObject):  # type: ignore[misc]
    """Makes requests from a form, and shows the newest one's draft."""

    def __init__(
        self, parent: QObject, viewer: Viewer, form: Form, link: Link, problem: Note
    ) -> None:
        super().__init__(parent)
        self._viewer, self._form, self._link, self._problem = viewer, form, link, problem
        self.preview, self.summary = Preview(viewer), Note()
        self.earlier: tuple[Step, ...] = ()
        self.measure = Button(name="measure", text="Measure exactly", visible=False)
        self.measure.tooltip = tooltip(
            "Read the whole layer, in place of the estimate from a part of it."
        )
        self.progress = ProgressRow(self._stop_measuring)
        self.worker = Worker(self._drafted, self._failed, self._progressed)
        self._warmer: Worker[None] = Worker(
            lambda _: None, lambda _: None
        )  # a real run reports any failure
        self._viewer_events, self._layer_events = Connections(), Connections()
        self._watched: tuple[Any, ...] = ()
        self._memory: dict[Hashable, Any] = {}
        self._mask: PlacedMask | None = None
        self._exact = self._running = False
        self._asked: tuple[Layer, Request, View | None] | None = None
        self._redrawn = QTimer(self)
        self._redrawn.setSingleShot(True)
        self._redrawn.timeout.connect(self._view_changed)
        self.preview.switch.changed.connect(self._switched)
        link.canvas_needed.connect(self._make_way)
        self.measure.changed.connect(self._measure_exactly)

    def start(self) -> None:
        """Begin to follow the viewer."""
        self._running = True
        listed = self._viewer.layers.events
        dims, camera = self._viewer.dims.events, self._viewer.scene.camera.events
        self._viewer_events.add(self._view_changed, dims.point, dims.order, dims.ndisplay)
        self._viewer_events.add(self._look_again, camera.zoom, camera.center, listed.reordered)
        self._viewer_events.add(self._layer_removed, listed.removed)
        self.update()

    def stop(self) -> None:
        """Stop all work, and take the preview away."""
        self._running, self._watched = False, ()
        for each in (self._viewer_events, self._layer_events):
            each.clear()
        self._redrawn.stop()
        self._warmer.cancel()
        self._forget()
        self.preview.switch.value = False
        self._withdraw()

    def _switched(self, on: bool) -> None:
        if on:
            self._link.canvas_needed.emit(self)
        self.update()

    def _make_way(self, claimant: object) -> None:
        if claimant is not self:
            self.preview.switch.value = False

    def _forget(self) -> None:
        self._memory, self._mask, self._exact = {}, None, False

    def _withdraw(self) -> None:
        self.worker.cancel()
        self._asked = None
        self.progress.hide()
        self.preview.remove()
        self._link.publish(self, None)

    def _watch(self, image: Layer | None, mask: Layer | None, channel: int | None) -> None:
        if (image, mask, channel) == self._watched:
            return
        self._watched = image, mask, channel
        self._forget()
        self._layer_events.clear()
        for layer in filter(None, (image, mask)):
            self._layer_events.add_edits(self._content_changed, self._viewer, layer)
            self._layer_events.add(self._content_changed, *layers.geometry_events(layer))
        if image is not None:
            self._layer_events.add(self._look_again, image.events.name, image.events.colormap)

    def _content_changed(self) -> None:
        self._forget()
        self._form.refresh()
        self.update()

    def _look_again(self) -> None:
        if self.preview.switch.value:
            self._redrawn.start(_AFTER_DRAWING_MS)

    def _view_changed(self) -> None:
        self.preview.follow_source()
        if self._asked is not None:
            source, request, view = self._asked
            follows_view = self.preview.switch.value or request.step.operation.name == "align_mean"
            if follows_view and layers.view_of(self._viewer, source) != view:
                self.update()

    def _layer_removed(self, event: Any) -> None:
        if event.value is self.preview.layer:  # by the user
            self.preview.switch.value = False

    def request_for(self, layer: Layer, *, fresh: bool = False) -> Request:
        """Freeze the settings for a layer, or raise ValueError or TypeError.

        A `fresh` one looks at the mask and an array in memory again: they may have changed unseen.
        """
        step, arrays, mask = self._form.step_for(layer), layers.levels(layer), self._form.mask.value
        channel = _engine.plan_for(_engine.as_array(arrays[0]), step).channel_axis
        request = Request(arrays, step, earlier=self.earlier)
        if layer is not self._form.image.value or (fresh and not request.lazy):
            return Request(arrays, step, mask and PlacedMask(mask, layer, channel), self.earlier)
        self._watch(layer, mask, channel)
        if fresh and mask is not None and not self._exact:
            self._forget()
        if mask is not None and (self._mask is None or fresh):
            self._mask = PlacedMask(mask, layer, channel)
        return Request(arrays, step, self._mask, self.earlier, self._exact, self._memory)

    def update(self) -> None:
        """Start on a new draft."""
        layer, previewing = self._form.image.value, self.preview.switch.value
        self.measure.visible = False
        if not self._running or layer is None:
            self._watch(None, None, None)
            self._withdraw()
            self.summary.say("Open an image to begin." if layer is None else "")
            self._problem.say()
            return
        try:
            is_new = self._watched[:1] != (layer,)
            request = self.request_for(layer)
        except (TypeError, ValueError) as error:
            self._failed(str(error))
            return
        self._problem.say()
        view = layers.view_of(self._viewer, layer)
        if not previewing or view is None:
            self.preview.remove()
            self._link.publish(self, Draft(layer, request, None))
        if is_new:
            self._warmer.submit(lambda _: request.warm_up())
        self._asked = layer, request, view
        if request.lazy and not (
            previewing or self._exact or self._memory or request.step.operation.name == "align_mean"
        ):
            self.worker.cancel()
            self._offer_measuring(request)
            self.summary.say("The range will be estimated." if self.measure.visible else "")
        else:
            self.worker.submit(partial(drafting.draft, request, view, previewing))

    def _offer_measuring(self, request: Request, estimated: bool | None = None) -> None:
        if estimated is None:
            plan = _engine.plan_for(_engine.as_array(request.arrays[0]), request.step)
            estimated = plan.known_ranges is None
        self.measure.visible = not request.exact and (estimated or request.has_large_curves(0))

    def _drafted(self, drafted: drafting.Drafted) -> None:
        assert self._asked is not None
        layer, request, view = self._asked
        draft = Draft(layer, request, drafted.pinned, view, drafted.preview)
        if drafted.preview is not None:
            self.preview.show(draft)
        self.progress.hide()
        self.summary.say(drafted.summary)
        if drafted.warning:
            self._problem.complain(drafted.warning)
        self._offer_measuring(request, drafted.pinned.estimated)
        self._link.publish(self, draft)

    def _failed(self, message: str) -> None:
        self._withdraw()
        self.summary.say()
        self._problem.complain(message)

    def _progressed(self, share: float) -> None:
        if self._exact and share > 0:
            self.progress.advance(share)

    def _measure_exactly(self) -> None:
        self._exact = True
        self.update()

    def _stop_measuring(self) -> None:
        self._exact = False
        self.progress.hide()
        self.update()
