"""Each setting's name, default, limits and help, for the functions, panels, command and recipes."""

from .checks import Range, Setting
from .references import UNMEASURED, Reference
from .step import LIGHTNESS_SPACES, SETTINGS, Operation, Step

__all__ = [
    "LIGHTNESS_SPACES",
    "SETTINGS",
    "UNMEASURED",
    "Operation",
    "Range",
    "Reference",
    "Setting",
    "Step",
]
