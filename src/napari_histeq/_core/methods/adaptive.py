"""Choosing between the kinds of neighbourhood."""

import math

from ..planning.plan import Plan
from .base import Method
from .global_curve import GlobalCurve
from .sliding import Sliding
from .tiled import Tiled

# In pixels. A smaller window has too few for a histogram that looks like the finest level's.
LEAST_WINDOW = 16


def adaptive_method(plan: Plan) -> type[Method]:
    """Return the method of adaptive equalization. A single tile is global equalization."""
    if plan.step.mode == "sliding":
        return Sliding
    return GlobalCurve if math.prod(plan.grid.shape) == 1 else Tiled
