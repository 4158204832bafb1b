"""Units of length and time, as the formats spell them. Inside, they have OME-Zarr's names."""

from typing import Any

# name: size in metres or seconds, OME-XML's symbol, and other spellings
_LENGTHS: dict[str, tuple[Any, ...]] = {
    "picometer": (1e-12, "pm"),
    "angstrom": (1e-10, "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}", "\\u00c5"),
    "nanometer": (1e-9, "nm"),
    "micrometer": (
        1e-6,
        "\N{MICRO SIGN}m",
        "\N{GREEK SMALL LETTER MU}m",
        "um",
        "micron",
        "\\u00b5m",
    ),
    "millimeter": (1e-3, "mm"),
    "centimeter": (1e-2, "cm"),
    "inch": (0.0254, "in", "inches"),
    "meter": (1.0, "m"),
}
_TIMES = {
    "nanosecond": (1e-9, "ns"),
    "microsecond": (1e-6, "\N{MICRO SIGN}s", "us", "usec"),
    "millisecond": (1e-3, "ms", "msec"),
    "second": (1.0, "s", "sec"),
    "minute": (60.0, "min"),
    "hour": (3600.0, "h", "hr"),
    "day": (86400.0, "d"),
}
_UNITS = _LENGTHS | _TIMES
_NAMES = {str(text).lower(): name for name, row in _UNITS.items() for text in (name, *row[1:])}


def named(text: object) -> str | None:
    """Return a unit's name. An unknown one stays as it is; pixels are no unit."""
    lower = str(text or "").strip().lower()
    if lower in ("", "pixel", "pixels", "dimensionless"):
        return None
    return _NAMES.get(lower) or _NAMES.get(lower.removesuffix("s")) or str(text)


def symbol(name: str | None) -> str | None:
    """Return OME-XML's symbol for a unit, if it has one."""
    return str(_UNITS[name][1]) if name in _UNITS else None


def metres(name: str | None) -> float | None:
    """Return a unit's length, if it is one."""
    return float(_LENGTHS[name][0]) if name in _LENGTHS else None
