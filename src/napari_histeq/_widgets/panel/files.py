"""The Files menu of a panel."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMenu, QWidget

from ..._model.panel.model import PanelModel
from ..._model.session import Session
from ..._recipe import load_recipe
from ..._text import printable
from ..controls import ELLIPSIS, ask_to_save
from ..docks import open_dock

_IMAGE_ENDINGS = {
    "OME-TIFF": ".ome.tif",
    "TIFF": ".tif",
    "OME-Zarr": ".ome.zarr",
    "PNG": ".png",
    "JPEG": ".jpg",
}


class FilesMenu(QMenu):  # type: ignore[misc]
    """Recipes in and out, and results out."""

    def __init__(self, parent: QWidget, session: Session, model: PanelModel) -> None:
        super().__init__(parent)
        self._session, self._model = session, model
        self.addAction(f"Load recipe{ELLIPSIS}", self._ask_for_recipe)
        recipe = partial(
            self._ask_where, "Save the recipe of {}", {"Recipe": ".json"}, model.save_recipe
        )
        self.addAction(f"Save recipe{ELLIPSIS}", recipe)
        result = partial(self._ask_where, "Write {}", _IMAGE_ENDINGS, model.write)
        self.addAction(f"Write result to a file{ELLIPSIS}", result)

    def load(self, path: Path) -> None:
        """Show a recipe, in whichever panel has its method."""
        editor = self._model.editor
        try:
            steps = load_recipe(path)
            if steps[-1].operation in editor.operations:
                editor.load(steps)
            else:
                open_dock(self._session.viewer, steps[-1].operation.panel[0])
                self._session.send(steps, editor.current)
        except (OSError, TypeError, ValueError) as error:
            self._model.say(problem=str(error))

    def _ask_for_recipe(self) -> None:
        kinds = "Recipes (*.json);;All files (*)"
        if name := QFileDialog.getOpenFileName(self.parent(), "Load recipe", "", kinds)[0]:
            self.load(Path(name))

    def _ask_where(self, title: str, endings: dict[str, str], save: Callable[[Path], None]) -> None:
        result, editor = self._model.selected_result(), self._model.editor
        if editor.current is None:
            self._model.say(problem="There is no image layer. Open an image first.")
            return
        name = result.name if result else f"{editor.current.name} {editor.settings.operation.label}"
        what = (
            f'the layer "{name}"'
            if result
            else f'"{editor.current.name}" with the panel\'s settings'
        )
        if path := ask_to_save(
            self.parent(), printable(title.format(what)), name.replace(".", "_"), endings
        ):
            save(path)
