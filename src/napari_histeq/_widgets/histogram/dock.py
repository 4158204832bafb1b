"""The Histogram dock: its controls, and when it counts."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QSize, QTimer
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QMenu, QPushButton, QSizePolicy, QVBoxLayout, QWidget

from ..._engine import Explanation
from ..._files.tables import write_histograms, write_profiles
from ..._model import layers
from ..._model.events import Connections
from ..._model.histogram import counting as histograms
from ..._model.histogram import profiles
from ..._model.histogram.counting import Counted
from ..._model.histogram.probe import Probe, Target
from ..._model.histogram.profiles import Along, Profiles
from ..._model.histogram.subjects import Choice, choose, with_sources
from ..._model.masks import PlacedMask
from ..._model.worker import Worker
from ..bridge import session_for
from ..controls import Note, Waiting, ask_to_save, combo, row, set_choices, tooltip
from ..docks import Presence
from .export import export_figure
from .options import ViewMenu
from .plot import Plot
from .profile import ProfilePlot
from .statistics import StatisticsTable

_SLICE, _WHOLE = "slice", "whole"
_LOWEST, _ROOMY = 255, 365  # pixels that leave the plot its height, without and with statistics
_SETTLE_MS = 40  # one change often comes as several events


class HistogramDock(QWidget):  # type: ignore[misc]
    """Shows the histograms of a source and its result, and explains the step between them.

    Parameters
    ----------
    napari_viewer : napari.Viewer, optional
        By default the current one.
    """

    def __init__(self, napari_viewer: ViewerModel | None = None) -> None:
        super().__init__()
        self._session, self._choice = session_for(napari_viewer), Choice([], [])
        self._viewer = self._session.viewer
        self._counted: Counted = Counted([])
        self._profiles = Profiles([])
        self._probed: Explanation | None = None
        self._asked: Any = None
        self._events, self._layer_events = Connections(), Connections()
        self._worker: Worker[Counted | Profiles] = Worker(self._show, self._failed)
        self._probe = Probe(self._viewer, self._show_probed, self._failed)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._plot, self._figures, self._note = Plot(), StatisticsTable(), Note()
        self._profile_plot = ProfilePlot()
        self._progress = Waiting(
            self._worker, self._back_to_slice, lambda: self._scope.value != _SLICE
        )
        self._options = ViewMenu(self)
        self._scope = combo(
            "scope",
            "What is counted. A whole layer or a mask is read in full, in the background. "
            "Along an axis, the mean and spread of each frame show fading and flicker.",
        )
        self._probe_button = QPushButton("Probe")
        self._lay_out()

        self._timer.timeout.connect(self._update)
        self._scope.changed.connect(self._schedule)
        self._probe_button.toggled.connect(self._aim_probe)
        self._options.style_changed.connect(self._draw)
        self._options.bins_changed.connect(self._schedule)
        self._plot.range_dragged.connect(self._range_dragged)
        for handle in self._plot.handles.lines:
            handle.sigPositionChangeFinished.connect(lambda _: self._schedule())
        for plot in (self._plot, self._profile_plot):
            plot.pointed.connect(self._pointed)
        self._session.drafts_changed.connect(self._schedule)
        self._presence = Presence(self)
        for signal in (self._presence.opened, self._presence.closed, self._presence.sight_changed):
            signal.connect(self._sight_changed)
        self._sight_changed()

    def _lay_out(self) -> None:
        self._probe_button.setCheckable(True)
        self._probe_button.setToolTip(
            tooltip(
                "For AHE and CLAHE: point at the image to see "
                "how that pixel's tile or window is equalized."
            )
        )
        view, export, exports = QPushButton("View"), QPushButton("Export"), QMenu(self)
        view.setMenu(self._options)
        export.setMenu(exports)
        for title, ending in (
            ("Plot as PNG", ".png"),
            ("Plot as SVG", ".svg"),
            ("Counts as CSV", ".csv"),
        ):
            exports.addAction(
                f"{title}\N{HORIZONTAL ELLIPSIS}", partial(self._ask_where, title, ending)
            )
        self._plot.setToolTip(
            tooltip(
                "Scroll to zoom, drag to pan, double-click to see all. "
                "The orange handles are the input range."
            )
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 2, 6, 2)
        layout.setSpacing(2)
        layout.addWidget(row(self._scope, self._probe_button, view, export))
        layout.addWidget(self._plot, 1)
        layout.addWidget(self._profile_plot, 1)
        self._profile_plot.hide()
        for widget in (self._progress, self._figures, self._note):
            layout.addWidget(widget)
        self.setMinimumHeight(_LOWEST)  # not the layout's, as the statistics fold away
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:  # noqa: N802
        """Ask for a modest height."""
        return QSize(340, 340)

    def _sight_changed(self) -> None:
        for each in (self._events, self._layer_events):
            each.clear()
        self._asked = None
        if not self._presence.in_sight:
            self._timer.stop()
            self._worker.cancel()
            self._probe_button.setChecked(False)
            return
        viewer = self._viewer
        dims, listed, camera = viewer.dims.events, viewer.layers.events, viewer.scene.camera.events
        self._events.add(
            self._schedule, dims.point, dims.order, dims.ndisplay, camera.zoom, camera.center
        )
        self._events.add(self._schedule, listed.inserted, listed.removed, listed.renamed)
        self._events.add(self._schedule, viewer.layers.selection.events.changed)
        self._events.add(self._theme_changed, viewer.events.theme)
        self._theme_changed()
        self._schedule()

    def _theme_changed(self) -> None:
        for plot in (self._plot, self._profile_plot):
            plot.set_theme(self._viewer.theme)
        self._draw()

    def _schedule(self) -> None:
        if self._presence.in_sight and not self._timer.isActive():
            self._timer.start(_SETTLE_MS)

    def _content_changed(self) -> None:
        self._asked = None
        self._schedule()

    def _back_to_slice(self) -> None:
        self._worker.cancel()
        self._progress.refresh()
        self._scope.value = _SLICE

    @property
    def _along(self) -> Along | None:
        return self._scope.value if isinstance(self._scope.value, Along) else None

    def _offer_scopes(self) -> None:
        shown = choose(self._session, self._choice.layers, whole=False).layers
        axes = profiles.axes_of(self._viewer, shown[0]) if shown else {}
        scopes: list[tuple[str, Any]] = [("Displayed slice", _SLICE), ("Whole layer", _WHOLE)]
        scopes += [(f"Along {name}", along) for along, name in axes.items()]
        scopes += [(f"Inside {layer.name}", layer) for layer in layers.masks(self._viewer)]
        set_choices(self._scope, scopes)

    def _update(self) -> None:
        scope_before = self._scope.value
        self._offer_scopes()
        scope, before, along = self._scope.value, self._choice, self._along
        mask = scope if isinstance(scope, Layer) else None
        whole = scope == _WHOLE or mask is not None
        self._choice = choose(self._session, before.layers, whole)
        moved_on = before.layers and not set(self._choice.layers) & set(before.layers)
        if scope != _SLICE and scope == scope_before and moved_on:
            self._back_to_slice()  # reading another layer in full needs a new request
            return
        self._watch([*self._choice.layers, *filter(None, [mask])])
        self._aim_probe()
        if along is not None:
            self._measure_along(along)
            return
        subjects = self._choice.subjects
        if self._plot.dragging and self._counted.series:  # the plot must hold still under a handle
            subjects[0] = replace(subjects[0], covers=before.subjects[0].covers)
        same = [
            (s.name, s.color, s.covers, s.space, id(s.pixels), whole or s.view) for s in subjects
        ]
        asked = (
            self._choice.layers,
            same,
            scope,
            self._options.bins.value(),
            self._choice.in_range,
        )
        if asked == self._asked:
            self._place_handles()
            return
        self._asked = asked
        self._count(subjects, whole, mask)
        if self._worker.busy and not self._counted.series:
            self._pointed("")  # an earlier word on why nothing is drawn no longer holds
        self._progress.refresh()

    def _measure_along(self, along: Along) -> None:
        listed, request = self._choice.layers, self._choice.request
        subjects = with_sources(self._session, self._choice)
        if (view := subjects[0].view) is not None:
            self._profile_plot.mark(view.region[along.axis % len(view.factors)].start)
        same = [(each.name, each.color, profiles.widened(each, along)) for each in subjects]
        asked = listed, same, along, request and (request.step, request.mask, request.earlier)
        if asked != self._asked:
            self._asked = asked
            work = partial(profiles.measure, subjects, along, request)
            self._worker.submit(work, "Measuring every frame")
            self._progress.refresh()

    def _watch(self, watched: list[Layer]) -> None:
        self._layer_events.clear()
        for layer in watched:
            self._layer_events.add_edits(self._content_changed, self._viewer, layer)
            if "colormap" in layer.events:
                self._layer_events.add(self._schedule, layer.events.colormap)
            self._layer_events.add(self._schedule, layer.events.set_data)  # a pyramid's level

    def _count(self, subjects: list[histograms.Subject], whole: bool, mask: Layer | None) -> None:
        try:
            if mask is not None:
                placed = [PlacedMask(mask, layer, None) for layer in self._choice.layers]
                subjects = [replace(s, mask=m) for s, m in zip(subjects, placed, strict=True)]
        except ValueError as error:
            self._failed(str(error))
            return
        subjects = [each for each in subjects if whole or each.view is not None]
        if not subjects:
            self._worker.cancel()
            self._show(Counted([]))
            return
        bins = self._options.bins.value()
        self._worker.submit(
            partial(histograms.count, subjects, whole, bins, self._choice.in_range), "Counting"
        )

    def _failed(self, message: str) -> None:
        self._worker.cancel()
        self._show(Counted([]))
        self._note.complain(message)

    def _show(self, found: Counted | Profiles) -> None:
        counted = self._counted = found if isinstance(found, Counted) else Counted([])
        self._profiles = found if isinstance(found, Profiles) else Profiles([])
        self._progress.refresh()
        self._figures.fill(counted.series)
        if counted.series and not self._plot.dragging:
            self._options.suggest("log", counted.is_peaked)
        self._draw()

    def _draw(self) -> None:
        style = self._options.style_chosen()
        of_stack = bool(self._profiles.lines)
        (self._plot if of_stack else self._profile_plot).hide()
        (self._profile_plot if of_stack else self._plot).show()
        if of_stack:
            self._profile_plot.draw(self._profiles)
        elif self._probed is not None:
            self._plot.draw_probe(self._probed, style)
        else:
            self._plot.draw(self._counted, style)
        self._fit_figures()
        self._place_handles()
        self._pointed("")

    def _fit_figures(self) -> None:
        self._options.suggest("figures", self.height() >= _ROOMY)
        self._figures.setVisible(
            self._options.switches["figures"].isChecked() and bool(self._counted.series)
        )

    def resizeEvent(self, event: QResizeEvent | None) -> None:  # noqa: N802
        """In a low dock, leave the room to the plot."""
        super().resizeEvent(event)
        self._fit_figures()

    def _place_handles(self) -> None:
        shown = self._probed is None and self._counted.series
        self._plot.place_handles(
            self._choice.in_range if shown else None, bool(self._choice.ranges)
        )

    def _pointed(self, readout: str) -> None:
        self._note.say(readout or self._status() or " ")

    def _status(self) -> str:
        if self._profiles.lines:
            return "Each frame's mean and standard deviation."
        if self._probed is not None:
            sides = [side.stop - side.start for side in self._probed.region]
            size = " \N{MULTIPLICATION SIGN} ".join(str(side) for side in sides if side > 1)
            level = self._probed.clip_level
            return f"Region of {size or 1} px" + (
                f", clipped at {level:.3g} px a bin." if level else "."
            )
        if self._probe_button.isChecked():
            return "Point at the image."
        if not self._counted.series and self._worker.busy:
            return ""
        if not self._counted.series:
            return "This slice is outside the layer." if self._choice.layers else "Open an image."
        parts, view = [], self._choice.subjects and self._choice.subjects[0].view
        if self._scope.value == _SLICE and view and view.note:
            parts.append(f"Of {view.note}.")
        if self._scope.value != _SLICE and self._session.active.live.previewing:
            parts.append("A preview is one slice; Apply to count it too.")
        elif self._counted.clipped is not None:
            black, white = (f"{100 * share:.3g} %" for share in self._counted.clipped)
            parts.append(f"The result is {black} black and {white} white.")
        elif self._counted.saturated is not None:
            parts.append(f"{100 * self._counted.saturated:.3g} % lie outside the input range.")
        return " ".join(parts)

    def _range_dragged(self, low: float, high: float) -> None:
        choice = self._choice
        if not choice.ranges or choice.in_range is None or not low < high:
            return
        whole_numbers = isinstance(choice.in_range[0], int)
        digits = 3 - math.floor(math.log10(high / 2 - low / 2))
        ends = [round(end) if whole_numbers else round(end, digits) for end in (low, high)]
        ranges = list(choice.ranges)
        ranges[choice.channel] = ends[0], max(ends[1], ends[0] + whole_numbers)
        panel = self._session.active
        panel.editor.edit(in_range=ranges[0] if len(ranges) == 1 else tuple(ranges))
        panel.live.set_previewing(True)

    def _aim_probe(self) -> None:
        request, subjects = self._choice.request, self._choice.subjects
        view = subjects[0].view if subjects else None
        possible = request is not None and request.step.takes("kernel_size") and view is not None
        possible = possible and self._viewer.dims.ndisplay == 2 and self._along is None
        self._probe_button.setEnabled(possible or self._probe_button.isChecked())
        target = None
        if possible and self._probe_button.isChecked() and request is not None and view is not None:
            target = Target(self._choice.layers[0], request, view)
        if target != self._probe.target:
            self._probe.aim(target)
        if target is None and self._probed is not None:
            self._show_probed(None)
        self._pointed("")

    def _show_probed(self, found: Explanation | None) -> None:
        self._probed = found
        self._draw()

    def _ask_where(self, title: str, ending: str) -> None:
        if path := ask_to_save(self, title, "histogram", {ending[1:].upper(): ending}):
            self._export(path)

    def _export(self, path: Path) -> None:
        try:
            lines = self._profiles.lines
            if path.suffix.lower() == ".csv" and lines:
                write_profiles([(line.name, line.profile) for line in lines], path)
            elif path.suffix.lower() == ".csv":
                write_histograms(
                    [(line.name, line.histogram) for line in self._counted.series], path
                )
            elif path.suffix.lower() in (".png", ".svg"):
                export_figure(
                    path,
                    self._profiles if lines else self._probed or self._counted,
                    self._options.style_chosen(),
                    (self._profile_plot if lines else self._plot).view_range(),
                )
            else:
                raise ValueError(f"End the name {path.name} in .png, .svg or .csv.")
        except (OSError, ValueError) as error:
            self._note.complain(str(error))
        else:
            self._note.say(f"Wrote {path.name}.")
