"""Refusals of settings that would need more memory or time than any result is worth."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .plan import Plan

MAX_GROUPS = 1 << 20
MAX_WINDOW_PIXELS = 1 << 24  # 4096 x 4096, or 256 x 256 x 256
MAX_SLIDING_COUNTERS = 1 << 25  # window width times bins: 512 x 65,536
MAX_BINS_PER_TILE_PIXEL = 256
FREE_TILE_COUNTERS = 1 << 28  # below this many tiles times bins, any tile size is quick


def check_limits(plan: Plan) -> None:
    """Raise ValueError if a plan is past a limit."""
    groups = math.prod(plan.shape[axis] for axis in plan.group_axes)
    batched = plan.method in ("tiled", "mean_filter", "brighten") and plan.step.shared_range
    if groups > MAX_GROUPS and not batched:
        raise ValueError(
            f"These axes leave {groups:,} groups to treat one by one, and the limit is "
            f"{MAX_GROUPS:,}. Let axes span more of the image."
        )
    if plan.method not in ("tiled", "sliding", "mean_filter"):
        return
    bins = min(plan.step.nbins or 0, 256**plan.dtype.itemsize if not plan.lightness else math.inf)
    if isinstance(plan.step.in_range, tuple):
        bins = plan.step.nbins or 0  # a given range may be wider than the type
    if plan.method == "tiled":
        counters = math.prod(plan.grid.shape) * bins
        pixels = math.prod(plan.span_shape)
        if counters > MAX_BINS_PER_TILE_PIXEL * pixels and counters * groups > FREE_TILE_COUNTERS:
            raise ValueError(
                f"Tiles of {_text(plan.window)} pixels cannot fill {bins:,} bins: the limit is "
                f"{MAX_BINS_PER_TILE_PIXEL} bins for each pixel of a tile. "
                "Lower nbins, or raise kernel_size."
            )
    elif math.prod(plan.window) > MAX_WINDOW_PIXELS:
        name = "size" if plan.method == "mean_filter" else "kernel_size, or use mode='tiled'"
        raise ValueError(
            f"A window of {_text(plan.window)} is over the limit of {MAX_WINDOW_PIXELS:,} pixels. "
            f"Lower {name}."
        )
    elif plan.method == "sliding" and plan.window[-1] * bins > MAX_SLIDING_COUNTERS:
        raise ValueError(
            f"A sliding window {plan.window[-1]:,} pixels wide with {bins:,} bins is over the "
            f"limit of {MAX_SLIDING_COUNTERS:,} for their product. Lower nbins or kernel_size."
        )


def _text(window: tuple[int, ...]) -> str:
    return " x ".join(map(str, window))
