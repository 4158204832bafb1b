import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from napari_histeq._widgets import temporary
from napari_histeq._widgets.compare.panel import ComparePanel
from napari_histeq._widgets.histogram.dock import HistogramDock
from napari_histeq._widgets.panel.equalize import EqualizePanel
from napari_histeq._widgets.panel.tone import TonePanel

KINDS = {
    "Equalize (HE / AHE / CLAHE)": EqualizePanel,
    "Adjust tone": TonePanel,
    "Compare settings": ComparePanel,
    "Histogram": HistogramDock,
}


class Desk:
    """A real viewer behind napari's proxy for plugins, and ways to wait for its widgets."""

    def __init__(self, proxy, qtbot):
        self.proxy, self.viewer, self.qtbot = proxy, proxy.__wrapped__, qtbot

    def open(self, title):
        full = next(each for each in KINDS if each.startswith(title))
        widget = KINDS[full](self.proxy)
        self.viewer.window.add_dock_widget(widget, name=f"{full} (napari-histeq)")
        return widget

    def close(self, widget):
        self.viewer.window.remove_dock_widget(getattr(widget, "native", widget))

    def remove(self, *unwanted):
        temporary.remove(self.viewer, *unwanted)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)  # kernels may compile

    def settle(self):
        def busy(widget):
            live, probe = getattr(widget, "_live", None), getattr(widget, "_probe", None)
            workers = [widget._worker, *[each.worker for each in (live, probe) if each]]
            timers = [getattr(widget, "_timer", None), getattr(live, "_redrawn", None)]
            return any(w.busy for w in workers) or any(t and t.isActive() for t in timers)

        self.until(lambda: not any(map(busy, self.viewer.window.dock_widgets.values())))

    def click(self, button):
        button = getattr(button, "native", button)
        QTest.mouseClick(button, Qt.MouseButton.LeftButton, pos=QPoint(8, button.height() // 2))

    def apply(self, panel):
        before = len(self.viewer.layers) - (panel._live.preview.layer is not None)
        self.click(panel.apply)
        self.settle()
        assert len(self.viewer.layers) > before, panel._problem.text()
        return self.viewer.layers[-1]

    def preview(self, panel):
        panel._live.preview.switch.value = True
        self.settle()
        assert panel._live.preview.layer is not None, panel._problem.text()
        return panel._live.preview.layer

    @staticmethod
    def set(panel, **settings):
        for name, value in settings.items():
            panel[name].value = value


@pytest.fixture
def desk(make_napari_viewer_proxy, qtbot):
    desk = Desk(make_napari_viewer_proxy(show=True), qtbot)
    yield desk
    desk.viewer.window.remove_dock_widget("all")
    desk.remove(*desk.viewer.layers)
