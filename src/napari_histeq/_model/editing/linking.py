"""How one layer's setting follows another's, when a change goes to all."""

import math
from typing import Any

from ..._settings import ALL_SETTINGS

_BY_RATIO = ("clip_limit", "window", "size", "sigma", "neighbours", "nbins")
_BY_STEP = ("amount", "strength", "background_share", "percentiles", "offset", "target")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def moved_along(name: str, own: Any, before: Any, after: Any) -> Any:
    """Return a value that has moved the way that another did: by its ratio, or by its step.

    Equal values stay equal, and what has no size is simply taken over.
    """
    if name == "percentiles" and type(own) is type(before) is type(after) is tuple:
        return tuple(moved_along(name, *each) for each in zip(own, before, after, strict=True))
    setting = ALL_SETTINGS.get(name)
    sized = name in _BY_RATIO + _BY_STEP and all(map(_is_number, (own, before, after)))
    if own == before or not sized:
        return after
    if after == before:
        return own
    moved = own * after / before if name in _BY_RATIO else own + after - before
    whole = name in _BY_RATIO and type(own) is type(after) is int
    low, high = (setting and setting.limits) or (1 if whole else -math.inf, math.inf)
    return min(
        max(round(moved) if whole else float(f"{moved:.{3 if name in _BY_RATIO else 6}g}"), low),
        high,
    )
