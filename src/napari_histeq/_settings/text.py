"""Settings as people type them, on the command line or in a panel: `8,64,64`, `auto`, `none`."""

import re
from typing import Any

from . import checks
from .step import SETTINGS


def _number(word: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(word)  # type: ignore[no-any-return]
        except ValueError:
            continue
    return word


def parse(name: str, text: str) -> Any:
    """Return a setting's checked value, or raise ValueError or TypeError."""
    setting = SETTINGS[name]
    words = [word for word in re.split(r"[\s,;()\[\]]+", text.lower()) if word]
    if words in ([], ["none"]):
        return setting.checked(None)
    values: list[Any] = [_number(word) for word in words]
    if setting.check is checks.ranges and len(values) > 2:
        values = [values[i : i + 2] for i in range(0, len(values), 2)]
    return setting.checked(values[0] if len(values) == 1 else values)


def show(value: Any) -> str:
    """Return the text that `parse` reads back as this value."""
    if isinstance(value, tuple):
        nested = isinstance(value[0], tuple)
        return ("; " if nested else ", ").join(map(show, value))
    return "" if value is None else str(value)
