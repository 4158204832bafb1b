"""The one way in for functions, panels and the command: it picks `_core` or `_lazy`."""

from .inputs import as_array, is_lazy, plan_for
from .measuring import explain, histogram, mean_shifts, pin, pin_all
from .running import run, run_region

__all__ = [
    "as_array",
    "explain",
    "histogram",
    "is_lazy",
    "mean_shifts",
    "pin",
    "pin_all",
    "plan_for",
    "run",
    "run_region",
]
