"""The Equalize panel."""

from ..layers import Viewer
from .base import Panel
from .other_tools import OtherToolsDialog


class EqualizePanel(Panel):
    """HE, AHE and CLAHE; `Panel` describes its public members."""

    TITLE = "Equalize (HE / AHE / CLAHE)"
    OPS = ("he", "ahe", "clahe")
    FIRST_OP = "clahe"

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self._other_tools = OtherToolsDialog(self.native, lambda step: self._take([step]))
        self._menu.addAction(
            "Settings from Fiji, OpenCV, scikit-image or MATLAB\N{HORIZONTAL ELLIPSIS}",
            self._other_tools.open,
        )
