"""Each setting's name, default, limits and help, for the functions, panels, command and recipes."""

from .operations import OPERATIONS, Operation
from .step import LIGHTNESS_SPACES, SETTINGS, Setting, Step, default

__all__ = ["LIGHTNESS_SPACES", "OPERATIONS", "SETTINGS", "Operation", "Setting", "Step", "default"]
