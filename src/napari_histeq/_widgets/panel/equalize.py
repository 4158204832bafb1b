"""The Equalize panel."""

from napari.components import ViewerModel

from ..controls import ELLIPSIS
from .base import Panel
from .other_tools import OtherToolsDialog


class EqualizePanel(Panel):
    """HE, AHE and CLAHE; `Panel` describes its public members."""

    KEY, TAB = "equalize", "Equalize"

    def __init__(self, napari_viewer: ViewerModel | None = None) -> None:
        super().__init__(napari_viewer)
        self._other_tools = OtherToolsDialog(
            self.native, lambda step: self._model.editor.load([step])
        )
        title = f"Settings from Fiji, OpenCV, scikit-image or MATLAB{ELLIPSIS}"
        self._files.addAction(title, self._other_tools.open)
