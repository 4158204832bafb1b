"""The one door for functions, files, panels and the command. It picks `_core` or `_lazy`."""

from .._core.measuring.records import Explanation, Histogram, MeanShifts
from .._core.pixels.output import saturate
from .._core.planning.boxes import Array, Box, shape_of, split, whole
from .._core.planning.dtypes import default_out_range
from .._core.planning.plan import Plan
from .._core.progress import Monitor, Progress, compiling, portion
from .._core.threads import get_num_threads, set_num_threads
from .._operations import OPERATIONS, make_step
from .applying import apply, apply_to_region
from .channels import doubt_about
from .comparing import Quality, quality
from .inputs import as_array, as_dask, compute, crop, is_lazy, plan_for, prepare, read
from .measuring import explain, histogram, mean_shifts, pin, pin_all
from .pyramids import apply_estimated, is_global, reference_level, settled, step_for_level
from .statistics import Figures, figures, lightness, mean_by_bin, saturated_share, unit_scaled
from .suggesting import Suggestion, suggest

__all__ = [
    "OPERATIONS",
    "Array",
    "Box",
    "Explanation",
    "Figures",
    "Histogram",
    "MeanShifts",
    "Monitor",
    "Plan",
    "Progress",
    "Quality",
    "Suggestion",
    "apply",
    "apply_estimated",
    "apply_to_region",
    "as_array",
    "as_dask",
    "compiling",
    "compute",
    "crop",
    "default_out_range",
    "doubt_about",
    "explain",
    "figures",
    "get_num_threads",
    "histogram",
    "is_global",
    "is_lazy",
    "lightness",
    "make_step",
    "mean_by_bin",
    "mean_shifts",
    "pin",
    "pin_all",
    "plan_for",
    "portion",
    "prepare",
    "quality",
    "read",
    "reference_level",
    "saturate",
    "saturated_share",
    "set_num_threads",
    "settled",
    "shape_of",
    "split",
    "step_for_level",
    "suggest",
    "unit_scaled",
    "whole",
]
