"""Adaptive histogram equalization."""

from .._core.methods.adaptive import LEAST_WINDOW, adaptive_method
from .._settings import Operation
from .._settings.accounts import PIZER, Account
from .._settings.families import BINS, REGIONS, TONE_CURVE

OPERATION = Operation(
    name="ahe",
    label="AHE",
    help="Adaptive histogram equalization: a curve for each neighbourhood.",
    example="cells.tif -o local.tif --kernel-size 65 --mode sliding",
    panel=("equalize", 2),
    account=lambda _: Account(
        "adaptive histogram equalization, AHE", (PIZER,), non_linear=True, local=True
    ),
    settings=(*REGIONS, "tone_curve", *BINS, *TONE_CURVE),
    added={"tone_curve": 4},
    defaults={"clip_limit": None},
    method=adaptive_method,
    most_axes=3,
    least_window=LEAST_WINDOW,
)
