"""A URL that goes wherever a path does."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import unquote

_Path = Path if TYPE_CHECKING else type(Path())  # Python 3.11 can only extend the latter


class Url(_Path):  # type: ignore[misc,valid-type]
    """It has a name and parents, and is on no disk."""

    def __str__(self) -> str:
        return re.sub(":/*", "://", super().__str__().replace(os.sep, "/"), count=1)

    @property
    def name(self) -> str:
        """Its last part, as people read it."""
        return re.sub(r"[/\\\0]", "_", unquote(super().name))

    def absolute(self) -> Self:
        """Return it as it is."""
        return self


def located(given: str | os.PathLike[str]) -> Path:
    """Return what a user has named: a path, or a URL."""
    text = os.fspath(given)
    return Url(text) if re.match(r"[a-zA-Z][\w+.-]+://", text) else Path(text)
