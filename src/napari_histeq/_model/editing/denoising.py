"""The choices of Equalize's "Reduce noise" control, and the filter step that each stands for."""

from typing import Any, NamedTuple

import numpy as np

from ..._engine import OPERATIONS, make_step
from ..._settings import Step


class NoiseFilter(NamedTuple):
    """A filter that runs plane by plane before the equalization."""

    op: str
    size: float  # a Gaussian's sigma, or a median's box, in pixels

    def before(self, step: Step, plane: list[int], dtype: np.dtype[Any]) -> Step:
        """Return the filter for the same pixels as an equalizing step, along two `plane` axes."""
        settings: dict[str, Any] = {"size": self.size}
        if "sigma" in OPERATIONS[self.op].settings:
            # Rounding a few photon counts back to whole numbers would undo the smoothing.
            needs_fractions = dtype.kind != "f" and dtype.itemsize <= 2
            settings = {"sigma": self.size, "dtype": "float32" if needs_fractions else None}
        return make_step(
            self.op,
            axes=plane,
            channel_axis=step.channel_axis,
            ignore_value=step.ignore_value,
            alpha=step.alpha,
            skips_mask=step.apply_to == "all",
            **settings,
        )


NOISE_FILTERS: dict[NoiseFilter | None, str] = {
    None: "none",
    NoiseFilter("gaussian_filter", 0.8): "Gaussian, 0.8 px",
    NoiseFilter("gaussian_filter", 1.5): "Gaussian, 1.5 px",
    NoiseFilter("gaussian_filter", 3): "Gaussian, 3 px",
    NoiseFilter("median_filter", 3): "Median, 3 px",
    NoiseFilter("median_filter", 5): "Median, 5 px",
}
