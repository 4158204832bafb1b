"""Each setting's name, default, limits and help, for the functions, panels, command and recipes."""

from .auto import ALL_SETTINGS, AMOUNT, COLORS, LOCAL, SPACING
from .checks import Knots, Range, Setting
from .references import UNMEASURED, Reference
from .step import LIGHTNESS_SPACES, SETTINGS, Operation, Part, Step

__all__ = [
    "ALL_SETTINGS",
    "AMOUNT",
    "COLORS",
    "LIGHTNESS_SPACES",
    "LOCAL",
    "SETTINGS",
    "SPACING",
    "UNMEASURED",
    "Knots",
    "Operation",
    "Part",
    "Range",
    "Reference",
    "Setting",
    "Step",
]
