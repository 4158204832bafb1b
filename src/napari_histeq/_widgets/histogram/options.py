"""The View menu."""

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QAction, QLabel, QMenu, QSpinBox, QWidget, QWidgetAction

from ..controls import row
from .plot import Style

_TITLES = {
    "cdf": "Cumulative distribution (CDF)",
    "transfer": "Transfer curve, and bars shaded by it",
    "density": "Density estimate",
    "channels": "Red, green and blue",
    "log": "Logarithmic heights",
    "probability": "Probability instead of counts",
}


class ViewMenu(QMenu):  # type: ignore[misc]
    """Holds what the calm default view leaves out."""

    style_changed = Signal()
    bins_changed = Signal()

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.switches = {
            name: self._switch(title, getattr(Style(), name)) for name, title in _TITLES.items()
        }
        for action in self.switches.values():
            action.toggled.connect(self.style_changed)
        self.figures = self._switch("Statistics", True)
        self._figures_chosen = False
        self.figures.triggered.connect(self._choose_figures)
        self.bins = QSpinBox()
        self.bins.setRange(2, 4096)
        self.bins.setValue(256)
        self.bins.valueChanged.connect(self.bins_changed)
        entry, holder = QWidgetAction(self), row(QLabel("Bins"), self.bins, stretch=1)
        holder.setContentsMargins(8, 4, 8, 4)
        entry.setDefaultWidget(holder)
        self.addAction(entry)

    def _switch(self, title: str, on: bool) -> QAction:
        action = QAction(title, self)
        action.setCheckable(True)
        action.setChecked(on)
        self.addAction(action)
        return action

    def _choose_figures(self) -> None:
        self._figures_chosen = True
        self.style_changed.emit()

    def suggest_figures(self, shown: bool) -> None:
        """Switch the statistics, unless the user has."""
        if not self._figures_chosen:
            self.figures.setChecked(shown)

    def style_chosen(self) -> Style:
        """Return the switches' state."""
        return Style(**{name: action.isChecked() for name, action in self.switches.items()})
