"""What an output says of how it was made: its recipe, and beside that the release."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._recipe import METADATA_KEY, VERSION_KEY, stored_steps, to_recipe
from .._settings.composites import joined
from .picture import Fields, Picture


def entries(picture: Picture) -> dict[str, Any]:
    """Return what a file holds of it."""
    version = {VERSION_KEY: picture.version} if picture.version else {}
    return {**version, METADATA_KEY: to_recipe(picture.steps)}


def fields(entry: Callable[[str], Any]) -> Fields:
    """Undo `entries`, given a way to look them up; as values, or as JSON."""
    version = re.search(r"\d[\w.+]{0,30}", str(entry(VERSION_KEY) or ""))
    return {"steps": stored_steps(entry(METADATA_KEY)), "version": version[0] if version else ""}


def with_layers_recipes(picture: Picture) -> Picture:
    """Join the recipes that release 0.1 kept apart, one for each of the layers that it saved."""
    layout = picture.extra("layers")
    if not layout or not any("recipe" in each for each in layout["layers"]):
        return picture
    looks = [dict(each) for each in layout["layers"]]
    steps = joined([stored_steps(each.pop("recipe", None)) for each in looks], [""] * len(looks))
    shown = layout["steps"] + len(steps) if layout["steps"] >= 0 else -1
    extra = picture.extras["layers"]._replace(content=layout | {"layers": looks, "steps": shown})
    return replace(picture, steps=steps + picture.steps).with_extras(layers=extra)
