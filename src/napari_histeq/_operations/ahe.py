"""Adaptive histogram equalization."""

from .._core.methods.adaptive import LEAST_WINDOW, adaptive_method
from .._settings import Operation
from .._settings.families import BINS, REGIONS, TONE_CURVE

OPERATION = Operation(
    name="ahe",
    label="AHE",
    help="Adaptive histogram equalization: a curve for each neighbourhood.",
    example="cells.tif -o local.tif --kernel-size 65 --mode sliding",
    panel=("equalize", 2),
    settings=(*REGIONS, *BINS, *TONE_CURVE),
    defaults={"clip_limit": None},
    method=adaptive_method,
    most_axes=3,
    least_window=LEAST_WINDOW,
)
