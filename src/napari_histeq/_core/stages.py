"""`auto_enhance`, which is three other operations with one input range."""

from typing import Any

import numpy as np

from .._settings import Step
from .boxes import Array
from .plan import Plan, default_out_range, make_plan
from .run import Ranges
from .source import differs

_PERCENTILES = (0.5, 99.5)


def auto_enhance_plans(plan: Plan) -> tuple[Plan, Plan, Plan]:
    """Return the plans of the mean filter, the equalization and the stretch.

    None has the ignore_value, which names pixels of the source alone: it must go into the mask.
    """
    step = plan.step
    alpha = plan.colours.stop < plan.channels
    where: dict[str, Any] = {"axes": step.axes, "channel_axis": step.channel_axis, "alpha": alpha}
    scale: dict[str, Any] = {"in_range": step.in_range, "shared_range": step.shared_range}
    keeps_units = step.out_range == "input"
    steps = (
        Step.of("mean_filter", **where),
        Step.of(
            "he", color=step.color, out_range="input" if keeps_units else None, **where, **scale
        ),
        Step.of(
            "stretch",
            percentiles=_PERCENTILES,
            color="each" if step.color == "each" else "joint",
            out_range=step.out_range,
            dtype=step.dtype,
            **where,
            **scale,
        ),
    )
    smooth, equalize, stretch = (make_plan(each, plan.shape, plan.dtype) for each in steps)
    return smooth, equalize, stretch


def equalized_ranges(plan: Plan, ranges: Ranges) -> Ranges:
    """Return the ranges that an image has after equalization."""
    if plan.step.out_range == "input":
        return ranges
    filled = default_out_range(plan.dtype)
    return {key: filled if ends and ends[0] < ends[1] else ends for key, ends in ranges.items()}


def not_ignored(image: Array, plan: Plan) -> Array:
    """Return the mask that does what the plan's ignore_value does."""
    assert plan.step.ignore_value is not None
    colours = plan.arrange(np.ma.getdata(image))[plan.colours]
    return plan.restore(differs(colours, plan.step.ignore_value))
