"""Each setting's name, default, limits and help, for the functions, panels, command and recipes."""

from .checks import Range, Setting
from .step import LIGHTNESS_SPACES, SETTINGS, Operation, Step

__all__ = ["LIGHTNESS_SPACES", "SETTINGS", "Operation", "Range", "Setting", "Step"]
