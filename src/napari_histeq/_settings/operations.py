"""The operations, and which settings each takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Operation:
    """A public function, as the panels, the command and recipes know it."""

    name: str
    label: str
    help: str
    settings: tuple[str, ...]
    defaults: Mapping[str, object] = field(default_factory=dict)  # where they differ from Step's


_PIXELS = ("axes", "channel_axis", "color", "ignore_value")
_RANGE = ("in_range", "shared_range")
_COMMON = (*_PIXELS, *_RANGE, "out_range", "dtype", "strength")
_REGIONS = ("kernel_size", "tiles", "mode")
_BINS = ("nbins", "smooth", "ties")
_CLIP = ("clip_limit", "redistribute")

OPERATIONS = {
    operation.name: operation
    for operation in (
        Operation(
            "he",
            "HE",
            "Global histogram equalization: one curve for each plane.",
            (*_CLIP, *_BINS, *_COMMON),
            {"clip_limit": None, "nbins": None},
        ),
        Operation(
            "ahe",
            "AHE",
            "Adaptive histogram equalization: a curve for each neighbourhood.",
            (*_REGIONS, *_BINS, *_COMMON),
            {"clip_limit": None},
        ),
        Operation(
            "clahe",
            "CLAHE",
            "Contrast-limited adaptive histogram equalization.",
            (*_REGIONS, *_CLIP, *_BINS, *_COMMON),
        ),
        Operation(
            "stretch",
            "Stretch",
            "Map two percentiles linearly onto the output range.",
            ("percentiles", *_COMMON),
        ),
        Operation(
            "brighten",
            "Brighten",
            "Add an offset; integer types saturate.",
            ("offset", "channel_axis", "ignore_value", "dtype"),
            {"color": "each"},
        ),
        Operation(
            "align_mean",
            "Align mean",
            "Shift each channel of each plane so that its mean is the target.",
            ("target", *_PIXELS, *_RANGE, "dtype", "strength"),
            {"color": "each"},
        ),
        Operation(
            "mean_filter",
            "Mean filter",
            "Replace each pixel by the average of a box around it.",
            ("size", "axes", "channel_axis", "ignore_value", "dtype"),
            {"color": "each"},
        ),
        Operation(
            "auto_enhance",
            "Auto enhance",
            "Smooth, equalize and stretch, with no settings needed.",
            (*_PIXELS, *_RANGE, "out_range", "dtype"),
        ),
    )
}
